"""Lines from an Arduino or an ESP32: CSV, name=value or JSON."""

import math
import re
import time
from collections.abc import Mapping, Sequence

import serial

from hxwatch.bus.payloads import load_json, number
from hxwatch.core.errors import InputError, excerpt
from hxwatch.core.rigs.section import Section
from hxwatch.edge.drivers.driver import Driver, Readings

MAX_LINE = 4096
_PAIR = re.compile(r"(?<![^\s,;|])([A-Za-z_][\w.-]*) ?[=:] ?([^\s,;|]+)")
_FAILED = {"nan", "-nan", "inf", "-inf", "ovf", ""}


class LineParser:
    """`fields` name a CSV line's values in order. A header line that names a wanted column replaces them."""

    def __init__(self, wanted: Sequence[str], fields: Sequence[str]) -> None:
        self._wanted, self._fields = set(wanted), list(fields)

    def parse(self, line: bytes) -> Mapping[str, float]:
        """Values by column, NaN for a failed sensor. Noise and broken lines give none."""
        try:
            text = line.decode().strip()
            if text.startswith("{"):
                return {key: number(value) for key, value in load_json(line).items() if key in self._wanted}
        except (UnicodeDecodeError, InputError):
            return {}
        if pairs := _PAIR.findall(text):
            values = {key: re.sub(r"(?<=\d)(°?[CF]|%)$", "", value) for key, value in pairs if key in self._wanted}
            # A name that comes twice means two lines ran together.
            return {key: number(value) for key, value in values.items()} if len(dict(pairs)) == len(pairs) else {}
        separator = next((mark for mark in ";\t," if mark in text), None)
        cells = [cell.strip() for cell in text.rstrip(";,").split(separator)]
        if self._wanted & set(cells):
            self._fields = cells
            return {}
        values_by_field = {field: cell.replace(",", ".") for field, cell in zip(self._fields, cells, strict=False)}
        used = {field: cell for field, cell in values_by_field.items() if field in self._wanted}
        if len(cells) != len(self._fields) or any(
            math.isnan(number(c)) and c.lower() not in _FAILED for c in used.values()
        ):
            return {}
        return {field: number(cell) for field, cell in used.items()}


class SerialLines(Driver):
    device_keys = ("port", "baud", "fields")
    polled = False

    def configure(self, options: Section, addresses: dict[str, Section]) -> None:
        self._port, self._baud = options.get("port", str), options.integer("baud", 115200)
        wanted = [column for channel in self.channels.values() for column in channel.columns]
        self._parser = LineParser(wanted, options.names("fields") or wanted)
        self._patience = max(10.0, 3 * self.device.interval / 1000)
        self._link: serial.Serial | None = None

    def open(self, bookmark: str) -> None:
        self._link = serial.serial_for_url(self._port, self._baud, timeout=0.1, exclusive=True)
        self._heard_at, self._last_line = time.monotonic(), b""
        # Bytes that come at once belong to a line whose start was missed, and 50.1 must not be read as 0.1.
        self._buffer = self._link.read(1)
        self._broken = bool(self._buffer)

    def read(self) -> Readings:
        assert self._link
        if not re.search(b"[\r\n]", self._buffer):
            self._buffer += self._link.read(min(self._link.in_waiting, MAX_LINE) or 1)
        line, *rest = re.split(b"[\r\n]+", self._buffer, maxsplit=1)
        found: Mapping[str, float] = {}
        if rest:
            found = {} if self._broken or len(line) > MAX_LINE else self._parser.parse(line)
            self._buffer, self._broken, self._last_line = rest[0], False, line or self._last_line
        elif len(line) > MAX_LINE:
            self._buffer, self._broken = b"", True
        readings = {
            name: channel.combined([found[column] for column in channel.columns])
            for name, channel in self.channels.items()
            if all(column in found for column in channel.columns)
        }
        if readings:
            self._heard_at = time.monotonic()
        elif time.monotonic() - self._heard_at > self._patience:
            last = f"the last line was {excerpt(self._last_line)}" if self._last_line else "nothing came"
            raise TimeoutError(f"no reading for {self._patience:g} s ({last}); check baud, fields and interval")
        return readings

    def close(self) -> None:
        if self._link:
            self._link.close()
