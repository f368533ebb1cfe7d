"""200 rigs at 1 Hz in one processor: how soon each sample can be read back, and the memory."""

import argparse
import threading
import time

import numpy as np

from benchmarks.bench import RIG, Bench, cpu_seconds, peak_megabytes
from hxwatch.logfiles.rig_files import load_rig
from hxwatch.simulator.plant import Plant
from hxwatch.system.clock import now
from tests.harness.peers import Client
from tests.harness.processes import wait_for


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rigs", type=int, default=200)
    parser.add_argument("--seconds", type=int, default=180)
    arguments = parser.parse_args()
    rigs, seconds = arguments.rigs, arguments.seconds
    with Bench() as bench:
        for n in range(rigs):
            (bench.folder / f"{n}.toml").write_text(
                RIG.read_text().replace("loop-b", f"rig{n}").replace("8 h", "10 min")
            )
        processor, plant = bench.processor(bench.folder), Plant(load_rig(RIG))
        bench.callback((client := Client(bench.broker.port, "none")).close)
        # Each rig first learns its baseline, so that the run has the full work of health.
        plant.hold, past = 10**15, plant.sample(now() - 1_800_000, 170, 10_000).rows()
        for n in range(rigs):
            client.publish(
                f"hxwatch/v1/rig{n}/readings", [row | {"time": row["time"] + n * 1000 // rigs} for row in past]
            )
        wait_for(lambda: bench.database.count("quality", "thermal") == 170 * rigs)
        assert len(bench.influx.query('SELECT last(cleanliness) FROM health GROUP BY "rig"', "bench")) == rigs
        start, used = now() + 1000, cpu_seconds(processor)
        rows, due = plant.sample(start, seconds, 1000).rows(), start + np.arange(seconds * rigs) * 1000 // rigs

        def publish():
            for number, instant in enumerate(due.tolist()):
                time.sleep(max(instant - now(), 0) / 1000)
                client.send(f"hxwatch/v1/rig{number % rigs}/readings", rows[number // rigs] | {"time": instant})

        threading.Thread(target=publish, daemon=True).start()
        waiting, delays = set(due.tolist()), []
        while waiting and now() < due[-1] + 30_000:
            found = waiting & {
                row["time"]
                for row in bench.database.rows(f"SELECT duty_hot FROM thermal WHERE time >= {min(waiting)}ms")
            }
            delays += [now() - instant for instant in found]
            waiting -= found
            time.sleep(0.1)
        print(f"{len(delays)} of {len(due)} samples read back; {np.mean(np.array(delays) <= 1000):.2%} within a second")
        print(
            "Median, 99th percentile and worst: {:.0f}, {:.0f} and {:.0f} ms".format(
                *np.percentile(delays, [50, 99, 100])
            )
        )
        load = (cpu_seconds(processor) - used) / seconds
        print(f"Processor: {peak_megabytes(processor):.0f} MB at most, {load:.0%} of a core")


if __name__ == "__main__":
    main()
