"""Reads a whole log, in time order and with bounded memory."""

import gzip
import io
import itertools
import tempfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np

from hxwatch.core.arrays import Floats, Ints, strictly_rising
from hxwatch.core.errors import InputError
from hxwatch.core.rigs.rig import LogSettings, Rig
from hxwatch.core.table import Table
from hxwatch.logfiles import text, workbook
from hxwatch.logfiles.layout import SAMPLE_LINES, Layout, find_layout, is_blank
from hxwatch.logfiles.rows import DAY_FIRST, LINE, MONTH_FIRST, OFFSET, VALUES, RowParser, choose_order, wanted_columns
from hxwatch.logfiles.timeline import Timeline

Blocks = Iterator[tuple[list[str], bool]]
_CHUNK = 16_384
_MOST_LEADING_LINES = 200_000


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Whatever goes wrong with a file becomes an error that names it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, zlib.error) as error:
        raise InputError(
            f"{path}: It cannot be read ({getattr(error, 'strerror', None) or error}). Check the path."
        ) from None


def sources(
    path: Path, stack: ExitStack, wanted: Sequence[str], settings: LogSettings, progress: Callable[[float], None]
) -> Iterator[tuple[str, Blocks]]:
    """The file's one text, or each of its sheets, with a description."""
    file = stack.enter_context(io.BufferedReader(io.FileIO(path), 2**20))
    if workbook.is_workbook(file.peek(8)):
        yield from ((f"sheet {name!r}", blocks) for name, blocks in workbook.sheets(path, settings.sheet))
        return
    zipped = file.peek(2).startswith(b"\x1f\x8b")
    head = zlib.decompressobj(31).decompress(file.peek(1), 2**18) if zipped else file.peek(1)[: 2**18]
    encoding, size = text.find_encoding(head, wanted, settings.encoding), path.stat().st_size

    def blocks() -> Blocks:
        try:
            for block in text.read_lines(gzip.GzipFile(fileobj=file) if zipped else file, encoding):
                progress(file.tell() / size if size and file.seekable() else 0)
                yield block
        except EOFError:
            raise InputError(
                "The gzip file is cut short. Unpack what is left with `gzip -dc`, and read that."
            ) from None

    yield f"{'gzip, ' * zipped}{encoding}", blocks()


def open_table(blocks: Blocks, wanted: Sequence[str]) -> tuple[Layout, Blocks]:
    """The layout, and the blocks again from the top."""
    head: list[tuple[list[str], bool]] = []
    lines: list[str] = []
    for block in blocks:
        head.append(block)
        lines += block[0]
        if len(lines) > _MOST_LEADING_LINES or sum(not is_blank(line) for line in lines) > SAMPLE_LINES:
            break
    return find_layout(lines, wanted), itertools.chain(head, blocks)


class Log:
    """Reads the file once into a temporary one, since the order of rows and dates shows only at the end."""

    def __init__(self, path: Path, rig: Rig, progress: Callable[[float], None] = lambda _share: None) -> None:
        self.path, self._settings, self._names = path, rig.log, list(rig.channels)
        self._spill = tempfile.TemporaryFile()  # noqa: SIM115
        self.rows, self._spread = 0, 1.0
        with naming(path), ExitStack() as stack:
            stack.callback(self._spill.close)
            with ExitStack() as files:
                source, self.parser, blocks = self._open(rig, files, progress)
                self._read(blocks)
            self.findings = [source, *self.parser.describe()]
            self._settle_order()
            stack.pop_all()

    @property
    def timed(self) -> bool:
        return self.parser.time is not None

    @property
    def undated(self) -> bool:
        return self.parser.time is None or self.parser.time.undated

    def close(self) -> None:
        self._spill.close()

    def describe(self) -> str:
        skipped, unreadable = self.parser.skipped, self.parser.unreadable
        notes = [f"{self.path.name}: {self.rows} rows; {', '.join(self.findings)}."]
        notes += [f"Rows skipped: {skipped.describe()}."] * bool(skipped.total)
        return " ".join(notes + [f"Cells that are no number: {unreadable.describe()}."] * bool(unreadable.total))

    def _open(self, rig: Rig, stack: ExitStack, progress: Callable[[float], None]) -> tuple[str, RowParser, Blocks]:
        channels = list(rig.channels.values())
        if self.path.suffix == ".toml":
            raise InputError("This is a rig file, where a log is due. Check the order of the arguments.")
        if not channels:
            raise InputError("The rig file has no channels to read. Add them under [channels].")
        wanted, errors = wanted_columns(channels, rig.log), []
        for source, blocks in sources(self.path, stack, wanted, rig.log, progress):
            try:
                layout, blocks = open_table(blocks, wanted)
                parser = RowParser(layout, channels, rig.log)
            except InputError as error:
                errors.append(InputError(f"{source}: {error}") if source.startswith("sheet") else error)
                continue
            return source, parser, blocks
        # The sheet that came nearest is the one that failed on something other than a missing column.
        raise min(
            errors or [InputError("The workbook is empty.")],
            key=lambda e: ("Did you" not in str(e), "no column" in str(e)),
        )

    def _read(self, blocks: Blocks) -> None:
        done, start = 0, self.parser.layout.start
        for lines, unfinished in blocks:
            skip = max(start - done, 0)
            if lines[skip:]:
                matrix = self.parser.parse(lines[skip:], done + skip + 1, unfinished=unfinished)
                self._spill.write(matrix.T.tobytes())
                self.rows += matrix.shape[1]
            done += len(lines)
        if not self.rows:
            skipped = self.parser.skipped.describe()
            raise InputError(f"No row of readings was found{f': {skipped}' if skipped else ''}. Check the file.")

    def _chunks(self, *, backwards: bool = False) -> Iterator[Floats]:
        width = VALUES + len(self._names)
        starts = range(0, self.rows, _CHUNK)
        for start in reversed(starts) if backwards else starts:
            self._spill.seek(start * width * 8)
            chunk = np.frombuffer(self._spill.read(min(_CHUNK, self.rows - start) * width * 8)).reshape(-1, width)
            yield chunk[::-1].T if backwards else chunk.T

    def _settle_order(self) -> None:
        """Which way dates are written and rows run. Afterwards the spill holds UTC, in time order."""
        self.first = self.last = 0
        if not (time := self.parser.time):
            return
        missing, low, high = np.zeros(2, int), np.full(2, np.inf), np.full(2, -np.inf)
        direction, differ = 0.0, False
        for chunk in self._chunks():
            both = chunk[: MONTH_FIRST + 1]
            missing += np.isnan(both).sum(axis=1)
            low, high = (np.fmin(low, np.fmin.reduce(both, axis=1)), np.fmax(high, np.fmax.reduce(both, axis=1)))
            differ = differ or not np.array_equal(*both)
            direction += np.nansum(np.sign(np.diff(both)))
        order = DAY_FIRST
        if differ:
            layout = self.parser.layout
            sample = layout.cells(time.columns[0])[0].split()[0] if time.form == "stamp" else " ".join(layout.above)
            order = choose_order(self._settings, missing.tolist(), (high - low).tolist(), sample)
            self.findings.append("day first" if order == DAY_FIRST else "month first")
        self.findings += ["newest row first"] * bool(direction < 0)
        if np.isnan(next(self._chunks())[OFFSET, 0]):
            self.findings.append(f"in {self._settings.timezone or 'UTC, for want of log.timezone'}")
        self._rewrite(order, backwards=direction < 0)

    def _rewrite(self, order: int, *, backwards: bool) -> None:
        timeline, rows, newest, in_order = Timeline(), 0, -np.inf, True
        dated = tempfile.TemporaryFile()  # noqa: SIM115
        for chunk in self._chunks(backwards=backwards):
            valid = ~np.isnan(chunk[order])
            self.parser.skipped.add("without a readable time", chunk[LINE, ~valid])
            if valid.any():
                chunk = chunk[:, valid]
                chunk[0] = self.parser.to_utc(timeline, chunk, order)
                in_order = in_order and bool((np.diff(chunk[0], prepend=newest) >= 0).all())
                rows, newest = rows + chunk.shape[1], chunk[0, -1]
                dated.write(chunk.T.tobytes())
        self._spill.close()
        self._spill, self.rows = dated, rows
        if not rows:
            raise InputError("No date can be read that way round. Correct log.day_first.")
        if not in_order:
            self._sort()
        times = next(self._chunks())[0]
        self.first, self.last = int(times[0]), int(next(self._chunks(backwards=True))[0, 0])
        distinct, repeats = np.unique(times, return_counts=True)
        if len(distinct) > 2 and np.median(repeats) > 1:
            self._spread = float(np.median(np.diff(distinct)) / repeats.max())
            self.findings.append("rows that share a time are spread evenly after it")

    def _sort(self) -> None:
        """Only a log out of order needs memory in proportion to its length: 24 bytes a row."""
        order = np.argsort(np.concatenate([chunk[0].copy() for chunk in self._chunks()]), kind="stable")
        ordered = tempfile.TemporaryFile()  # noqa: SIM115
        for start in range(0, self.rows, _CHUNK):
            rows = np.memmap(self._spill, float, "r", shape=(self.rows, VALUES + len(self._names)))
            ordered.write(rows[order[start : start + _CHUNK]].tobytes())
        self._spill.close()
        self._spill = ordered
        self.findings.append("sorted by time")

    def tables(self) -> Iterator[Table]:
        """Values in the rig file's units, at strictly rising times. With no time column, rows count from 1."""
        stamp, repeats, newest, done = -1, 0, 0, 0
        for chunk in self._chunks():
            rows: Ints = np.arange(chunk.shape[1])
            time = chunk[0].astype(np.int64) if self.timed else done + rows + 1
            starts = np.maximum.accumulate(np.where(np.diff(time, prepend=stamp) != 0, rows, -repeats - 1))
            stamp, repeats, done = int(time[-1]), int(rows[-1] - starts[-1]), done + len(rows)
            # No row may overwrite another that has the same time.
            time = time + ((rows - starts) * self._spread).astype(np.int64)
            time = strictly_rising(time, newest)
            newest = int(time[-1])
            yield Table(time, dict(zip(self._names, np.ascontiguousarray(chunk[VALUES:]), strict=True)))
