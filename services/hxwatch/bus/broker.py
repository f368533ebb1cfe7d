"""The embedded broker, for a machine that has none. It listens on loopback only."""

import asyncio
import logging
import threading

from hxwatch.system.address import Address
from hxwatch.system.ports import listen

_HOST = "127.0.0.1"


class EmbeddedBroker:
    def __init__(self, port: int | None) -> None:
        with listen(_HOST, port, 1883, "--mqtt-port") as probe:
            self.address = Address("mqtt", _HOST, probe.getsockname()[1], embedded=True)
        self.ready = threading.Event()

    def run(self, stop: threading.Event) -> None:
        for name in ("amqtt", "transitions", "asyncio"):
            logging.getLogger(name).setLevel(logging.CRITICAL)  # It logs each client that leaves as an error.
        asyncio.run(self._serve(stop))

    async def _serve(self, stop: threading.Event) -> None:
        from hxwatch.bus.mended_amqtt import MendedBroker

        listener = {"type": "tcp", "bind": f"{_HOST}:{self.address.port}"}
        plugins = {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}}
        broker = MendedBroker({"listeners": {"default": listener}, "plugins": plugins})
        await broker.start()
        self.ready.set()
        while not stop.is_set():
            await asyncio.sleep(0.1)
            broker.drop_frozen_clients()
        await broker.shutdown()
