"""Dates what the devices read and commits it to the spool. Every source's thread calls it."""

import sqlite3
import threading
import time
from collections.abc import Callable, Mapping

import numpy as np

from hxwatch.bus.messages import EdgeStatus
from hxwatch.core.table import Table
from hxwatch.core.times import DAY, EARLIEST, MINUTE
from hxwatch.edge.spool import Spool
from hxwatch.system.clock import now
from hxwatch.system.trouble import Trouble

_CATCH_UP = 0.95  # the pace of the stamps while they are ahead of a clock that stepped back
_MOST_IN_MEMORY = 20_000
_DAMAGE_STANDS = 10 * MINUTE / 1000


class Recorder:
    """Stamps never run backwards. Until the clock is set they count from 1970, and are moved once it is."""

    def __init__(self, spool: Spool, wall_clock: Callable[[], int] = now) -> None:
        self.spool, self._wall_clock = spool, wall_clock
        self.faults: dict[str, str] = {}
        self._lock = threading.RLock()
        self._disk = Trouble("Spool")
        self._unsaved: list[Table] = []
        self._bookmarks: dict[str, str] = {}
        self._lost = 0
        self._started = self._ticked = time.monotonic()
        self._stamp = float(spool.bookmark("clock") or 0)
        self._told = False

    def record(self, values: Mapping[str, float]) -> None:
        with self._lock:
            stamp = self._tick()
            columns = {name: np.array([value], float) for name, value in values.items()}
            self.record_dated(Table(np.array([stamp]), columns), {"clock": str(stamp)})

    def record_dated(self, samples: Table, bookmarks: Mapping[str, str]) -> None:
        """While the disk fails, samples wait in memory."""
        with self._lock:
            self._unsaved.append(samples)
            self._bookmarks |= bookmarks
            if len(self._unsaved) > _MOST_IN_MEMORY:
                self._lost += len(self._unsaved.pop(0))
            self.save()

    def save(self) -> None:
        with self._lock:
            try:
                while self._unsaved:
                    self.spool.append(self._unsaved[0], self._bookmarks if len(self._unsaved) == 1 else {})
                    del self._unsaved[0]
            except sqlite3.OperationalError as error:
                self._disk.report(f"The edge cannot write to its spool ({error}). Free some space on its disk.")
            else:
                self._disk.end()

    @property
    def has_room(self) -> bool:
        return self.spool.has_room and not self._unsaved

    @property
    def drained(self) -> bool:
        return not self._unsaved and not self.spool.backlog

    def bookmark(self, name: str) -> str:
        return self._bookmarks.get(name) or self.spool.bookmark(name)

    def hear_time(self, instant: int) -> None:
        """The processor's time stands in for a clock that was never set."""
        with self._lock:
            if self._wall_clock() < EARLIEST <= instant and not self._told:
                self._tick()
                self._set(instant)
                self._told = True

    def status(self) -> EdgeStatus:
        damage = self.spool.damage if time.monotonic() - self._started < _DAMAGE_STANDS else ""
        faults = {name[:100]: fault[:400] for name, fault in list(self.faults.items())[:200]}
        return EdgeStatus(
            self.spool.backlog, self.spool.dropped + self._lost, (self._disk.cause or damage)[:500], faults
        )

    def _tick(self) -> int:
        ticked, self._ticked, wall = self._ticked, time.monotonic(), self._wall_clock()
        elapsed = (self._ticked - ticked) * 1000
        if wall < EARLIEST:
            # Time has passed since the last dated stamp, and nothing says how much.
            self._stamp = self._stamp + max(elapsed, 1) if self._told or self._stamp < EARLIEST else 0.0
        elif self._stamp < EARLIEST or self._stamp > wall + DAY:
            self._stamp += elapsed
            self._set(wall)
        else:
            self._stamp = max(wall, self._stamp + max(elapsed * _CATCH_UP, 1))
        return int(self._stamp)

    def _set(self, instant: int) -> None:
        if 0 < self._stamp < EARLIEST:
            shift = instant - int(self._stamp)
            self._unsaved = [Table(t.time + shift * (t.time < EARLIEST), t.columns) for t in self._unsaved]
            self.spool.date(shift)
        self._stamp = float(instant)
