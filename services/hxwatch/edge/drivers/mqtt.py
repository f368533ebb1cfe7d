"""Other devices' MQTT topics: a bare number, or a path into JSON."""

import math
import os
import re
import uuid
from collections import deque

from paho.mqtt.client import topic_matches_sub

from hxwatch.bus.payloads import load_json, number
from hxwatch.bus.session import Message, Session, parse_broker
from hxwatch.core.errors import InputError, excerpt
from hxwatch.core.rigs.section import Section
from hxwatch.edge.drivers.driver import Driver, Readings

_FILTER = re.compile(r"((\+|[^/+#\0]*)/)*(\+|#|[^/+#\0]*)")


def _value(payload: bytes, path: str) -> float | str | None:
    """None where the message simply lacks the path, as when a device sends its values in turns."""
    if not path:
        value = number(payload[:100].decode(errors="replace").strip('"\0 \r\n'))
        return f"{excerpt(payload)} is no number; for JSON, give a path" if math.isnan(value) else value
    try:
        found = load_json(payload)
        for step in re.findall(r"[^.\[\]]+", path):
            found = found[int(step)] if isinstance(found, list) else found[step]
    except InputError:
        return f"{excerpt(payload)} is not JSON"
    except (LookupError, TypeError, ValueError):
        return None
    return number(found)


class Mqtt(Driver):
    device_keys = ("broker",)
    channel_keys = ("topic", "path")
    polled = False

    def configure(self, options: Section, addresses: dict[str, Section]) -> None:
        self._broker = self.context.broker
        if "broker" in options:
            self._broker = parse_broker(os.path.expandvars(options.get("broker", str)), f"{options.path}.broker")
        self._places = {name: (each.get("topic", str), each.get("path", str, "")) for name, each in addresses.items()}
        for name, (topic, _) in self._places.items():
            if not topic or not _FILTER.fullmatch(topic):
                raise addresses[name].error("topic", 'Write a topic like "lab/pump/flow".')
        self._session: Session | None = None
        self._inbox: deque[Message] = deque()

    def open(self, bookmark: str) -> None:
        topics = {topic: 1 for topic, _ in self._places.values()}
        self._session = Session(self._broker, f"hxwatch-device-{uuid.uuid4().hex[:8]}", topics)
        self._session.trouble.quiet = True

    def read(self) -> Readings:
        assert self._session
        if not self._inbox:
            # A retained value may be weeks old, and would be stamped as new.
            self._inbox.extend(message for message in self._session.poll(0.2) if not message.retained)
        if not self._inbox and self._session.trouble.cause:
            raise ConnectionError(f"{self._broker}: {self._session.trouble.cause.partition(';')[0]}")
        readings: dict[str, float | str] = {}
        while self._inbox:
            message = self._inbox[0]
            found = {
                name: value
                for name, (topic, path) in self._places.items()
                if topic_matches_sub(topic, message.topic) and (value := _value(message.payload, path)) is not None
            }
            if found.keys() & readings.keys():
                break  # A second value of a channel is a second sample.
            readings |= found
            self._inbox.popleft()
        return readings

    def close(self) -> None:
        if self._session:
            self._session.close()
