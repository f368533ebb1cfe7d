"""Serves a simulated rig over Modbus TCP, as a data logger would."""

import asyncio
import struct
import threading
from typing import Any

from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

from hxwatch.core.times import SECOND
from hxwatch.simulator.plant import Plant
from hxwatch.system.clock import now
from hxwatch.system.ports import listen

_HOST = "127.0.0.1"


class ModbusRig:
    """Channel n of the rig file is a float32, in ABCD order, at register 2n of either table."""

    def __init__(self, plant: Plant, port: int) -> None:
        self._plant = plant
        with listen(_HOST, port, port, "--modbus port") as probe:
            self.port = probe.getsockname()[1]

    async def _refresh(
        self, _code: int, _first: int, _address: int, _count: int, registers: list[int], _set: Any
    ) -> None:
        values = self._plant.sample(now(), 1, SECOND).row(0).values()
        registers[: 2 * len(values)] = struct.unpack(f">{2 * len(values)}H", struct.pack(f">{len(values)}f", *values))

    def run(self, stop: threading.Event) -> None:
        asyncio.run(self._serve(stop))

    async def _serve(self, stop: threading.Event) -> None:
        block = SimData(0, count=2 * len(self._plant.rig.channels), datatype=DataType.REGISTERS)
        server = ModbusTcpServer(SimDevice(0, [block], action=self._refresh), address=(_HOST, self.port))
        await server.serve_forever(background=True)
        await asyncio.to_thread(stop.wait)
        await server.shutdown()  # type: ignore[no-untyped-call]
