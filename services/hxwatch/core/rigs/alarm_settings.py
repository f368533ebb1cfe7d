"""When each alarm is raised, from the rig file's [alarms] and [[limits]]."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from hxwatch.core.quantities import Quantity
from hxwatch.core.rigs.kind import Kind
from hxwatch.core.rigs.section import Section
from hxwatch.core.times import MINUTE, SECOND

SEVERITIES = ("info", "warning", "critical")
ALARMS = (
    *("fouling", "sedimentation", "heat_balance", "sensor", "silent", "limit", "backlog"),
    *("freezing", "flooding", "critical_heat_flux"),
)
MAX_LIMITS = 64


@dataclass(frozen=True)
class AlarmSettings:
    """Raised after `delay` beyond `limit`; cleared once back inside it by `deadband`."""

    limit: float
    deadband: float
    delay: int
    severity: str = "warning"
    enabled: bool = True


@dataclass(frozen=True)
class Limit:
    alarm: str
    subject: str
    quantity: Quantity
    upper: bool
    while_idle: bool
    advice: str
    settings: AlarmSettings


_DEFAULTS = {
    "fouling": AlarmSettings(0.05, 0.02, 3 * MINUTE),
    "sedimentation": AlarmSettings(0.10, 0.03, 5 * MINUTE),
    "heat_balance": AlarmSettings(0.02, 0.008, 10 * MINUTE),
    "sensor": AlarmSettings(math.nan, math.nan, 5 * MINUTE),
    "silent": AlarmSettings(math.nan, math.nan, 2 * MINUTE, "critical"),
    "backlog": AlarmSettings(math.nan, math.nan, 5 * MINUTE, "critical"),
}


def _read(alarms: Section, name: str, default: AlarmSettings, unit: str = "1") -> AlarmSettings:
    has_limit = not math.isnan(default.limit)
    section = alarms.table(name, ("delay", "severity", "enabled", *(("limit", "deadband") if has_limit else ())))
    limit = section.size("limit", unit, default.limit, most=1 if unit == "1" else math.inf)
    return AlarmSettings(
        limit=limit,
        deadband=section.size("deadband", unit, default.deadband * limit / default.limit),
        delay=section.span("delay", default.delay),
        severity=section.choice("severity", SEVERITIES, default.severity),
        enabled=section.get("enabled", bool, True),
    )


def read_alarms(
    top: Section, kind: Kind, quantities: Mapping[str, Quantity]
) -> tuple[dict[str, AlarmSettings], list[Limit]]:
    alarms = top.table("alarms", (*_DEFAULTS, *(hazard.alarm for hazard in kind.hazards)))
    limits = []
    for hazard in kind.hazards:
        quantity = quantities[hazard.quantity]
        default = AlarmSettings(hazard.limit, hazard.deadband, 10 * SECOND, "critical")
        settings = _read(alarms, hazard.alarm, default, quantity.unit)
        limits.append(Limit(hazard.alarm, "", quantity, False, True, hazard.advice, settings))
    keys = ("quantity", "above", "below", "deadband", "delay", "severity", "while_idle", "advice")
    sections = top.tables("limits", keys)
    if len(sections) > MAX_LIMITS:
        raise top.error("limits", f"A rig may have {MAX_LIMITS} limits at most. Remove some.")
    for section in sections:
        for limit in _read_limits(section, quantities[section.choice("quantity", quantities)]):
            if any(limit.subject == other.subject for other in limits):
                raise section.error("quantity", "The same limit stands twice. Remove one.")
            limits.append(limit)
    return {name: _read(alarms, name, default) for name, default in _DEFAULTS.items()}, limits


def _read_limits(section: Section, quantity: Quantity) -> list[Limit]:
    ends = [end for end in ("above", "below") if end in section]
    if not ends:
        raise section.error("above", "A limit needs `above`, `below` or both.")
    limits = []
    for end in ends:
        value = section.quantity(end, quantity.unit)
        settings = AlarmSettings(
            limit=value,
            deadband=section.size("deadband", quantity.unit, 0.5 if quantity.unit == "degC" else abs(value) / 50),
            delay=section.span("delay", 30 * SECOND),
            severity=section.choice("severity", SEVERITIES, "warning"),
        )
        # A stopped rig falls under every lower limit, but being too hot is never normal.
        while_idle = section.get("while_idle", bool, end == "above")
        subject = f"{quantity.name} {end} {quantity.format(value)}"
        advice = section.get("advice", str, "Check the rig, or change the limit in the rig file.")
        limits.append(Limit("limit", subject, quantity, end == "above", while_idle, advice, settings))
    return limits
