"""Results depend neither on how samples were batched nor on where the state was saved."""

import functools
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hxwatch.core.monitor import Monitor
from hxwatch.core.table import Table
from hxwatch.core.times import HOUR, MINUTE
from hxwatch.simulator.demo import nanofluid_rig
from hxwatch.simulator.faults import Fault
from hxwatch.simulator.plant import Plant
from tests.harness.rigs import START

RIG = nanofluid_rig("plate", baseline={"duration": "90 min"}, limits=[{"quantity": "t_hot_in", "above": "54 degC"}])
ROWS = 8 * 360


@functools.cache
def samples():
    faults = [Fault("fouling", START + 2 * HOUR, HOUR, 0.2), Fault("settling", START + 2 * HOUR, HOUR, 0.3)]
    faults += [
        Fault("pump_stop", START + 5 * HOUR, end=START + 320 * MINUTE),
        Fault("stuck_probe", START + 7 * HOUR, channel="t_cold_in"),
    ]
    table = Plant(RIG, 1, faults).sample(START, ROWS, 10_000)
    table["flow_cold"][np.arange(ROWS) % 3 == 1] = np.nan
    return Table(table.time + 20 * MINUTE * (np.arange(ROWS) > 1500), table.columns)


@functools.cache
def run(cuts=()):
    monitor, outputs, assessment = Monitor(RIG), [], None
    edges = [0, *(row for row, _ in cuts), ROWS]
    for start, end, restart in zip(edges, edges[1:], [*(restart for _, restart in cuts), False], strict=False):
        outputs.append(monitor.step(samples().take(slice(start, end))))
        if restart:
            recent, changed = monitor.save()
            monitor = Monitor(RIG, recent, assessment := changed or assessment)
    tables = {
        name: Table.concat(getattr(each, name) for each in outputs).latest() for name in ("thermal", "health", "points")
    }
    return tables, [change for each in outputs for change in each.alarms]


def assert_same_as_in_one_batch(cuts):
    (expected, alarms), (found, found_alarms) = run(), run(cuts)
    assert {change.alarm.name for change in alarms} == {"fouling", "sedimentation", "sensor", "limit"}
    assert found_alarms == alarms
    for name, table in expected.items():
        assert found[name].time.tolist() == table.time.tolist()
        for field, column in table.columns.items():
            if column.dtype == object:
                assert found[name][field].tolist() == column.tolist(), (name, field)
            else:
                np.testing.assert_allclose(found[name][field], column, rtol=1e-6, atol=1e-9, err_msg=f"{name}.{field}")


@settings(max_examples=25)
@given(st.dictionaries(st.integers(1, ROWS - 1), st.booleans(), min_size=1, max_size=25))
def test_any_batching_and_any_restart(cuts):
    assert_same_as_in_one_batch(tuple(sorted(cuts.items())))


def test_sample_by_sample():
    assert_same_as_in_one_batch(tuple((row, row % 50 == 0) for row in range(500, 1000)))


@pytest.mark.parametrize("kind", ["plate", "evaporator", "radiator", "reflux-tube", "pool-boiling"])
@settings(max_examples=settings().max_examples // 10)
@given(st.randoms(use_true_random=True))
def test_wild_stretches_of_readings_trip_nothing(kind, random):
    rig = nanofluid_rig(kind, baseline={"duration": "30 min"})
    table = Plant(rig).sample(START, 900, 10_000)
    for _ in range(random.randint(1, 6)):
        column, start = table[random.choice(list(rig.channels))], random.randrange(900)
        stretch = slice(start, start + random.choice([1, 20, 200, 900]))
        column[stretch] = column[stretch] * random.choice([0, -1, 1e-9, 0.7, 1.3, 1e9, np.nan]) + random.choice(
            [0, 0, 1]
        )
    output = Monitor(rig).step(table)
    assert len(output.thermal) == 900 and not any(
        re.search(r"\b(nan|inf)\b", each.alarm.message) for each in output.alarms
    )
