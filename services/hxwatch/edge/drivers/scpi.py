"""SCPI instruments through PyVISA: scanning loggers and multimeters."""

import re
from typing import Any

import pyvisa

from hxwatch.core.errors import excerpt
from hxwatch.core.rigs.section import Section
from hxwatch.edge.drivers.driver import Driver, Readings

_NUMBER = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*[A-Za-z°#_ ]*\d?W?\s*")
_OVERLOAD = 9e37  # SCPI's infinity is 9.9e37, and its not-a-number 9.91e37.


def _value(answer: str, position: int) -> float | str:
    cells = re.split("[,;]", answer)
    if position > len(cells):
        return f"the answer has {len(cells)} values, and none at position {position}"
    if not (match := _NUMBER.fullmatch(cells[position - 1][:100])):
        return f"{excerpt(cells[position - 1])} is no number"
    return float(match[1]) if abs(float(match[1])) < _OVERLOAD else "overload, or an open sensor"


class Scpi(Driver):
    device_keys = ("resource", "setup", "query", "timeout", "baud", "termination", "visa_library")
    channel_keys = ("query", "position")

    def configure(self, options: Section, addresses: dict[str, Section]) -> None:
        self._resource, self._setup = options.get("resource", str), options.names("setup")
        self._library, ending = options.get("visa_library", str, "@py"), options.get("termination", str, "\n")
        self._settings: dict[str, Any] = {"read_termination": ending, "write_termination": ending}
        self._settings |= {"timeout": options.size("timeout", "s", 5.0) * 1000, "encoding": "latin-1"}
        self._settings |= {"baud_rate": options.integer("baud")} if "baud" in options else {}
        if self._settings["timeout"] > max(25_000, 2 * self.device.interval):
            raise options.error("timeout", "A read this slow would be taken for a hang. Raise `interval` to match it.")
        self._places: dict[str, tuple[str, int]] = {}
        for name, section in addresses.items():
            query = section.get("query", str, options.get("query", str, "READ?"))
            following = 1 + sum(asked == query for asked, _ in self._places.values())
            self._places[name] = query, section.integer("position", following)
        self._instrument: Any = None

    def open(self, bookmark: str) -> None:
        manager = pyvisa.ResourceManager(self._library)
        self._instrument = manager.open_resource(self._resource, open_timeout=3000, **self._settings)
        for command in self._setup:
            self._instrument.write(command)

    def read(self) -> Readings:
        queries = dict.fromkeys(query for query, _ in self._places.values())
        answers = {query: self._instrument.query(query) for query in queries}
        return {name: _value(answers[query], position) for name, (query, position) in self._places.items()}

    def close(self) -> None:
        instrument, self._instrument = self._instrument, None
        if instrument:
            instrument.close()
