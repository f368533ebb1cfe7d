"""The wall clock, in the core's milliseconds."""

import time


def now() -> int:
    return time.time_ns() // 1_000_000


class Every:
    """Due at first, and then once a period, whatever the wall clock does."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self._next = 0.0

    def due(self) -> bool:
        if time.monotonic() < self._next:
            return False
        self._next = time.monotonic() + self.seconds
        return True

    def hurry(self) -> None:
        self._next = 0.0
