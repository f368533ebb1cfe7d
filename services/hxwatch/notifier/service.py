"""Listens to the rigs' journals, and gives each target its notices in order, however long that takes."""

import logging
import sqlite3
import threading
import uuid
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from hxwatch.bus import topics
from hxwatch.bus.messages import Journal, decode
from hxwatch.bus.session import Session
from hxwatch.core.errors import InputError
from hxwatch.notifier.outbox import Outbox
from hxwatch.notifier.relay import Relay
from hxwatch.notifier.targets import Target
from hxwatch.system.address import Address
from hxwatch.system.clock import now
from hxwatch.system.services import Service
from hxwatch.system.trouble import Trouble

_LONGEST_PAUSE = 300.0
_SUSPICION = 4.0  # seconds of pause, after which the notice itself may be the trouble


def _listen(
    rigs: Sequence[str], broker: Address, outbox: Outbox, targets: Sequence[str], stop: threading.Event
) -> None:
    """A journal is repeated every minute, so one that cannot be taken now is not lost."""
    trouble, subscriptions = Trouble("Notifier"), {topics.topic(rig, "journal"): 1 for rig in rigs or ["+"]}
    with Session(broker, f"hxwatch-notifier-{uuid.uuid4().hex[:8]}", subscriptions) as session:
        while not stop.is_set():
            for message in session.poll(0.1):
                try:
                    if message.payload:
                        outbox.take(topics.split(message.topic)[0], decode(message.payload, Journal), targets, now())
                except (InputError, sqlite3.OperationalError) as error:
                    trouble.report(str(error))


def _deliver(outbox: Outbox, target: Target, stop: threading.Event) -> None:
    trouble, pause = Trouble(f"Notifier, {target.name}"), 1.0
    while not stop.is_set():
        if not (waiting := outbox.next(target.key)):
            stop.wait(0.2)
        elif target.send(waiting[1]):
            outbox.remove(waiting[0])
            trouble.end()
            pause = 1.0
        elif pause > _SUSPICION and (following := outbox.next(target.key, waiting[0])) and target.send(following[1]):
            # The service works, so it refuses that one notice, which must not hold up the others.
            if not target.send(waiting[1]):
                logging.getLogger("hxwatch").warning("Notifier: %s refuses %r", target.name, waiting[1].title)
            outbox.remove(waiting[0])
            outbox.remove(following[0])
        else:
            trouble.report("a notice was not taken; trying again until it is. Try `hxwatch notifier --test`")
            stop.wait(pause)
            pause = min(2 * pause, _LONGEST_PAUSE)


def notifier_services(
    rigs: Sequence[str], broker: Address, directory: Path, targets: Sequence[Target], relay: Relay | None = None
) -> list[Service]:
    """With no rig named, it listens to all."""
    outbox = Outbox(directory)
    logging.getLogger("hxwatch").info(
        "Notifier: sending to %s", ", ".join(t.name for t in targets) or "nobody; set --notify"
    )
    keys = [target.key for target in targets]
    services: list[Service] = [partial(_deliver, outbox, target) for target in targets]
    services += [partial(relay.run, partial(outbox.add, keys))] if relay else []
    return [*services, partial(_listen, rigs, broker, outbox, keys)]
