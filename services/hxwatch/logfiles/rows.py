"""Turns lines of a log into numbers, and keeps count of those that it cannot use."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hxwatch.core import units
from hxwatch.core.arrays import Floats, Ints
from hxwatch.core.errors import InputError, excerpt
from hxwatch.core.rigs.channel import Channel
from hxwatch.core.rigs.rig import LogSettings
from hxwatch.core.times import DAY, EARLIEST, LATEST
from hxwatch.logfiles.layout import SEPARATORS, Layout, is_blank, split
from hxwatch.logfiles.numbers import NO_VALUE, decimal_marks, parse_numbers
from hxwatch.logfiles.time_columns import find_time_columns
from hxwatch.logfiles.timeline import Timeline

DAY_FIRST, MONTH_FIRST, OFFSET, LINE, VALUES = range(5)
"""The rows of what `RowParser.parse` gives; the channels start at VALUES."""
_SUMMARY = re.compile(r'(?i)[\s",;]*(average|avg|mean|median|min|max|sum|total|std|sd)[a-z. ]{0,10}["\s:]*[,;\t]')


@dataclass
class Tally:
    """Counts by reason, with the first line numbers of each."""

    counts: dict[str, int] = field(default_factory=dict)
    lines: dict[str, list[int]] = field(default_factory=dict)

    def add(self, reason: str, lines: Sequence[float] | Floats) -> None:
        if len(lines):
            self.counts[reason] = self.counts.get(reason, 0) + len(lines)
            self.lines[reason] = [*self.lines.get(reason, []), *map(int, lines[:5])][:5]

    @property
    def total(self) -> int:
        return sum(self.counts.values())

    def describe(self) -> str:
        return "; ".join(
            f"{count} {reason} (line {', '.join(map(str, self.lines[reason]))}{', …' * (count > 5)})"
            for reason, count in self.counts.items()
        )


def wanted_columns(channels: Sequence[Channel], settings: LogSettings) -> list[str]:
    return [*(column for channel in channels for column in channel.columns), *settings.time]


class RowParser:
    """`skipped` counts rows; `unreadable` counts cells in rows that are kept."""

    def __init__(self, layout: Layout, channels: Sequence[Channel], settings: LogSettings) -> None:
        self.layout, self.channels, self.settings = layout, channels, settings
        self._places = [[layout.find(name, f"channels.{c.name}.column") for name in c.columns] for c in channels]
        used = [place for places in self._places for place in places]
        for channel, places in zip(channels, self._places, strict=True):
            _check_units(layout, channel, places)
        self._marks = decimal_marks(layout, used, settings.decimal)
        self.time = find_time_columns(layout, settings, used)
        self._used = sorted({*used, *(self.time.columns if self.time else ())})
        widths = sorted(map(len, layout.sample))
        # Some loggers leave out empty cells at the end. A row shorter than those has been cut off.
        self._least = min(widths[len(widths) // 10] if len(widths) > 9 else len(layout.names), len(layout.names))
        self._least = min(self._least, self._used[-1] + 2)
        self.skipped, self.unreadable = Tally(), Tally()

    def describe(self) -> list[str]:
        mark = "decimal commas" if "," in self._marks.values() else "decimal points"
        time = self.time.description if self.time else "no time column, so each row is a steady point"
        return [SEPARATORS[self.layout.separator], mark, f"data from line {self.layout.start + 1}", time]

    def parse(self, lines: Sequence[str], first_line: int, *, unfinished: bool = False) -> Floats:
        """`unfinished`: the one line given has no line break, and may have been cut off."""
        if not self.time:
            summaries = [first_line + n for n, line in enumerate(lines) if _SUMMARY.match(line)]
            self.skipped.add("that sum up the others", summaries)
            lines = ["" if _SUMMARY.match(line) else line for line in lines]
        cells, numbers = self._columns(lines, first_line, unfinished)
        values = []
        for channel, places in zip(self.channels, self._places, strict=True):
            parts = [parse_numbers(cells[place], self._marks[place], channel.unit) for place in places]
            values.append(channel.combined(parts))
        times = (
            self.time.parse([cells[place] for place in self.time.columns]) if self.time else np.zeros((3, len(numbers)))
        )
        matrix = np.vstack([times, np.array(numbers, float), *values])
        empty = np.isnan(matrix[VALUES:]).all(axis=0)
        if self.time:
            candidates = matrix[: MONTH_FIRST + 1]
            candidates[~((candidates >= EARLIEST + DAY) & (candidates < LATEST))] = np.nan
        timeless = np.isnan(matrix[: MONTH_FIRST + 1]).all(axis=0)
        self.skipped.add("without a readable time", matrix[LINE, timeless])
        self.skipped.add("without a value", matrix[LINE, empty & ~timeless])
        for channel, places, column in zip(self.channels, self._places, values, strict=True):
            absent = np.flatnonzero(np.isnan(column) & ~empty & ~timeless).tolist()
            garbled = [numbers[i] for i in absent if any(cells[p][i].strip().lower() not in NO_VALUE for p in places)]
            self.unreadable.add(f"in {channel.name}", garbled)
        return matrix[:, ~empty & ~timeless]

    def to_utc(self, timeline: Timeline, matrix: Floats, order: int) -> Ints:
        """For parsed rows in the order in which they were logged."""
        assert self.time
        local, offsets, zone = matrix[order].astype(np.int64), matrix[OFFSET], self.settings.timezone
        if self.time.form == "elapsed":
            # Elapsed time takes no notice of summer time, so the start's offset holds throughout.
            start = np.array([self.time.start[order] + self.time.start[2]], np.int64)
            offsets = np.full(len(local), float((start - Timeline().to_utc(start, offsets[:1], zone))[0]))
        return timeline.to_utc(local, offsets, zone, self.time.form)

    def _columns(
        self, lines: Sequence[str], first: int, unfinished: bool
    ) -> tuple[dict[int, list[str]], Sequence[int]]:
        """The cells of each column in use, and the rows' line numbers."""
        separator, width = self.layout.separator, len(self.layout.names)
        joined = separator.join(lines)
        # A block of plain, full rows is split in one go, which is several times faster.
        if (
            not unfinished
            and separator != " "
            and '"' not in joined
            and {x.count(separator) for x in lines} == {width - 1}
        ):
            flat = joined.split(separator)
            if all(map(str.strip, flat[::width])):
                return {place: flat[place::width] for place in self._used}, range(first, first + len(lines))
        rows, numbers = self._split(lines, first)
        if unfinished and rows and self._is_cut_off(rows[0]):
            self.skipped.add("cut off", numbers)
            rows, numbers = [], []
        return {place: [row[place] for row in rows] for place in self._used}, numbers

    def _split(self, lines: Sequence[str], first_line: int) -> tuple[list[list[str]], list[int]]:
        separator, width = self.layout.separator, len(self.layout.names)
        rows, numbers, resume = [], [], 0
        for index, line in enumerate(lines):
            if index < resume or is_blank(line):
                continue
            if '"' in line and line.count('"') % 2:
                line, resume = self._join_quoted(lines, index)
            row = split(line, separator)
            if len(row) != width:
                if len(row) < self._least or any(cell.strip() for cell in row[width:]):
                    self.skipped.add("with too few or too many cells", [first_line + index])
                    continue
                row += [""] * (width - len(row))
            rows.append(row)
            numbers.append(first_line + index)
        return rows, numbers

    def _join_quoted(self, lines: Sequence[str], index: int) -> tuple[str, int]:
        """A note in quotes may span lines. A stray quote must not swallow the rows that follow."""
        for end in range(index + 1, min(index + 20, len(lines))):
            if lines[end].count('"') % 2:
                joined = " ".join(lines[index : end + 1])
                whole_rows = any(
                    line.count(self.layout.separator) >= len(self.layout.names) - 1 for line in lines[index + 1 : end]
                )
                if not whole_rows and len(split(joined, self.layout.separator)) == len(self.layout.names):
                    return joined, end + 1
                break
        return lines[index].replace('"', ""), 0

    def _is_cut_off(self, row: list[str]) -> bool:
        """Where the last column always has the same number of decimals, fewer mean a cut."""
        last = len(self.layout.names) - 1

        def decimals(cell: str) -> int:
            return len(cell.strip().replace(",", ".").partition(".")[2])

        usual = {decimals(cell) for cell in self.layout.cells(last)[:-1]}
        return (
            last in self._used and len(self.layout.sample) > 5 and len(usual) == 1 and decimals(row[last]) < min(usual)
        )


def _check_units(layout: Layout, channel: Channel, places: Sequence[int]) -> None:
    for place in () if channel.calibration else places:
        stated = layout.units[place]
        found = units.conversion(stated, channel.unit) if stated not in ("", "-") and channel.unit else None
        if found and not np.allclose(found, (1, 0)):
            raise InputError(
                f"channels.{channel.name}.unit: Column {excerpt(layout.names[place])} is in {stated}, "
                f"but the rig file says {channel.unit}. Correct one of them."
            )


def choose_order(settings: LogSettings, missing: Sequence[int], spans: Sequence[float], sample: str) -> int:
    """DAY_FIRST or MONTH_FIRST, given for each reading its count of impossible dates and its span of time."""
    if settings.day_first is not None:
        return DAY_FIRST if settings.day_first else MONTH_FIRST
    if missing[0] != missing[1]:
        return int(np.argmin(missing))
    if spans[0] != spans[1]:
        return int(np.argmin(spans))  # A step of a day, read the other way, is a step of a month.
    if "/" not in sample and "-" not in sample and "." in sample:
        return DAY_FIRST  # Nobody writes month.day.year.
    raise InputError(
        f"Nothing says whether {excerpt(sample)} has the day or the month first. Set log.day_first to true or false."
    )
