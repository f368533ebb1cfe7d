import itertools
import shutil
from pathlib import Path

import pytest

from hxwatch.core.rigs.rig import parse_rig
from hxwatch.edge.service import drivers_of
from tests.harness.rigs import START

RIG = 'devices.file = { driver = "follow", path = "run.csv", interval = "20 ms" }\nchannels.a.device = "file"'


def append(path, numbers, encoding="utf-8", tail=""):
    header = "" if path.exists() and path.stat().st_size else "time;a\r\n"
    with path.open("a", encoding=encoding, newline="") as file:
        file.write(header + "".join(f"2026-03-02 00:{n // 60:02}:{n % 60:02};{n},5\r\n" for n in numbers) + tail)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("rotation", ["rename", "copy and truncate"])
def test_no_row_is_lost_or_doubled_across_rotation_and_restarts(tmp_path, bench, encoding, rotation):
    def rotate(name):
        if rotation == "rename":
            log.rename(tmp_path / name)
        else:
            shutil.copy(log, tmp_path / name)
            log.write_bytes(b"")

    append(log := tmp_path / "run.csv", range(10), encoding, tail="2026-03-02 00:00:10;1")
    running = bench(RIG)
    running.wait("a", 10)
    append(log, [], encoding, tail="0,5\r\n")
    append(log, range(11, 20), encoding)
    rotate("run.csv.1")
    append(log, range(20, 30), encoding)
    running.wait("a", 30)
    running.close()
    append(log, range(30, 40), encoding)
    (tmp_path / "run.csv.1").rename(tmp_path / "run.csv.2")
    rotate("run.csv.1")
    append(log, range(40, 70), encoding)
    running = bench(RIG)
    assert running.wait("a", 70) == [n + 0.5 for n in range(70)]
    assert running.samples().time.tolist() == [START + 1000 * n for n in range(70)]


@pytest.mark.parametrize("moment", range(12))
@pytest.mark.parametrize("move", [shutil.move, shutil.copy])
def test_a_rotation_between_any_two_looks_at_the_file(tmp_path, monkeypatch, moment, move):
    (driver,) = drivers_of(parse_rig(f'id = "a"\nkind = "cuvette"\n{RIG}'), tmp_path / "rig.toml", None)
    append(log := tmp_path / "run.csv", range(5))
    driver.open("")
    values, looks, really_open = driver.read().samples["a"].tolist(), itertools.count(), Path.open
    append(log, range(5, 10))

    def open_after_rotating(path, mode="r", *arguments, **options):
        if mode == "rb" and next(looks) == moment:
            move(log, tmp_path / "run.csv.1")
            log.write_bytes(b"")
            append(log, range(10, 30))
        return really_open(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", open_after_rotating)
    for _ in range(8):
        values += found.samples["a"].tolist() if (found := driver.read()) else []
    assert values == [n + 0.5 for n in range(30)]
