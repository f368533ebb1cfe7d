"""Modbus TCP and RTU: input and holding registers."""

import logging
import struct
import threading
from abc import abstractmethod
from collections import defaultdict
from collections.abc import Sequence
from typing import ClassVar, NamedTuple

from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusIOException

from hxwatch.core.rigs.section import Section
from hxwatch.edge.drivers.driver import Driver, Readings

TYPES = {"int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q"}
TYPES |= {"float32": "f", "float64": "d"}
ORDERS = ("ABCD", "CDAB", "BADC", "DCBA")
_TABLES = ("holding", "input")
_MOST_PER_READ = 125
_EXCEPTIONS = {1: "it lacks this table", 2: "it has no such register"}
_GATEWAY_FAILURES = (10, 11)
# Devices on one RS-485 line take turns, and share its port.
_LINES: dict[str, threading.Lock] = defaultdict(threading.Lock)


class Register(NamedTuple):
    unit: int
    table: str
    address: int
    length: int
    type: str
    order: str
    channel: str


def decode(words: Sequence[int], kind: str, order: str) -> float | str:
    """`order` spells a 32-bit value's bytes as they arrive, with A the most significant.

    >>> round(decode([0x077A, 0x429B], "float32", "CDAB"), 4)
    77.5146
    """
    packed = struct.pack(
        f"{'<' if order in ('BADC', 'DCBA') else '>'}{len(words)}H", *words[:: -1 if order[0] in "CD" else 1]
    )
    value = float(struct.unpack(f">{TYPES[kind]}", packed)[0])
    if kind.startswith("float") and value != 0 and not 1e-15 < abs(value) < 1e15:
        return f"{value:.2g} is no plausible value; try another byte_order than {order}"
    return value


def plan_reads(registers: Sequence[Register]) -> list[list[Register]]:
    """Neighbours share a read. A gap does not, since a device may refuse the addresses in it."""
    reads: list[list[Register]] = []
    for register in sorted(registers):
        read = reads[-1] if reads else None
        if (
            read
            and read[0][:2] == register[:2]
            and register.address <= max(each.address + each.length for each in read)
            and register.address + register.length - read[0].address <= _MOST_PER_READ
        ):
            read.append(register)
        else:
            reads.append([register])
    return reads


class _Modbus(Driver):
    device_keys: ClassVar[tuple[str, ...]] = ("unit_id", "timeout", "table", "type", "byte_order")
    channel_keys = ("register", "unit_id", "table", "type", "byte_order")

    def configure(self, options: Section, addresses: dict[str, Section]) -> None:
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # It logs every failure; the edge logs the first.
        self._timeout = options.size("timeout", "s", 1.0)
        unit, table = (options.integer("unit_id", 1, least=0, most=255), options.choice("table", _TABLES, "holding"))
        usual_type, order = (options.choice("type", TYPES, "int16"), options.choice("byte_order", ORDERS, "ABCD"))
        registers = []
        for name, section in addresses.items():
            kind = section.choice("type", TYPES, usual_type)
            count = struct.calcsize(TYPES[kind]) // 2
            registers.append(
                Register(
                    unit=section.integer("unit_id", unit, least=0, most=255),
                    table=section.choice("table", _TABLES, table),
                    address=section.integer("register", least=0, most=65536 - count),
                    length=count,
                    type=kind,
                    order=section.choice("byte_order", ORDERS, order),
                    channel=name,
                )
            )
        self._reads = plan_reads(registers)
        self._client = self._make_client(options)

    @abstractmethod
    def _make_client(self, options: Section) -> ModbusTcpClient | ModbusSerialClient: ...

    def read(self) -> Readings:
        if not self._client.connect():
            raise ConnectionError(f"cannot connect to {self._client.comm_params.host}")
        readings: dict[str, float | str] = {}
        silent: set[int] = set()
        for registers in self._reads:
            unit = registers[0].unit
            try:
                if unit not in silent:
                    readings |= self._read(registers)
            except ModbusIOException:
                silent.add(unit)
                self.close()  # A late answer must not be taken for the next one.
        if silent and not readings:
            raise TimeoutError(f"no answer within {self._timeout:g} s; check the unit_id and the line")
        return {name: readings.get(name, "its unit does not answer") for name in self.channels}

    def _read(self, registers: list[Register]) -> dict[str, float | str]:
        first = registers[0]
        count = max(each.address + each.length for each in registers) - first.address
        request = self._client.read_input_registers if first.table == "input" else self._client.read_holding_registers
        try:
            answer = request(first.address, count=count, device_id=first.unit)
        except (ConnectionException, ConnectionError):  # Many devices close a connection that has been idle.
            self.close()
            answer = request(first.address, count=count, device_id=first.unit)
        if answer.isError() and answer.exception_code in _GATEWAY_FAILURES:
            raise ModbusIOException("the gateway cannot reach the unit")
        if not answer.isError() and len(answer.registers) == count:
            return {
                each.channel: decode(
                    answer.registers[each.address - first.address :][: each.length], each.type, each.order
                )
                for each in registers
            }
        if len(registers) > 1:  # One wrong address must not cost its neighbours.
            return {name: value for each in registers for name, value in self._read([each]).items()}
        cause = _EXCEPTIONS.get(answer.exception_code, f"code {answer.exception_code}")
        return {first.channel: f"the device refuses {first.table} register {first.address}: {cause}"}

    def close(self) -> None:
        self._client.close()  # type: ignore[no-untyped-call]


class ModbusTcp(_Modbus):
    device_keys = ("host", "port", *_Modbus.device_keys)

    def _make_client(self, options: Section) -> ModbusTcpClient:
        port = options.integer("port", 502, most=65535)
        return ModbusTcpClient(options.get("host", str), port=port, timeout=self._timeout, retries=0)


class ModbusRtu(_Modbus):
    device_keys = ("port", "baud", "parity", "stop_bits", *_Modbus.device_keys)

    def _make_client(self, options: Section) -> ModbusSerialClient:
        self._port = options.get("port", str)
        users = [device for device in self.context.rig.devices.values() if device.options.get("port") == self._port]
        self._shared = len(users) > 1
        return ModbusSerialClient(
            self._port,
            baudrate=options.integer("baud", 9600),
            parity=options.choice("parity", ("none", "even", "odd"), "none")[0].upper(),
            stopbits=options.integer("stop_bits", 1, most=2),
            timeout=self._timeout,
            retries=0,
        )

    def read(self) -> Readings:
        with _LINES[self._port]:
            try:
                return super().read()
            finally:
                if self._shared:
                    self.close()
