import math
import os
import tty

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hxwatch.edge.drivers.serial_lines import LineParser
from tests.harness.processes import wait_for

RIG = """
devices.uno = {{ driver = "serial", port = "{}", interval = "50 ms" }}
channels.a.device = "uno"
channels.b.device = "uno"
"""


class Board:
    def __init__(self, path):
        self.path, (self._near, self._far) = path, os.openpty()
        tty.setraw(self._far)
        path.symlink_to(os.ttyname(self._far))

    def say(self, data):
        os.write(self._near, data)

    def repeat_until_heard(self, running, value):
        wait_for(lambda: self.say(b"%d,%d\r\n" % (value, value)) or value in running.values("a"))

    def unplug(self):
        self.path.unlink()
        os.close(self._near)
        os.close(self._far)


def test_boot_noise_partial_lines_and_all_three_forms(tmp_path, bench):
    board = Board(tmp_path / "tty")
    running = bench(RIG.format(board.path))
    board.repeat_until_heard(running, 0)
    board.say(b"\xff\x00ets Jun  8 2016 00:22:57\r\nrst:0x1 (POWERON_RESET),boot:0x13\r\n7\r\n1.5,2")
    board.say(b'.5\r\na=3 b=nan\n{"b": 6, "a": 5}\n{"a": 9\n' + b"8" * 5000 + b",8\nb,a\n11,10\n")
    wait_for(lambda: 10 in running.values("a"))
    assert [[value for value in running.values(name) if value] for name in "ab"] == [[1.5, 3, 5, 10], [2.5, 6, 11]]
    board.unplug()


def test_unplugged_and_back(tmp_path, bench):
    board = Board(tmp_path / "tty")
    running = bench(RIG.format(board.path))
    board.repeat_until_heard(running, 1)
    board.unplug()
    assert running.fault("device uno")
    board = Board(board.path)
    board.repeat_until_heard(running, 2)
    wait_for(lambda: not running.faults)
    board.unplug()


@pytest.mark.parametrize("line", [b"1.5;2,5", b"a: 1.5C, b: 2.5", b"1.5\t2.5", b"1.5 2.5", b"1.5,2.5,"])
def test_lines_as_sketches_print_them(line):
    assert LineParser("ab", "ab").parse(line) == {"a": 1.5, "b": 2.5}


@given(st.binary(max_size=40) | st.text('ab=:,; {}[]"0123456789.e-nif', max_size=30).map(str.encode))
def test_no_line_gives_anything_but_numbers_of_wanted_columns(line):
    found = LineParser("ab", "ab").parse(line)
    assert found.keys() <= {"a", "b"} and not any(map(math.isinf, found.values()))
