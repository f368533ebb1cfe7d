"""The edge's file of numbered samples that the processor has not yet acknowledged."""

import threading
from collections.abc import Mapping
from pathlib import Path

from hxwatch.core.table import Table
from hxwatch.core.times import EARLIEST
from hxwatch.system.database import Database

MIGRATIONS = (
    """
    CREATE TABLE spool (id TEXT NOT NULL, next INTEGER NOT NULL, dropped INTEGER NOT NULL);
    INSERT INTO spool VALUES (lower(hex(randomblob(8))), 0, 0);
    CREATE TABLE blocks (first INTEGER PRIMARY KEY, count INTEGER, dated INTEGER, size INTEGER, samples BLOB);
    CREATE TABLE bookmarks (name TEXT PRIMARY KEY, value TEXT NOT NULL)
    """,
)
DEFAULT_LIMIT = 10**9
# A value takes at most 25 bytes of JSON, so this many stay under the largest message.
_BATCH_VALUES = 24_000
BATCH_SAMPLES = 2500
_BLOCK_SAMPLES = 250
_ROW_OVERHEAD = 24


class Spool:
    """Holds samples `oldest` up to `next`. Its random `id` keeps a wiped edge from passing for a duplicate.

    A full spool drops its oldest samples, and counts them.
    """

    def __init__(self, path: Path, limit: int = DEFAULT_LIMIT) -> None:
        self._database, self._limit = Database(path, MIGRATIONS), limit
        self._counting = threading.RLock()
        self.damage = self._database.damage
        self.id, self.next, self.dropped = self._database.query("SELECT * FROM spool")[0]
        self.size = int(self._database.query("SELECT total(size) FROM blocks")[0][0])

    @property
    def oldest(self) -> int:
        with self._counting:
            first = self._database.query("SELECT min(first) FROM blocks")[0][0]
            return int(self.next if first is None else first)

    @property
    def backlog(self) -> int:
        return int(self.next - self.oldest)

    @property
    def has_room(self) -> bool:
        """For a source that can wait, and so need never cause a drop."""
        return self.size < min(self._limit // 2, 4 * 2**20) or not self.size

    def bookmark(self, name: str) -> str:
        found = self._database.query("SELECT value FROM bookmarks WHERE name = ?", name)
        return str(found[0][0]) if found else ""

    def append(self, samples: Table, bookmarks: Mapping[str, str]) -> None:
        """The samples, and the sources' places after them, are kept together or not at all."""
        step = min(_BLOCK_SAMPLES, _BATCH_VALUES // (len(samples.columns) + 1))
        with self._counting:
            size, lost = self.size, 0
            with self._database.transaction() as sql:
                for start in range(0, len(samples), step):
                    block = samples.take(slice(start, start + step))
                    packed = block.to_bytes()
                    row = (self.next + start, len(block), int(block.time[0] >= EARLIEST), len(packed) + _ROW_OVERHEAD)
                    sql.execute("INSERT INTO blocks VALUES (?, ?, ?, ?, ?)", (*row, packed))
                    size += row[3]
                for first, count, freed in sql.execute("SELECT first, count, size FROM blocks").fetchmany(
                    1000 if size > self._limit else 1
                ):
                    if size > self._limit and first < self.next:
                        sql.execute("DELETE FROM blocks WHERE first = ?", (first,))
                        size, lost = size - freed, lost + count
                sql.execute("UPDATE spool SET next = next + ?, dropped = dropped + ?", (len(samples), lost))
                sql.executemany("REPLACE INTO bookmarks VALUES (?, ?)", bookmarks.items())
            self.next, self.dropped, self.size = self.next + len(samples), self.dropped + lost, size

    def batch(self, start: int, most: int = BATCH_SAMPLES) -> tuple[int, Table]:
        """The number of the first sample, and a batch of whole blocks from `start` on. Undated samples wait."""
        found = self._database.query("SELECT first, count, dated FROM blocks WHERE first >= ? LIMIT ?", start, most)
        tables: list[Table] = []
        first, names, total = found[0][0] if found else start, set[str](), 0
        for number, count, dated in found:
            packed = self._database.query("SELECT samples FROM blocks WHERE first = ?", number)
            if not dated or not packed:
                break
            table = Table.from_bytes(packed[0][0])
            names, total = names | table.columns.keys(), total + count
            if tables and (total > most or total * (len(names) + 1) > _BATCH_VALUES):
                break
            tables.append(table)
        return first, Table.concat(tables)

    def release(self, before: int) -> None:
        """Delete what has been acknowledged."""
        done = "FROM blocks WHERE first < ?1 AND first + count <= ?1"
        with self._counting:
            with self._database.transaction() as sql:
                freed = sql.execute(f"SELECT total(size) {done}", (before,)).fetchone()[0]
                sql.execute(f"DELETE {done}", (before,))
            self.size -= int(freed)

    def date(self, shift: int) -> None:
        """Move the samples that were taken before the clock was set."""
        with self._database.transaction() as sql:
            for (first,) in sql.execute("SELECT first FROM blocks WHERE NOT dated").fetchall():
                table = Table.from_bytes(
                    sql.execute("SELECT samples FROM blocks WHERE first = ?", (first,)).fetchone()[0]
                )
                packed = Table(table.time + shift, table.columns).to_bytes()
                sql.execute("UPDATE blocks SET dated = 1, samples = ? WHERE first = ?", (packed, first))

    def close(self) -> None:
        self._database.close()
