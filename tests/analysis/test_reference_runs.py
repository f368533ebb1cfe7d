"""Measured public logs, and simulated runs that another simulator made."""

import csv

import numpy as np
import pytest
from pytest import approx

from hxwatch.analysis.run import Analysis
from hxwatch.core.table import Table
from hxwatch.core.times import HOUR
from hxwatch.logfiles.reader import Log
from hxwatch.logfiles.rig_files import load_rig


def analyse(rig_file, log):
    analysis = Analysis(rig := load_rig(rig_file), [Log(log, rig)])
    return Table.concat(analysis.results()), analysis.run


def columns(path, *names):
    with path.open() as file:
        return np.array([[float(row[name] or "nan") for name in names] for row in csv.DictReader(file)]).T


def test_the_solar_plant_agrees_with_its_authors(reference):
    results, run = analyse(reference / "data/solar-plant.toml", reference / "data/solar-plant.csv")
    (theirs,) = columns(reference / "data/solar-plant.csv", "Pth_hx_p") * 1000
    assert (run.rows, run.alarms) == (3601, [])
    assert results["duty_hot"][theirs > 50e3] == approx(theirs[theirs > 50e3], rel=0.02)


def test_its_bad_meter_is_a_heat_balance_and_no_fouling(reference):
    _, run = analyse(reference / "data/solar-plant-bad-meter.toml", reference / "data/solar-plant.csv")
    assert [alarm.name for alarm in run.alarms] == ["heat_balance"]


def test_the_magnets_transients_give_few_ks_and_no_alarm(reference):
    results, run = analyse(reference / "data/magnet-cooling.toml", reference / "data/magnet-cooling.csv")
    assert (run.rows, run.alarms) == (4037, []) and np.isnan(results["k"]).mean() > 0.5


@pytest.mark.parametrize(
    ("case", "right"),
    [
        ("plate-clean", set()),
        ("plate-fouling", {"fouling"}),
        ("plate-settling", {"sedimentation"}),
        ("pipe-settling-and-fouling", {"fouling", "sedimentation"}),
        ("pipe-probe-drift", {"heat_balance"}),
    ],
)
def test_a_case_raises_its_alarms_in_time_and_is_sized(reference, case, right):
    folder = reference / "cases" / case
    _, run = analyse(folder / "rig.toml", folder / "log.csv.gz")
    hours, loss, resistance, suspended = columns(
        folder / "truth.csv", "hours", "k_loss", "fouling_resistance", "suspended_fraction"
    )
    raised = {alarm.name: (alarm.raised_at - run.start) / HOUR for alarm in run.alarms}
    assert raised.keys() == right and len(run.alarms) == len(right)
    assert (
        np.interp(raised.get("fouling", 0), hours, loss) < 0.12
        and np.interp(raised.get("sedimentation", 0), hours, suspended) > 0.8
    )
    assert run.latest["suspended_fraction"] == approx(suspended[-1], abs=0.03)
    assert "fouling" not in right or run.latest["fouling_resistance"] == approx(resistance[-1], rel=0.2)
