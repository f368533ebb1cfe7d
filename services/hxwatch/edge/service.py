"""The edge of one rig: its sources, its spool and its uplink."""

import logging
import threading
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from hxwatch.core.rigs.rig import Rig
from hxwatch.edge.drivers import make_drivers
from hxwatch.edge.drivers.driver import Context, Driver
from hxwatch.edge.recorder import Recorder
from hxwatch.edge.spool import DEFAULT_LIMIT, Spool
from hxwatch.edge.supervisor import Supervisor
from hxwatch.edge.uplink import Uplink
from hxwatch.logfiles.reader import naming
from hxwatch.system.address import Address
from hxwatch.system.services import Service

Source = Callable[[Recorder, threading.Event], None]


def drivers_of(rig: Rig, rig_file: Path, broker: Address) -> list[Driver]:
    with naming(rig_file):
        return make_drivers(Context(rig, rig_file.parent, broker))


def edge_services(
    rig: str,
    broker: Address,
    directory: Path,
    *,
    drivers: Sequence[Driver] = (),
    sources: Sequence[Source] = (),
    limit: int = DEFAULT_LIMIT,
) -> list[Service]:
    spool = Spool(directory / f"spool-{rig}.sqlite", limit)
    recorder = Recorder(spool)
    if spool.backlog:
        logging.getLogger("hxwatch").info("Edge %s: %d samples wait in the spool", rig, spool.backlog)
    return [
        Uplink(rig, recorder, broker).run,
        *(Supervisor(driver, recorder).run for driver in drivers),
        *(partial(source, recorder) for source in sources),
    ]
