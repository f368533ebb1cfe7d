"""The demo's rigs: a kind's template with a nanofluid, and with delays short enough to watch."""

import tomllib
from typing import Any

from hxwatch.core.rigs.kinds import KINDS
from hxwatch.core.rigs.rig import Rig, build_rig
from hxwatch.core.rigs.section import Section
from hxwatch.core.rigs.templates import template
from hxwatch.simulator.faults import possible_faults

_ALARMS = ("fouling", "sedimentation", "heat_balance", "sensor")


def nanofluid_rig(kind: str, **changes: Any) -> Rig:
    document = tomllib.loads(template(Section({"--kind": kind}, "", None).choice("--kind", KINDS)))
    liquid = document.get("hot") or document["liquid"]
    liquid.setdefault("particles", {"material": "Al2O3", "volume_fraction": "0.7 %"})
    if kind == "plate":
        liquid |= {"fluid": "glycerol-water", "mass_fraction": "20 %"}
    if "dp_hot" in KINDS[document["kind"]].optional:
        document["channels"]["dp_hot"] = {"unit": "kPa", "accuracy": "2 %"}
    document["channels"]["transmittance"] = {"unit": "1", "accuracy": "0.005"}
    return build_rig(document | changes)


def demo_rigs(kind: str) -> list[tuple[Rig, list[str]]]:
    """A healthy rig, and one for each slow fault that the kind can have."""
    quick = {"steady": {"window": "12 s"}, "baseline": {"duration": "8 h"}}
    quick_alarms = {"alarms": {name: {"delay": "20 s"} for name in _ALARMS}}
    slow: list[list[str]] = [[name] for name in ("fouling", "settling") if name in possible_faults(nanofluid_rig(kind))]
    return [
        (
            nanofluid_rig(kind, id=f"loop-{letter.lower()}", name=f"Simulated loop {letter}", **quick, **quick_alarms),
            faults,
        )
        for letter, faults in zip("ABC", [[], *slow], strict=False)
    ]
