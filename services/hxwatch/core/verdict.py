"""A rig's health in one sentence."""

from collections.abc import Sequence
from typing import NamedTuple

from hxwatch.core.health.alarms import Alarm
from hxwatch.core.health.fouling import BASELINE_STATES
from hxwatch.core.quality import REASONS
from hxwatch.core.table import Row

TITLES = {
    "fouling": "Fouling",
    "sedimentation": "Particles settling",
    "heat_balance": "Heat balance off",
    "sensor": "Sensor fault",
    "silent": "No data",
    "limit": "Limit passed",
    "backlog": "Data backing up",
    "freezing": "Risk of freezing",
    "flooding": "Near flooding",
    "critical_heat_flux": "Near burn-out",
}


class Verdict(NamedTuple):
    """`level` is "ok", "idle", or the severity of the gravest alarm."""

    level: str
    title: str
    sentence: str


def verdict(state: Row, alarms: Sequence[Alarm]) -> Verdict:
    """`alarms` are the active ones, the gravest first."""
    if alarms:
        title = ", ".join(dict.fromkeys(TITLES[alarm.name] for alarm in alarms)).capitalize()
        return Verdict(alarms[0].severity, title, alarms[0].message.split(". ")[0].rstrip(".") + ".")
    if not state:
        return Verdict("idle", "Waiting", "No reading has arrived yet.")
    quality = state.get("quality", "ok")
    if quality != "ok":
        return Verdict("idle", quality.capitalize(), REASONS[quality])
    baseline = state.get("baseline", "ready" if "regime" in state else None)
    if baseline is None:
        return Verdict("ok", "Running", "Health follows once a minute of readings is in.")
    if baseline != "ready":
        return Verdict("ok", "Learning" if baseline == "learning" else "Running", BASELINE_STATES[baseline])
    known = {"cleanliness": "{:.0f} % clean", "suspended_fraction": "{:.0f} % of the particles suspended"}
    findings = [text.format(state[name] * 100) for name, text in known.items() if name in state]
    return Verdict("ok", "Healthy", f"No alarm{': ' if findings else ''}{' and '.join(findings)}.")
