"""The notifier's file: what it has seen of each rig, and the notices that each target still has to take."""

import sqlite3
from collections.abc import Sequence
from pathlib import Path

import msgspec

from hxwatch.bus.messages import Journal
from hxwatch.core.health.alarms import AlarmChange
from hxwatch.core.times import iso
from hxwatch.core.verdict import TITLES
from hxwatch.notifier.targets import Notice
from hxwatch.system.database import Database

MIGRATIONS = (
    """
    CREATE TABLE rigs (rig TEXT PRIMARY KEY, seen BLOB NOT NULL);
    CREATE TABLE notices (number INTEGER PRIMARY KEY AUTOINCREMENT, target TEXT, title TEXT, body TEXT, level TEXT)
    """,
)
MOST_WAITING = 10_000


class _Seen(msgspec.Struct):
    """The changes in the last journal, and the alarms that people were told of and that have not cleared."""

    changes: set[str] = set()
    told: dict[str, AlarmChange] = {}


def _notice(rig: str, change: AlarmChange) -> Notice:
    alarm, when = change.alarm, iso(change.time // 1000 * 1000)
    what = f"{TITLES.get(alarm.name, alarm.name)}{f' ({alarm.subject})' if alarm.subject else ''}"
    if change.change == "cleared":
        return Notice(f"{rig}: cleared: {what}", f"The {alarm.name} alarm cleared at {when}.", "cleared")
    return Notice(f"{rig}: {what}", f"{alarm.message}\nThe {alarm.name} alarm was raised at {when}.", alarm.severity)


def _news(seen: _Seen, journal: Journal, now: int, *, first: bool) -> list[AlarmChange]:
    """The active alarms fill in for changes that have passed out of the journal."""
    keys = [f"{c.alarm.name}/{c.alarm.subject}/{c.change}/{c.time}" for c in journal.changes]
    fresh = [] if first else [c for key, c in zip(keys, journal.changes, strict=True) if key not in seen.changes]
    seen.changes, news = set(keys), []

    def consider(change: AlarmChange) -> None:
        key = f"{change.alarm.name}/{change.alarm.subject}"
        if change.change == "cleared" and key in seen.told:
            del seen.told[key]
            news.append(change)
        elif change.change == "raised" and key not in seen.told and not change.alarm.shelved_until:
            seen.told[key] = change
            news.append(change)

    for change in fresh:
        consider(change)
    for alarm in journal.active:
        if alarm.acknowledged_at is None:
            consider(AlarmChange(alarm.raised_at, "raised", alarm))
    for key in seen.told.keys() - {f"{alarm.name}/{alarm.subject}" for alarm in journal.active}:
        consider(AlarmChange(now, "cleared", seen.told[key].alarm))
    return news


def _queue(sql: sqlite3.Connection, notices: Sequence[Notice], targets: Sequence[str]) -> None:
    sql.executemany(
        "INSERT INTO notices VALUES (NULL, ?, ?, ?, ?)", [(to, *each) for each in notices for to in targets]
    )
    sql.execute("DELETE FROM notices WHERE number <= (SELECT max(number) FROM notices) - ?", (MOST_WAITING,))


class Outbox:
    def __init__(self, directory: Path) -> None:
        self._database = Database(directory / "notifier.sqlite", MIGRATIONS)

    def take(self, rig: str, journal: Journal, targets: Sequence[str], now: int) -> None:
        with self._database.transaction() as sql:
            saved = sql.execute("SELECT seen FROM rigs WHERE rig = ?", (rig,)).fetchone()
            seen = msgspec.msgpack.decode(saved[0], type=_Seen) if saved else _Seen()
            notices = [_notice(rig, change) for change in _news(seen, journal, now, first=not saved)]
            sql.execute("REPLACE INTO rigs VALUES (?, ?)", (rig, msgspec.msgpack.encode(seen)))
            _queue(sql, notices, targets)

    def add(self, targets: Sequence[str], notice: Notice) -> None:
        with self._database.transaction() as sql:
            _queue(sql, [notice], targets)

    def next(self, target: str, after: int = 0) -> tuple[int, Notice] | None:
        waiting = "SELECT number, title, body, level FROM notices WHERE target = ? AND number > ? LIMIT 1"
        found = self._database.query(waiting, target, after)
        return (found[0][0], Notice(*found[0][1:])) if found else None

    def remove(self, number: int) -> None:
        self._database.query("DELETE FROM notices WHERE number = ?", number)
