"""Finds which columns of a log hold its time, and in what form."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from hxwatch.core import units
from hxwatch.core.arrays import Floats
from hxwatch.core.errors import InputError, excerpt
from hxwatch.core.rigs.rig import LogSettings
from hxwatch.core.times import DAY, EARLIEST, from_datetime, from_unix
from hxwatch.logfiles.layout import Layout, is_number, split_unit
from hxwatch.logfiles.numbers import parse_numbers
from hxwatch.logfiles.stamps import find_stamp, parse_stamps

_TIME_NAME = re.compile(
    r"time|date|stamp|elapsed|epoch|unix|zeit|datum|temps\b|tiempo|fecha|hora|czas|vrijeme|millis|"
    r"^(t|ts|s|ms|secs?|seconds?|min|minutes?|h|hours?|t_(s|ms|min|h)|x_value)$"
)
_UNITS_IN_NAMES = {
    r"ms|millis\w*|msec": 1e-3,
    r"s|secs?|seconds?": 1.0,
    r"mins?|minutes?": 60.0,
    r"h|hrs?|hours?": 3600.0,
}
_SERIAL_1970 = 25569
_LABVIEW_EPOCH = -2_082_844_800_000
_UNDATED = 946_684_800_000  # 2000-01-01
Stamp = tuple[float, float, float, float]


@dataclass(frozen=True)
class TimeColumns:
    """`form` is "stamp", "clock", "elapsed", "unix" or "serial". `scale` is an elapsed unit in seconds."""

    columns: tuple[int, ...]
    form: str
    description: str
    start: Stamp = (0, 0, 0, math.nan)
    scale: float = 1.0
    undated: bool = False

    def parse(self, cells: Sequence[Sequence[str]]) -> Floats:
        """Rows of the time read day first and month first, and its offset from UTC where the log gives one."""
        if self.form == "stamp":
            day_first, month_first, clock, offset = parse_stamps(cells[0])
            if len(cells) == 2:
                _, _, clock, offset = parse_stamps(cells[1])
            elif len(cells[0]):
                clock = np.nan_to_num(clock)  # Spreadsheets leave out midnight.
            return np.array([day_first + clock, month_first + clock, offset])
        if self.form == "clock" or (self.form == "elapsed" and math.isnan(self.scale)):
            count = parse_stamps(cells[0])[2]
        else:
            count = np.sum([parse_numbers(column, "," if "," in "".join(column) else ".") for column in cells], axis=0)
            count = np.where(np.abs(count) < 1e19, count, np.nan)
        if self.form == "unix":
            count = np.array([from_unix(x) if x > 0 else np.nan for x in count.tolist()], float)
            return np.array([count, count, np.zeros(len(count))])
        if self.form == "serial":
            count = _tidy((count - _SERIAL_1970) * DAY)
        elif self.form == "elapsed":
            count = np.round(count * (1 if math.isnan(self.scale) else self.scale * 1000)) + self.start[2]
        return np.array([count + self.start[0], count + self.start[1], np.full(len(count), self.start[3])])


def _tidy(milliseconds: Floats) -> Floats:
    """A serial date printed to a few decimals misses the second that it stands for."""
    seconds = np.round(milliseconds, -3)
    return np.where(np.abs(milliseconds - seconds) <= 45, seconds, np.round(milliseconds))


def _sort_of(cells: Sequence[str]) -> str:
    if not cells:
        return ""
    day_first, month_first, clock, _ = parse_stamps(cells)
    dated, timed = (np.mean(x) > 0.6 for x in (~np.isnan(np.fmax(day_first, month_first)), ~np.isnan(clock)))
    if dated:
        return "stamp" if timed and np.nanmax(clock) > 0 else "date"
    return "clock" if timed else "number" if np.mean([is_number(cell) for cell in cells]) > 0.6 else ""


def _named_like_time(layout: Layout, column: int) -> bool:
    return bool(_TIME_NAME.search(split_unit(layout.names[column])[0].lower()))


def _guess(layout: Layout, taken: Collection[int]) -> list[int]:
    free = sorted(set(range(len(layout.names))) - set(taken), key=lambda c: (not _named_like_time(layout, c), c))
    sorts = {column: _sort_of(layout.cells(column)[:40]) for column in free}
    by_sort = {sort: [c for c in free if sorts[c] == sort] for sort in ("stamp", "date", "clock", "number")}
    counts = [column for column in by_sort["number"] if _named_like_time(layout, column) and _runs_on(layout, column)]
    if by_sort["stamp"]:
        return by_sort["stamp"][:1]
    if by_sort["clock"]:
        return [*by_sort["date"][:1], by_sort["clock"][0]]
    if len(counts) > 1 and _is_serial_pair(layout, counts[:2]):
        return counts[:2]
    return counts[:1] or [column for column in by_sort["date"] if len(set(layout.cells(column))) > 1][:1]


def _numbers(layout: Layout, column: int) -> Floats:
    values = parse_numbers([cell.replace(",", ".") for cell in layout.cells(column)], ".")
    return np.asarray(values[~np.isnan(values)])


def _runs_on(layout: Layout, column: int) -> bool:
    """A column named t may be a temperature."""
    steps = np.diff(_numbers(layout, column))
    unit = layout.units[column]
    in_order = not len(steps) or max(np.mean(steps >= 0), np.mean(steps <= 0)) > 0.9
    return bool(in_order and not (unit and units.conversion(unit, "degC")))


def _is_serial_pair(layout: Layout, columns: Sequence[int]) -> bool:
    days, fractions = (_numbers(layout, column) for column in columns)
    return bool(len(days) and len(fractions) and (days % 1 == 0).all() and days.min() > 3e4 and fractions.max() < 1)


def _elapsed_unit(layout: Layout, column: int) -> float | None:
    unit = layout.units[column]
    if unit and (found := units.conversion(unit, "s")):
        return found.scale
    words = re.split(r"[^a-z]+", f"{layout.names[column]} {unit}".lower())
    return next((scale for names, scale in _UNITS_IN_NAMES.items() if any(re.fullmatch(names, w) for w in words)), None)


def _start(layout: Layout, settings: LogSettings) -> Stamp | None:
    if settings.start is None:
        return find_stamp(layout.above)
    local, offset = from_datetime(settings.start.replace(tzinfo=None)), settings.start.utcoffset()
    day = local // DAY * DAY
    return day, day, local - day, math.nan if offset is None else offset.total_seconds() * 1000


def find_time_columns(layout: Layout, settings: LogSettings, taken: Collection[int]) -> TimeColumns | None:
    """None for a table with no time, whose rows are steady points."""
    if settings.untimed:
        return None
    columns = tuple(layout.find(name, "log.time") for name in settings.time) or tuple(_guess(layout, taken))
    if not columns:
        for column, name in enumerate(layout.names):
            if column not in taken and re.match("(?i)time|date ?time", name) and layout.cells(column):
                raise InputError(
                    f"Column {excerpt(name)} holds {excerpt(layout.cells(column)[0])}, which is no running time. "
                    "Write times like 2026-03-02 09:20:00, or set log.time to the right column, or to false."
                )
        return None
    first = columns[0]
    if len(columns) == 1 and first + 1 < len(layout.names) and not layout.names[first + 1]:
        columns += (first + 1,) * (_sort_of(layout.cells(first + 1)[:40]) == "clock")
    sort = _sort_of(layout.cells(first)[:40])
    where = " and ".join(excerpt(layout.names[column]) for column in columns)
    if sort == "clock" and len(columns) == 2:
        columns, sort = columns[::-1], "date"
    if sort in ("stamp", "date") or not layout.sample:
        return TimeColumns(columns, "stamp", f"date and time in {where}")
    if not sort:
        raise InputError(f"log.time: {where} holds no time that can be read. Write it like 2026-03-02 09:20:00.")
    scale = settings.elapsed or _elapsed_unit(layout, first)
    is_elapsed = settings.elapsed or "elapsed" in layout.names[first].lower()
    if sort == "number" and not is_elapsed:
        values = _numbers(layout, first)
        typical, step = np.median(values), np.median(np.abs(np.diff(values, append=values[-1])))
        if 3e9 < typical < 5e9 and (scale or 1) == 1:  # As Unix time it would lie beyond 2065.
            return TimeColumns(
                columns, "elapsed", f"seconds since 1904 in {where}", (_LABVIEW_EPOCH, _LABVIEW_EPOCH, 0, 0)
            )
        if typical > EARLIEST / 1000 / (scale or 1) and (scale or 1) <= 1:
            return TimeColumns(columns, "unix", f"Unix time in {where}")
        if 3e4 < typical < 8e4 and not scale and (step < 0.05 or "date" in layout.names[first].lower()):
            return TimeColumns(columns, "serial", f"spreadsheet dates in {where}")
    found = _start(layout, settings)
    day_first, month_first, clock, offset = found or (_UNDATED, _UNDATED, 0, math.nan)
    start = day_first, month_first, 0 if math.isnan(clock) else clock, offset
    origin = (
        "log.start" if settings.start else "the date above the header" if found else "2000-01-01, for want of log.start"
    )
    if sort == "clock" and not is_elapsed:
        return TimeColumns(columns, "clock", f"clock time in {where}, from {origin}", start, undated=not found)
    guessed = "" if scale or sort == "clock" else " (taken as seconds; see log.elapsed)"
    description = f"elapsed time in {where}{guessed}, from {origin}"
    return TimeColumns(columns, "elapsed", description, start, math.nan if sort == "clock" else scale or 1.0, not found)
