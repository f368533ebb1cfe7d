"""Rigs and logs to test on."""

import numpy as np

from hxwatch.core.monitor import Monitor
from hxwatch.core.rigs.rig import parse_rig
from hxwatch.core.table import Table
from hxwatch.logfiles.csv_output import as_csv

START = 1_772_409_600_000  # 2026-03-02T00:00:00Z
WATER = """
id = "rig"
kind = "generic"
hot = { fluid = "water" }
cold = { fluid = "water" }

[exchanger]
area = "0.23 m^2"
duty_from = "hot"

[channels]
t_hot_in = { unit = "degC", accuracy = "0.15 K" }
t_hot_out = { unit = "degC", accuracy = "0.15 K" }
t_cold_in = { unit = "degC", accuracy = "0.15 K" }
t_cold_out = { unit = "degC", accuracy = "0.15 K" }
flow_hot = { unit = "L/min", accuracy = "2 %" }
flow_cold = { unit = "L/min", accuracy = "2 %" }
"""
READING = {
    "t_hot_in": 60.1,
    "t_hot_out": 40.1,
    "t_cold_in": 20.2,
    "t_cold_out": 40.2,
    "flow_hot": 2.0,
    "flow_cold": 2.0,
}
K_OF_READING = 598.8


def water(more="", **replacements):
    text = WATER + more
    for old, new in replacements.items():
        text = text.replace(old, new)
    return parse_rig(text)


def results(rig, **reading):
    """Of one sample."""
    return Monitor(rig).step(Table.from_rows([{"time": START, **reading}])).thermal.row(0)


def steady(minutes, interval=1000, start=START, noise=1.0, seed=0, **changes):
    """`READING`, with 0.03 K and 1 % of noise. A change is a value, or an array with one for each sample."""
    time, rng = np.arange(start, start + minutes * 60_000, interval), np.random.default_rng([seed, start])
    columns = {}
    for name, value in (READING | changes).items():
        scatter = noise * rng.standard_normal(len(time))
        columns[name] = value + 0.03 * scatter if name.startswith("t_") else value * (1 + 0.01 * scatter)
    return Table(time, columns)


def raised(output):
    return [(change.alarm.name, change.alarm.subject) for change in output.alarms if change.change == "raised"]


def write_log(path, table):
    path.write_text("".join(as_csv([table], list(table.columns))))
    return path


def wired_to_modbus(text, port):
    """The rig file, reading its channels at 10 Hz from `hxwatch simulator --modbus`."""
    for n, name in enumerate(parse_rig(text).channels):
        text = text.replace(f"{name} = {{", f'{name} = {{ device = "plc", register = {2 * n},')
    device = f'driver = "modbus-tcp", host = "127.0.0.1", port = {port}, type = "float32", interval = "0.1 s"'
    return f"devices.plc = {{ {device} }}\n{text}"
