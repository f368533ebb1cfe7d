"""Follows a slowly changing quantity through noisy measurements, and a sudden change at once."""

import math
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from hxwatch.core.arrays import Floats, Ints
from hxwatch.core.times import HOUR

_JUMP = 4.0  # standard deviations


class Tracked(NamedTuple):
    value: Floats
    sigma: Floats


class Tracker(Struct):
    """A Kalman filter on a random walk. `bias` is the part of the error that averaging cannot remove."""

    value: float = math.nan
    variance: float = math.nan
    bias: float = 0.0
    time: int = 0
    surprise: float = 0.0

    def follow(self, time: Ints, measured: Floats, scatter: Floats, bias: Floats, wander: float) -> Tracked:
        """The estimate after each row; NaN rows change nothing. `wander` is the walk's σ over an hour."""
        values, variances = [], []
        for row in zip(time.tolist(), measured.tolist(), scatter.tolist(), bias.tolist(), strict=True):
            if not math.isnan(row[1] + row[2] + row[3]):
                self._update(*row, wander)
            values.append(self.value)
            variances.append(self.variance + self.bias**2)
        return Tracked(np.array(values), np.sqrt(variances))

    def _update(self, time: int, measured: float, scatter: float, bias: float, wander: float) -> None:
        noise = scatter**2 + bias**2 + 1e-12
        if math.isnan(self.value):
            self.value, self.variance, self.bias, self.time = measured, noise, bias, time
            return
        variance = self.variance + wander**2 * (time - self.time) / HOUR
        surprise = measured - self.value
        if surprise**2 > _JUMP**2 * (variance + noise):
            # One outlier is ignored; a second on the same side is a real step.
            confirmed, self.surprise = surprise * self.surprise > 0, surprise
            if not confirmed:
                return
            variance += surprise**2
        else:
            self.surprise = 0.0
        gain = variance / (variance + noise)
        self.value += gain * surprise
        self.bias += gain * (bias - self.bias)
        self.variance, self.time = (1 - gain) * variance, time
