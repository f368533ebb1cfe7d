"""Keeps one device reading, in a thread of its own, whatever it does."""

import contextlib
import math
import threading
import time

from hxwatch.edge.drivers.driver import Driver, Logged, Readings
from hxwatch.edge.recorder import Recorder
from hxwatch.system.trouble import Trouble

_LEAST_PATIENCE = 30.0
_MOST_HUNG = 3


def sort_readings(readings: Readings) -> tuple[dict[str, float], dict[str, str]]:
    """The values, and the faults."""
    values, faults = {}, {}
    for name, value in readings.items():
        if isinstance(value, str):
            faults[name] = value
        elif value is None or not math.isfinite(value):
            faults[name] = "no number"
        else:
            values[name] = float(value)
    return values, faults


def explain(error: Exception) -> str:
    return " ".join((str(error) or type(error).__name__).split())[:300]


class Supervisor:
    def __init__(self, driver: Driver, recorder: Recorder, patience: float = _LEAST_PATIENCE) -> None:
        self._driver, self._recorder = driver, recorder
        self._name, self._interval = f"device {driver.device.name}", driver.device.interval / 1000
        self._patience = max(patience, 3 * self._interval)
        self._trouble = Trouble(self._name.capitalize())
        self._beat = time.monotonic()

    def run(self, stop: threading.Event) -> None:
        """A read that never returns is left behind, and a fresh driver takes over."""
        hung: list[threading.Thread] = []
        while not stop.is_set():
            retired, self._beat = threading.Event(), time.monotonic()
            worker = threading.Thread(target=self._work, args=(self._driver, retired), daemon=True)
            worker.start()
            while not stop.wait(0.1) and time.monotonic() - self._beat < self._patience:
                pass
            retired.set()
            worker.join(0.2)
            if not stop.is_set():
                self._fail("it hangs")
                hung.append(worker)
                while len(hung := [thread for thread in hung if thread.is_alive()]) >= _MOST_HUNG and not stop.wait(1):
                    pass
                self._driver = self._driver.renewed()

    def _fail(self, cause: str) -> None:
        self._recorder.faults[self._name] = cause
        self._trouble.report(f"{cause}; trying again until it works")

    def _work(self, driver: Driver, retired: threading.Event) -> None:
        while not retired.is_set():
            try:
                driver.open(self._recorder.bookmark(self._name))
                self._read(driver, retired)
            except Exception as error:  # Whatever a driver raises, the other devices go on.
                if not retired.is_set():
                    self._fail(explain(error))
            with contextlib.suppress(Exception):
                driver.close()
            self._beat = time.monotonic()
            retired.wait(min(max(self._interval, 0.2), 2))

    def _read(self, driver: Driver, retired: threading.Event) -> None:
        due, recorder = time.monotonic(), self._recorder
        while not retired.is_set():
            self._beat = time.monotonic()
            if driver.can_wait and not recorder.has_room:
                retired.wait(0.1)
                continue
            found = driver.read()
            if isinstance(found, Logged):
                if not retired.is_set():
                    recorder.record_dated(found.samples, {self._name: found.bookmark})
            elif found:
                self._record(found)
            if found:
                recorder.faults.pop(self._name, None)
                self._trouble.end()
            if driver.polled:
                due = max(due + self._interval, time.monotonic())
                retired.wait(due - time.monotonic())

    def _record(self, readings: Readings) -> None:
        values, faults = sort_readings(readings)
        if values:
            self._recorder.record(values)
        for name in values:
            self._recorder.faults.pop(name, None)
        self._recorder.faults.update(faults)
