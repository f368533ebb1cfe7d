"""One rig inside the processor: takes its messages in order, and gathers what must be stored and said."""

import logging
import statistics
from collections.abc import Mapping

import msgspec
import numpy as np

from hxwatch.bus import payloads
from hxwatch.bus.messages import Ack, Batch, EdgeStatus, Journal, Receipt, decode, encode
from hxwatch.bus.session import Message
from hxwatch.bus.topics import Leaf
from hxwatch.core.errors import InputError, excerpt
from hxwatch.core.health.alarms import AlarmChange
from hxwatch.core.monitor import Monitor, Output
from hxwatch.core.rigs.rig import Rig
from hxwatch.core.table import Row, Table
from hxwatch.core.times import DAY, EARLIEST, MINUTE, iso
from hxwatch.history.interface import Block
from hxwatch.history.records import blocks_of, event_block
from hxwatch.system.clock import Every

_log = logging.getLogger("hxwatch")
_MOST_AHEAD = DAY
_FAR_BEHIND = 60 * MINUTE
_JOURNAL_LENGTH = 100
_MOST_SPOOLS = 64


class Ledger(msgspec.Struct):
    """The next sample due from each spool, and the counts. `gaps` are the last waits between arrivals."""

    cursors: dict[str, int] = {}
    heard_at: int = 0
    gaps: list[int] = []
    received: int = 0
    rejected: int = 0
    edge_dropped: int = 0


class Watch:
    """`blocks` wait to be committed, and `outgoing` to be published once they are."""

    def __init__(self, rig: Rig, saved: Mapping[str, bytes]) -> None:
        self.rig = rig
        self.monitor = Monitor(rig, saved.get("recent"), saved.get("assessment"))
        self.ledger = msgspec.msgpack.decode(saved["ledger"], type=Ledger) if "ledger" in saved else Ledger()
        self.journal = msgspec.msgpack.decode(saved["journal"], type=Journal) if "journal" in saved else Journal()
        self.blocks: list[Block] = []
        self.outgoing: list[tuple[Leaf, bytes]] = []
        self.acks: dict[str, int] = {}
        self.edge: EdgeStatus | None = None
        self.edge_heard_at, self.lag = 0, 0
        self.last_rejection = ""
        self.unsaved = self.state_is_new = self.journal_is_new = False
        self._journal_unsaved = False
        self._rows: list[Row] = []
        self._tables: list[Table] = []
        self._explain, self._mention = Every(1), Every(60)
        self._burst = self._arrival = 0
        self.record(Output(alarms=self.monitor.book.take_changes()))

    @property
    def interval(self) -> int:
        """The usual wait for a reading."""
        fastest = min((device.interval for device in self.rig.devices.values()), default=0)
        return max(fastest, statistics.median_high(self.ledger.gaps or [0]))

    def take(self, leaf: str, message: Message, now: int) -> None:
        try:
            if leaf == "readings":
                self._take_readings(message, now)
            elif leaf == "batch" and not message.retained:
                self._take_batch(decode(message.payload, Batch), now)
            elif leaf == "events" and message.payload:
                self._take_event(message, now)
        except InputError as error:
            self.reject(leaf, str(error), now)

    def settle(self, now: int) -> None:
        """Run all the samples taken so far through the monitor, as one batch."""
        if not self._rows and not self._tables:
            return
        self._gather_rows()
        samples, self._tables = Table.concat(self._tables), []
        if not len(samples):
            return
        ahead = self.monitor.newest - now
        if ahead > MINUTE and samples.time[-1] < self.monitor.newest - ahead / 2:
            self.monitor.rewind()  # A clock that ran ahead was set right, and must not make all else late.
        if late := int(np.sum(samples.time < self.monitor.newest - _FAR_BEHIND)):
            found = f"{late} readings are far older than the newest, of {iso(self.monitor.newest)}."
            self.reject("readings", f"{found} They are stored; `hxwatch recompute` gives their results.", now)
        self.record(self._step(samples, now))
        self.ledger.received += len(samples)
        self.lag = now - self.monitor.newest
        self.unsaved = self.state_is_new = True

    def _step(self, samples: Table, now: int) -> Output:
        """A bug that one rig's data trip must neither lose them nor stop the other rigs."""
        try:
            return self.monitor.step(samples)
        except Exception as error:
            found = f"hxwatch failed on {len(samples)} readings ({excerpt(error, 200)})."
            self.reject("readings", f"{found} They are stored without results. Please report this.", now)
            return Output(readings=self.monitor.readings(samples))

    def record(self, output: Output) -> None:
        self.blocks += blocks_of(self.rig.id, output)
        for change in output.alarms:
            self._announce(change)

    def save(self) -> dict[tuple[str, str], bytes]:
        recent, assessment = self.monitor.save()
        parts = {"recent": recent, "assessment": assessment, "ledger": msgspec.msgpack.encode(self.ledger)}
        if self._journal_unsaved:
            parts["journal"] = msgspec.msgpack.encode(self.journal)
        self.unsaved = self._journal_unsaved = False
        return {(self.rig.id, part): value for part, value in parts.items() if value is not None}

    def confirmations(self, now: int) -> list[bytes]:
        acks, self.acks = self.acks, {}
        return [encode(Ack(spool, cursor, now)) for spool, cursor in acks.items()]

    def reject(self, leaf: str, reason: str, now: int) -> None:
        """Each is counted; ten a second are explained, and one a minute is logged."""
        self.ledger.rejected += 1
        self.last_rejection, self.unsaved = reason, True
        self._burst = 1 if self._explain.due() else self._burst + 1
        if self._burst <= 10:
            notice = {"time": iso(now), "topic": leaf, "reason": reason, "count": self.ledger.rejected}
            self.outgoing.append(("rejected", encode(notice)))
        if self._mention.due():
            _log.warning("%s: refused on %s (%d so far): %s", self.rig.id, leaf, self.ledger.rejected, reason)

    def _announce(self, change: AlarmChange) -> None:
        self.journal.changes[:] = [*self.journal.changes, change][-_JOURNAL_LENGTH:]
        notice = {"time": iso(change.time), "rig": self.rig.id, "change": change.change, **change.alarm.as_json()}
        self.outgoing.append(("alarms", encode(notice)))
        self.unsaved = self.journal_is_new = self._journal_unsaved = True
        detail = f": {change.alarm.message}" if change.change == "raised" else ""
        _log.info("%s: %s %s%s", self.rig.id, change.alarm.name, change.change, detail)

    def _heard(self, now: int) -> None:
        if self.ledger.heard_at and now - self.ledger.heard_at > 100:
            self.ledger.gaps = [*self.ledger.gaps[-4:], now - self.ledger.heard_at]
        self.ledger.heard_at = now

    def _gather_rows(self) -> None:
        if self._rows:
            self._tables.append(Table.from_rows(self._rows))
            self._rows = []

    def _take_readings(self, message: Message, now: int) -> None:
        if not message.payload:
            return  # This is how a retained message is removed.
        rows, complaints = payloads.parse_readings(message.payload, self.rig)
        if message.retained:
            # The broker repeats it at each subscription, so it is neither new nor a sign of life.
            rows = [row for row in rows if row.get("time", 0) > self.monitor.newest]
        for row in rows:
            if "time" not in row:
                row["time"] = self._arrival = max(now, self._arrival + 1)
            if row["time"] > now + _MOST_AHEAD:
                complaints[:1] = [f"A reading is dated {iso(row['time'])}, in the future. Set the sender's clock."]
                continue
            self._rows.append(row)
            if not message.retained:
                self._heard(now)
        if complaints:
            self.reject("readings", " ".join(complaints), now)

    def _take_batch(self, batch: Batch, now: int) -> None:
        samples, cursors = batch.samples(), self.ledger.cursors
        self.edge, self.edge_heard_at = batch.status, now
        cursor = max(cursors.get(batch.spool, 0), batch.oldest)
        # After a lost batch, later ones are passed over until the edge goes back and resends in order.
        if batch.first <= cursor < batch.first + len(samples):
            samples, cursor = samples.take(slice(cursor - batch.first, None)), batch.first + len(samples)
            cursors.pop(batch.spool, None)
            cursors[batch.spool] = cursor
            if len(cursors) > _MOST_SPOOLS:
                del cursors[next(iter(cursors))]
            self._accept(samples, now)
        self.acks[batch.spool] = cursor

    def _accept(self, samples: Table, now: int) -> None:
        dated = (samples.time >= EARLIEST) & (samples.time <= now + _MOST_AHEAD)
        if not dated.all():
            self.reject("batch", f"{np.sum(~dated)} samples have an impossible date. Set the edge's clock.", now)
        if unknown := sorted(samples.columns.keys() - self.rig.channels.keys()):
            self.reject("batch", f"The edge sends {excerpt(unknown)}, unknown here. Give both the same rig file.", now)
        self._gather_rows()
        self._tables.append(samples.take(dated))
        self._heard(now)
        self.unsaved = True

    def _take_event(self, message: Message, now: int) -> None:
        if message.retained:
            raise InputError("A retained event would act again at each restart. Publish it without retain.")
        event = payloads.parse_event(message.payload, now)
        self.journal_is_new = True
        if any(receipt.id == event.id for receipt in self.journal.receipts):
            return
        self.settle(now)
        error = ""
        try:
            self.record(self.monitor.apply(event))
            self.blocks.append(event_block(self.rig.id, event, self.monitor.newest))
        except InputError as refusal:
            error = str(refusal)
            self.reject("events", error, now)
        self.journal.receipts[:] = [*self.journal.receipts, Receipt(event.id, event.type, error)][-_JOURNAL_LENGTH:]
        self.unsaved = self.state_is_new = self._journal_unsaved = True
