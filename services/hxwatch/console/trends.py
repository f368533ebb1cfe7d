"""Trends sized for a screen: short ranges from the samples, long ones from the rows of health."""

from collections.abc import Sequence

import numpy as np

from hxwatch.core.errors import InputError, excerpt, suggest
from hxwatch.core.rigs.rig import Rig
from hxwatch.core.table import Row, Table
from hxwatch.core.times import HOUR, MINUTE, SECOND
from hxwatch.history.interface import History

_STEPS = 600
_LONGEST_BY_SAMPLE = 6 * HOUR


def trend(history: History, rig: Rig, fields: Sequence[str], start: int, end: int) -> Row:
    """Means over equal steps. A row of nulls stands in each gap, so that no line is drawn across it."""
    for name in fields:
        if name.removesuffix("_u95") not in rig.quantities:
            raise InputError(f"{excerpt(name)} is no quantity of this rig. {suggest(name, rig.quantities)}")
    of_health = set(rig.health_results()) & {name.removesuffix("_u95") for name in fields}
    by_sample = end - start <= _LONGEST_BY_SAMPLE and not of_health
    unit, readings = SECOND if by_sample else MINUTE, [name for name in fields if name in rig.channels]
    step = -(-(end - start) // (_STEPS * unit)) * unit
    sources = (
        {"readings": readings, "thermal": [n for n in fields if n not in readings]} if by_sample else {"health": fields}
    )
    parts = [history.trend(measurement, rig.id, start, end, step, names) for measurement, names in sources.items()]
    time = np.unique(np.concatenate([part.time for part in parts]))
    if len(time) > 2:
        waits = np.diff(time)
        # Each wait is held against its neighbours, since the rate may change within the range.
        usual = np.maximum(np.append(waits[1], waits[:-1]), np.append(waits[1:], waits[-2]))
        time = np.union1d(time, time[:-1][waits > 2.5 * np.minimum(usual, max(np.median(waits), 15 * MINUTE))] + step)
    return {"step": step, "time": time.tolist(), "values": {name: _aligned(parts, name, time) for name in fields}}


def _aligned(parts: Sequence[Table], name: str, time: np.ndarray) -> list[float | None]:
    values = np.full(len(time), np.nan)
    for part in parts:
        if name in part.columns:
            values[np.searchsorted(time, part.time)] = part[name]
    return [None if value != value else value for value in values.tolist()]
