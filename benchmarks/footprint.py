"""Time and memory of `analyze`, the edge and `--help`."""

import argparse
import os
import statistics
import subprocess
import time

from benchmarks.bench import RIG, Bench, peak_megabytes
from tests.harness.processes import HXWATCH, free_port, wait_for
from tests.harness.rigs import wired_to_modbus


def measured(*arguments):
    """Seconds and peak megabytes."""
    began = time.monotonic()
    child = subprocess.Popen([*HXWATCH, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0
    return time.monotonic() - began, usage.ru_maxrss * 1024 / 1e6


def edge(bench):
    bench.service("simulator", RIG, "--modbus", port := free_port())
    (wired := bench.folder / "wired.toml").write_text(wired_to_modbus(RIG.read_text(), port))
    bench.processor(wired)
    process = bench.service("edge", wired)
    wait_for(lambda: bench.database.count() >= 200)
    return peak_megabytes(process)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", default=[1_000_000, 10_000_000])
    rows = parser.parse_args().rows
    print(f"hxwatch --help: {statistics.median(measured('--help')[0] for _ in range(9)):.2f} s")
    with Bench() as bench:
        print(f"Edge, reading Modbus at 10 Hz: {edge(bench):.0f} MB")
    with Bench() as bench:
        for count, interval in [(rows[0], 10), *((count, 1) for count in rows)]:
            with (log := bench.folder / "log.csv").open("w") as file:
                command = (
                    "simulator",
                    RIG,
                    "--csv",
                    "--fault",
                    "fouling",
                    "--history",
                    f"{count * interval} s",
                    "--interval",
                    f"{interval} s",
                )
                subprocess.run([*HXWATCH, *command], stdout=file, check=True)
            print(
                "analyze, {} rows {} s apart: {:.1f} s, {:.0f} MB".format(
                    count, interval, *measured("analyze", RIG, log, "--json")
                )
            )


if __name__ == "__main__":
    main()
