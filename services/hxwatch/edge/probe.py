"""Reads each device once, for `hxwatch check --read`."""

import contextlib
import threading
import time
from collections.abc import Sequence

from hxwatch.edge.drivers.driver import Driver, Logged
from hxwatch.edge.supervisor import explain, sort_readings

_PATIENCE = 10.0


def _read(driver: Driver, found: dict[str, float | str], deadline: float) -> None:
    try:
        driver.open("")
        while time.monotonic() < deadline and not driver.channels.keys() <= found.keys():
            readings = driver.read()
            if isinstance(readings, Logged):
                readings = readings.samples.row(-1) if len(readings.samples) else {}
            for part in sort_readings(readings):
                found.update(part)
            if driver.polled:
                break
    except Exception as error:
        found.update({name: explain(error) for name in driver.channels if name not in found})
    with contextlib.suppress(Exception):
        driver.close()


def read_once(drivers: Sequence[Driver]) -> dict[str, float | str]:
    """By channel: the raw value, or why there is none. Devices are read side by side."""
    found: dict[str, float | str] = {}
    deadline = time.monotonic() + _PATIENCE
    threads = [threading.Thread(target=_read, args=(driver, found, deadline), daemon=True) for driver in drivers]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(max(deadline + 1 - time.monotonic(), 0))
    return {name: found.get(name, f"nothing came within {_PATIENCE:g} s") for each in drivers for name in each.channels}
