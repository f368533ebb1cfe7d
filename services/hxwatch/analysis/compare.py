"""Did the nanofluid help? The gain by each criterion, with its uncertainty and its caveats."""

import math

import numpy as np
from msgspec import Struct

from hxwatch.analysis.matching import STEP, Doubt, Matcher
from hxwatch.analysis.points import Points, student
from hxwatch.analysis.run import Run
from hxwatch.core.arrays import Bools, Floats
from hxwatch.core.errors import InputError

CRITERIA = {
    "equal_flow": "equal volume flow",
    "equal_reynolds": "equal Re",
    "equal_pumping_power": "equal pumping power",
    "equal_duty": "equal duty",
    "equal_heat_flux": "equal heat flux",
}
LABELS = {"k": "K", "ua": "UA", "alpha": "α", "flow": "Flow", "dp": "ΔP"}


class Gain(Struct):
    """The nanofluid's `quantity` over the base fluid's, less one: a mean over `points` of its points."""

    criterion: str
    quantity: str
    gain: float | None
    gain_u95: float | None
    points: int
    left_out: int
    verdict: str

    def figure(self) -> str:
        return "–" if self.gain is None else f"{self.gain * 100:+.1f} ± {(self.gain_u95 or 0) * 100:.1f} %"


class Comparison(Struct):
    answer: str
    gains: list[Gain]
    notes: list[str]


def _gain(key: tuple[str, str], ratios: Floats, rows: Bools, shifted: list[Floats], least_scatter: float) -> Gain:
    count = int(rows.sum())
    if not count:
        return Gain(*key, None, None, 0, len(rows), "outside the base run's range")
    mean = float(ratios[rows].mean())
    systematic = sum((np.nan_to_num(each - ratios)[rows].mean() / STEP) ** 2 for each in shifted)
    scatter = student(count - 1) * ratios[rows].std(ddof=1) if count > 2 else 0.0
    u95 = math.sqrt(1.96**2 * systematic + max(scatter, 1.96 * least_scatter) ** 2 / count)
    words = (
        ("no measurable change", "more needed", "less needed")
        if key[0] == "equal_duty"
        else ("no measurable gain", "gain", "loss")
    )
    verdict = words[0] if abs(mean) <= u95 else words[1 if mean > 0 else 2]
    return Gain(*key, math.expm1(mean), u95 * math.exp(mean), count, len(rows) - count, verdict)


def _answer(gains: list[Gain]) -> str:
    """By the fairest criterion that the runs allow."""
    for criterion in ("equal_pumping_power", "equal_flow", "equal_heat_flux"):
        for each in gains:
            if each.criterion == criterion and each.gain is not None:
                change = f"{LABELS[each.quantity]} changes by {each.figure()}"
                verdict = each.verdict if each.verdict.startswith("no") else f"a {each.verdict}"
                return f"At {CRITERIA[criterion]} the nanofluid gives {verdict}: {change}."
    return "The runs share no operating range, so they cannot be compared. Repeat one at the other's flows."


def compare(base_run: Run, nano_run: Run, *, same_sensors: bool = True) -> Comparison:
    kinds = base_run.rig.kind, nano_run.rig.kind
    if not kinds[0].conductance or len({(kind.name, kind.conductance) for kind in kinds}) > 1:
        raise InputError("Both rig files must describe the same exchanger, with a flow or a heater's power measured.")
    if abs(kinds[0].area / kinds[1].area - 1) > 1e-6:
        raise InputError("The rig files give different areas, which would pass for a gain. Give both the same one.")
    if lacking := set(kinds[0].essential) - set(kinds[1].channels):
        raise InputError(f"The nanofluid's rig file lacks {', '.join(sorted(lacking))}. Give both the same channels.")
    base, nano = (Points.having(run.rig.kind.conductance, run.rig.kind, run.points) for run in (base_run, nano_run))
    one, other = (kind.dimensions for kind in kinds)
    differing = ", ".join(key for key in one | other if one.get(key) != other.get(key))
    notes = [f"The rig files differ in exchanger.{differing}, and that is part of the result."] * bool(differing)
    for label, points, run in ("base", base, base_run), ("nanofluid", nano, nano_run):
        if not points.size:
            raise InputError(f"The {label} run has no steady point with a K. See why with `hxwatch analyze`.")
        notes += [f"Points of the {label} run left out: {points.describe_left_out()}."] * bool(points.left_out)
        if alarms := sorted({alarm.name for alarm in run.alarms}):
            notes.append(f"The {label} run raised {', '.join(alarms)}, which may bias the result.")
    if kinds[1].drives != ("power", "heat_flux") and f"flow_{kinds[1].test_side}" not in set(kinds[0].inputs):
        raise InputError(f"A comparison needs flow_{kinds[1].test_side} in both runs. Add that channel.")
    with np.errstate(all="ignore"):
        matcher = Matcher(base, nano)
        nominal, shifted = matcher.ratios(Doubt()), [matcher.ratios(each) for each in matcher.sources(same_sensors)]
    scatter = math.hypot(matcher.laws.conductance.misfit, float(nano.scatter(kinds[1].conductance).mean()))
    gains = [_gain(key, *found, [each[key][0] for each in shifted], scatter) for key, found in nominal.items()]
    return Comparison(_answer(gains), gains, notes + _caveats(matcher, gains, same_sensors))


def _caveats(matcher: Matcher, gains: list[Gain], same_sensors: bool) -> list[str]:
    stream = matcher.nano.kind.streams[matcher.side]
    caveats = {
        "The nanofluid's rig file names no particles. Are the two runs swapped?": not stream.mixing,
        "Points that would take the base run's law over 10 % beyond its range are left out.": any(
            g.left_out for g in gains
        ),
        "Both runs are taken to share their sensors, whose constant errors then mostly cancel.": same_sensors,
        "ΔP is not measured in both runs, so it rests on a friction law with a doubtful exponent.": (
            matcher.has_flow and not matcher.has_drop
        ),
        "The viscosity comes from a model; a measured one would narrow the result at equal Re.": (
            matcher.has_flow and stream.mixing and "viscosity" not in stream.measured
        ),
        "Equal Re flatters the more viscous fluid; equal pumping power is the fair test.": matcher.has_flow,
    }
    return [text for text, applies in caveats.items() if applies]
