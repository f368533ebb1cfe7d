"""Tables as CSV that a spreadsheet can open safely."""

import csv
import io
from collections.abc import Iterable, Iterator, Sequence

import msgspec
import numpy as np

from hxwatch.core.arrays import Column
from hxwatch.core.table import Table

_INSTANTS = ("end", "raised_at", "cleared_at", "acknowledged_at", "shelved_until", "after")


def _text(value: str | None) -> str:
    """A leading quote keeps a spreadsheet from running text as a formula."""
    if not value:
        return ""
    line = io.StringIO()
    csv.writer(line).writerow([f"'{value}" if value.lstrip()[:1] in ("=", "+", "-", "@") else value])
    return line.getvalue()[:-2]


def _instants(column: Column) -> list[str]:
    """Blank where absent or negative, as in a table that has no times."""
    known = np.nan_to_num(column, nan=-1).astype("datetime64[ms]")
    return [
        "" if text.startswith("1969") else f"{text.removesuffix('.000')}Z"
        for text in np.datetime_as_string(known).tolist()
    ]


def _cells(name: str, column: Column) -> list[str]:
    if column.dtype == object:
        texts = {value: _text(value) for value in set(column.tolist())}
        return [texts[value] for value in column.tolist()]
    if name in _INSTANTS:
        return _instants(column)
    return msgspec.json.encode(column.tolist()).decode()[1:-1].replace("null", "").split(",")


def as_csv(tables: Iterable[Table], columns: Sequence[str], first: str = "time") -> Iterator[str]:
    """The header, then the rows, a table at a time. An absent value is an empty cell."""
    yield ",".join(map(_text, (first, *columns))) + "\n"
    for table in tables:
        if len(table):
            cells = [_instants(table.time), *(_cells(name, table[name]) for name in columns)]
            yield "\n".join(map(",".join, zip(*cells, strict=True))) + "\n"
