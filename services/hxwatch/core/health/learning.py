"""Collects the steady points of the clean period."""

import numpy as np
from msgspec import Struct, field

from hxwatch.core.arrays import Bools, Floats
from hxwatch.core.health.points import Averager, Point
from hxwatch.core.health.regime import Judged
from hxwatch.core.health.windows import Windows
from hxwatch.core.times import MINUTE

_FEWEST_WINDOWS = 3
_MOST_POINTS = 160


class Learning(Struct):
    """The period starts when the rig first runs, and lasts until it has some steady windows to show."""

    started: int = 0
    windows: int = 0
    done: bool = False
    points: list[Point] = []
    averager: Averager = field(default_factory=Averager)

    def learn(self, windows: Windows, judged: Judged, suspended: Floats, usable: Bools, duration: int) -> Bools:
        """Tell which of the windows come after the clean period."""
        if self.done:
            return np.ones(len(windows), bool)
        if not self.started and not judged.stopped.all():
            self.started = int(windows.start[np.argmin(judged.stopped)])
        seen = self.windows + np.cumsum(usable) - usable
        after = (seen >= _FEWEST_WINDOWS) & (windows.end > self.started + duration)
        self.windows, self.done = self.windows + int((usable & ~after).sum()), bool(after[-1])
        for point in self.averager.add(windows, judged, suspended, usable & ~after, max(10 * MINUTE, duration // 100)):
            if self.points and self.points[-1].start == point.start:
                self.points.pop()
            elif len(self.points) >= _MOST_POINTS:
                self.points.remove(min(self.points, key=lambda each: each.samples))
            self.points.append(point)
        return after
