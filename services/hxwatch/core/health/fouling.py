"""Fouling: a resistance that the clean rig did not have, and that no sensor can account for."""

import math

import numpy as np
from msgspec import Struct, field

from hxwatch.core.arrays import Bools, Column, Floats, hold
from hxwatch.core.health.alarms import AlarmBook
from hxwatch.core.health.balance import Balance, beyond_sensors
from hxwatch.core.health.baseline import MOST_IMBALANCE, Baseline, Deviation
from hxwatch.core.health.forecast import Trend
from hxwatch.core.health.learning import Learning
from hxwatch.core.health.regime import Judged
from hxwatch.core.health.tracker import Tracked, Tracker
from hxwatch.core.health.windows import Windows
from hxwatch.core.quality import Quality
from hxwatch.core.rigs.evaluation import Evaluation
from hxwatch.core.rigs.rig import Rig

BASELINE_STATES = {
    "learning": "Learning the clean baseline; fouling is not judged yet.",
    "ready": "Within the operating range of the clean baseline.",
    "far": "Far from the operating points of the clean baseline, so only a larger loss would show.",
    "in_doubt": "A sensor is in doubt, so fouling is not judged.",
}
_WANDER = 0.004
_DETECTION_SIGMAS = 3.0
_PARTICLE_EFFECT = 1.5  # σ of ln K per unit of volume fraction lost, beyond what the property models say


class Fouling(Struct, dict=True):
    """Resistances are in units of the baseline's mean 1/K, so that they outlast a corrected area.

    `held` keeps the last values that were measured with sound sensors.
    """

    learning: Learning = field(default_factory=Learning)
    balance: Balance = field(default_factory=Balance)
    deposit: Tracker = field(default_factory=Tracker)
    drops: dict[str, Tracker] = {}
    trend: Trend = field(default_factory=Trend)
    held: dict[str, float] = {}

    def _baseline(self, rig: Rig) -> Baseline | None:
        """Fitted once the learning is done, and again after a restart. It is not saved."""
        if self.learning.done and "fitted" not in vars(self):
            vars(self)["fitted"] = Baseline(rig.kind, self.learning.points)
        baseline: Baseline | None = vars(self).get("fitted")
        return baseline if baseline and "conductance" in baseline.fits else None

    def _hold(self, name: str, values: Floats, rows: Bools) -> Floats:
        held = hold(np.where(rows, values, np.nan), self.held.get(name, math.nan))
        self.held[name] = float(held[-1])
        return held

    def check(
        self,
        book: AlarmBook,
        rig: Rig,
        windows: Windows,
        judged: Judged,
        out: Evaluation,
        suspended: Floats,
        sound: Bools,
    ) -> dict[str, Column]:
        """The health results for each window. `sound` marks those with no known sensor fault."""
        usable = judged.steady & sound & ~(np.abs(out["imbalance"]) > MOST_IMBALANCE)
        measurable = usable & (out.quality == Quality.OK)
        learned = self.learning.learn(windows, judged, suspended, measurable, rig.baseline_duration)
        baseline, nothing = self._baseline(rig), np.full(len(windows), np.nan)
        if baseline is None:
            self.balance.check(
                book, rig, windows, judged, out, sound, Tracked(nothing, nothing), nothing, None, suspended
            )
            return {"baseline": np.full(len(windows), "learning", object)}
        deviations = baseline.compare(windows.by_name(windows.mean), judged.errors, out)
        clean = np.where(learned & ~judged.stopped, deviations["conductance"].clean, np.nan)
        level = clean / baseline.conductance
        deposit = self._follow_deposit(rig, windows, deviations["conductance"], level, suspended, measurable)
        shift = self.balance.follow(windows, deviations.get("balance"), usable & learned)
        apparent = 1 - 1 / (1 + deposit.value * level)
        in_doubt = ~sound | self.balance.check(
            book, rig, windows, judged, out, sound, shift, apparent, baseline, suspended
        )
        trusted = measurable & learned & ~in_doubt
        resistance, sigma = (
            self._hold("resistance", deposit.value, trusted),
            self._hold("sigma", deposit.sigma, trusted),
        )
        present = self._hold("level", level, trusted)
        cleanliness = 1 / (1 + resistance * present)
        spread = sigma * present * cleanliness**2
        limit = rig.alarms["fouling"].limit
        health: dict[str, Column] = {
            "ua_clean" if rig.kind.conductance == "ua" else "k_clean": clean,
            "cleanliness": cleanliness,
            "cleanliness_u95": 1.96 * spread,
            "detection_limit": _DETECTION_SIGMAS * sigma * present,
            "balance_shift": shift.value,
            "balance_shift_u95": 1.96 * shift.sigma,
            **self._follow_drops(windows, deviations, judged.steady & sound & learned),
            **self.trend.extend(
                windows.end, np.where(trusted, resistance, np.nan), limit / (1 - limit) / present, "fouling"
            )[0],
        }
        health["ua_clean_u95" if rig.kind.conductance == "ua" else "k_clean_u95"] = (
            1.96 * deviations["conductance"].bias * clean
        )
        if rig.kind.conductance != "ua":
            # The sensors' constant errors cancel in the cleanliness, but still scale the resistance.
            scale = self._hold("scale", out[f"{rig.kind.conductance}_u95"] / out[rig.kind.conductance], trusted)
            health["fouling_resistance"] = resistance / baseline.conductance
            health["fouling_resistance_u95"] = np.hypot(1.96 * sigma, resistance * scale) / baseline.conductance
        far = ~judged.stopped & (baseline.far(out) | (health["detection_limit"] > limit))
        health["baseline"] = np.select([~learned, in_doubt, far], ["learning", "in_doubt", "far"], "ready").astype(
            object
        )
        health["fouling_forecast"] = np.where(learned, health["fouling_forecast"], np.array(None))
        unexplained: Bools = np.ones(len(windows), bool)
        if balance := deviations.get("balance"):
            unexplained = beyond_sensors(rig, out, Tracked(1 - cleanliness, spread), shift, balance.value)
        self._alarm(book, rig, windows, health, trusted, unexplained, resistance, present)
        return health

    def _follow_deposit(
        self, rig: Rig, windows: Windows, deviation: Deviation, level: Floats, suspended: Floats, rows: Bools
    ) -> Tracked:
        lost = rig.kind.streams[rig.kind.test_side].volume_fraction * np.abs(1 - suspended)
        measured = np.where(rows, np.expm1(-deviation.value), np.nan)
        per_log = (1 + measured) / level
        bias = np.hypot(deviation.bias, _PARTICLE_EFFECT * lost)
        return self.deposit.follow(windows.end, measured / level, deviation.scatter * per_log, bias * per_log, _WANDER)

    def _follow_drops(self, windows: Windows, deviations: dict[str, Deviation], rows: Bools) -> dict[str, Floats]:
        ratios = {}
        for side in ("hot", "cold"):
            if drop := deviations.get(f"dp_{side}"):
                tracker, measured = self.drops.setdefault(side, Tracker()), np.where(rows, drop.value, np.nan)
                logarithm, sigma = tracker.follow(windows.end, measured, drop.scatter, drop.bias, 2 * _WANDER)
                ratios[f"dp_ratio_{side}"] = np.exp(logarithm)
                ratios[f"dp_ratio_{side}_u95"] = 1.96 * sigma * np.exp(logarithm)
        return ratios

    def _alarm(
        self,
        book: AlarmBook,
        rig: Rig,
        windows: Windows,
        health: dict[str, Column],
        trusted: Bools,
        unexplained: Bools,
        resistance: Floats,
        level: Floats,
    ) -> None:
        settings, loss = rig.alarms["fouling"], 1 - health["cleanliness"]
        on = trusted & unexplained & (loss > np.maximum(settings.limit, health["detection_limit"]))
        # The same deposit costs less K at a low flow, which must not clear the alarm.
        worst = np.fmax(level, self._hold("level_in_alarm", level, on))
        off = trusted & (1 - 1 / (1 + resistance * worst) < settings.limit - settings.deadband)
        book.scan(
            *("fouling", "", settings, windows.end),
            spans=windows.duration,
            on=on,
            off=off,
            message=lambda row: _message(rig, {name: column[row] for name, column in health.items()}),
        )


def _message(rig: Rig, health: dict[str, float]) -> str:
    loss = rig.quantities["cleanliness"].format(1 - health["cleanliness"], health["cleanliness_u95"])
    evidence = [f"{rig.quantities[rig.kind.conductance].label} is {loss} under its clean value at this operating point"]
    if "balance_shift" in rig.quantities:
        evidence.append("the heat balance does not account for it")
    for side in ("hot", "cold"):
        rise = health.get(f"dp_ratio_{side}", math.nan) - 1
        if rise > health.get(f"dp_ratio_{side}_u95", math.nan):
            evidence.append(f"the {side} side's ΔP is up {rise * 100:.0f} %")
    caveats = ""
    if "balance_shift" not in rig.quantities:
        caveats += " With no heat balance, a drifting sensor would look the same."
    if rig.kind.streams[rig.kind.test_side].mixing and not rig.stability.channel:
        caveats += " With no stability channel, particles lost from the fluid would look the same."
    return f"{'; '.join(evidence)}.{caveats} Clean the surface, then mark the rig as cleaned."
