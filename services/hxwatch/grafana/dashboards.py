"""What stands on each dashboard."""

from collections.abc import Sequence

from hxwatch.core.quantities import QUANTITIES, STATUS
from hxwatch.core.rigs.kind import Kind
from hxwatch.core.rigs.kinds import KINDS
from hxwatch.core.rigs.kinds.generic import SIDES, Generic
from hxwatch.core.verdict import LEVELS
from hxwatch.grafana.layout import Section, dashboard
from hxwatch.grafana.panels import (
    JUST_NOW,
    OF_RIG,
    Json,
    override,
    panel,
    scaled,
    scatter,
    sized,
    steps,
    target,
    tile,
    trend,
    unit_of,
)

_GONE = "Processor silent"
_AGE_COLOURS = steps((None, "text"), (60, "orange"), (600, "red"))
_STATES = {"ok": ("✓ OK", "text"), "idle": ("○ Idle", "text"), "info": ("ⓘ Notice", "blue")}
_STATES |= {"warning": ("▲ Warning", "orange"), "critical": ("◆ Critical", "red")}
_LEVEL_WORDS = [
    {
        "type": "value",
        "options": {str(n): {"text": _STATES[x][0], "color": _STATES[x][1], "index": n} for n, x in enumerate(LEVELS)},
    }
]
_PLOTTED_TOGETHER = {
    "Duties": ("duty", "duty_hot", "duty_cold"),
    "Heat flux and its parts": ("heat_flux", "flux_evaporation", "flux_quenching", "flux_convection"),
    "Gas velocity and its limit": ("gas_velocity", "flooding_velocity"),
    "α, measured and by the fit": ("alpha", "alpha_fitted"),
}


def _now(field: str) -> str:
    expression = scaled(f'last("{field}")', QUANTITIES[field]) if field in QUANTITIES else f'last("{field}")'
    return f'SELECT {expression} AS "Now" FROM "status" WHERE {OF_RIG} AND {JUST_NOW}'


def _header() -> list[Json]:
    state = {"mappings": _LEVEL_WORDS, "noValue": _GONE, "thresholds": steps((None, "red"))}
    age = {"unit": "s", "decimals": 0, "noValue": _GONE, "thresholds": _AGE_COLOURS}
    return [
        tile("State", "The severity of the gravest active alarm.", _now("level"), state),
        sized(
            tile("Verdict", "The rig's health in one sentence.", _now("verdict"), {"noValue": _GONE}, text=True), 16, 4
        ),
        tile("Data age", "Time since the last reading came.", _now("age"), age),
    ]


def _status_table(title: str, description: str, columns: dict[str, str], overrides: Sequence[Json]) -> Json:
    selected = ", ".join(f'last("{field}") AS "{heading}"' for field, heading in columns.items())
    query = f'SELECT {selected} FROM "status" WHERE {OF_RIG} AND {JUST_NOW} GROUP BY "rig"'
    link = {"title": "Fouling and stability", "url": "/d/hxwatch-health?var-rig=${__value.text}&${__url_time_range}"}
    overrides = [override("rig", {"displayName": "Rig", "links": [link], "custom.width": 170}), *overrides]
    built = panel(
        "table",
        title,
        description,
        [target(query, as_table=True)],
        {"unit": "none", "noValue": "–"},
        {"showHeader": True},
        overrides,
    )
    return sized(built, 24, 8) | {"transformations": [{"id": "organize", "options": {"excludeByName": {"Time": True}}}]}


def _overview() -> Json:
    coloured = {"custom.cellOptions": {"type": "color-text"}, "custom.width": 120}
    columns = {"level": "State", "verdict": "Verdict", "cleanliness": "Cleanliness", "suspended_fraction": "Suspended"}
    rigs = _status_table(
        "Rigs",
        "Every rig that a processor reported on in the last minute. A silent rig shows its age, and no estimates.",
        columns | {"age": "Data age", "active_alarms": "Active alarms"},
        [
            override("State", coloured | {"mappings": _LEVEL_WORDS}),
            *(
                override(name, {"unit": "percentunit", "decimals": 1, "custom.width": 120})
                for name in ("Cleanliness", "Suspended")
            ),
            override("Data age", coloured | {"unit": "s", "decimals": 0, "thresholds": _AGE_COLOURS}),
            override("Active alarms", coloured | {"thresholds": steps((None, "text"), (1, "orange"))}),
        ],
    )
    pulse: Json = {"noValue": _GONE, "thresholds": steps((None, "red"), (1, "text"))}
    pulse |= {
        "mappings": [{"type": "range", "options": {"from": 1, "to": None, "result": {"text": "✓ Running", "index": 0}}}]
    }
    processor = tile(
        "Processor",
        "Whether it has written in the last minute.",
        f'SELECT count("level") FROM "status" WHERE {JUST_NOW}',
        pulse,
    )
    query = f'SELECT "rig", "name", "change", "message" FROM "alarms" WHERE {OF_RIG} AND $timeFilter'
    query += " ORDER BY time DESC LIMIT 100"
    narrow = [override(name, {"custom.width": 160}) for name in ("Time", "rig", "name", "change")]
    log = panel(
        "table",
        "Alarm log",
        "The last changes of alarms.",
        [target(query, as_table=True)],
        {"unit": "none"},
        {"showHeader": True},
        narrow,
    )
    trends = [trend(QUANTITIES[name].label, [name], by_rig=True) for name in ("cleanliness", "suspended_fraction")]
    return dashboard(
        "overview", "Overview", [Section("", [sized(processor, 24, 3), rigs, *trends, sized(log, 24, 8)])], many=True
    )


def _result_trends(names: Sequence[str], source: str = "health") -> list[Json]:
    panels = []
    for name in names:
        title, group = next(((t, g) for t, g in _PLOTTED_TOGETHER.items() if g[0] == name and g[1] in names), ("", ()))
        if title or not any(name in group[1:] and group[0] in names for group in _PLOTTED_TOGETHER.values()):
            panels.append(
                trend(title or QUANTITIES[name].label, group or [name], source=source, band=QUANTITIES[name].uncertain)
            )
    return panels


def _temperatures(kind: type[Kind], source: str) -> list[Json]:
    probes = [name for name in kind.channel_names() if QUANTITIES[name].unit == "degC"]
    return [trend("Temperatures", probes, source=source)] if probes else []


def _each_sample(kind: type[Kind]) -> Section:
    panels = [*_result_trends(kind.results[:1], "thermal"), *_temperatures(kind, "readings")]
    return Section("Each sample, for ranges up to a few hours", panels, collapsed=True)


def _loop() -> Json:
    panels = [
        *_header(),
        *(sized(each, 8, 8) for each in _result_trends(("k", "effectiveness", "ntu"))),
        *_temperatures(Generic, "health"),
        trend("Flows", [f"mass_flow_{side}" for side in SIDES]),
        *(sized(each, 8, 8) for each in _result_trends(("duty", "duty_hot", "duty_cold", "imbalance", "ua"))),
    ]
    points = [scatter("ε against NTU", "ntu", "effectiveness")]
    points += [scatter(f"Nu against Re, {side} side", f"reynolds_{side}", f"nusselt_{side}") for side in SIDES]
    sections = [
        Section("", panels),
        Section("Steady points", [sized(each, 8, 9) for each in points]),
        _each_sample(Generic),
    ]
    return dashboard(
        "loop", "Loop", sections, kinds=[name for name, kind in KINDS.items() if issubclass(kind, Generic)]
    )


def _of_kind(kind: type[Kind]) -> Json:
    """Any other kind's dashboard lists what its class declares."""
    flows = [f"mass_{name}" for name in kind.drives if name.startswith("flow_")]
    results = kind.results or ("suspended_fraction", "stability_drift", "transmittance", "batch_age")
    panels = [*_header(), *_result_trends(results), *_temperatures(kind, "health"), *_result_trends(flows)]
    sections = [Section("", panels), *([_each_sample(kind)] if kind.results else [])]
    return dashboard(kind.name, kind.name.replace("-", " ").capitalize(), sections, kinds=[kind.name])


def _forecast(fault: str) -> Json:
    return trend(f"{fault.capitalize()}: time to the limit", [f"{fault}_eta", f"{fault}_eta_low", f"{fault}_eta_high"])


def _health() -> Json:
    def estimate(name: str) -> Json:
        quantity = QUANTITIES[name]
        defaults = {"unit": unit_of(quantity), "decimals": 1, "noValue": "No fresh estimate"}
        return sized(tile(f"{quantity.label} now", f"{quantity.meaning}.", _now(name), defaults), 24, 3)

    fouling = [estimate("cleanliness"), trend("K against clean K", ["k", "k_clean"], band=True)]
    fouling += _result_trends(("cleanliness", "fouling_resistance", "balance_shift"))
    fouling += [trend("ΔP ratio", [f"dp_ratio_{side}" for side in SIDES]), _forecast("fouling")]
    stability = [
        estimate("suspended_fraction"),
        *_result_trends(("suspended_fraction", "stability_drift", "batch_age")),
    ]
    sections = [
        Section("", _header()),
        Section("Fouling", fouling),
        Section("Stability", [*stability, _forecast("sedimentation")]),
    ]
    return dashboard("health", "Fouling and stability", sections)


def _pipeline() -> Json:
    sensors = _status_table(
        "Sensors",
        "Sensor alarms, and the faults that each edge reports of its devices.",
        {"sensor_faults": "Faults", "sensors": "Status"},
        [
            override(
                "Faults",
                {
                    "custom.cellOptions": {"type": "color-text"},
                    "custom.width": 90,
                    "thresholds": steps((None, "text"), (1, "orange")),
                },
            )
        ],
    )
    trends = [sized(trend(each.label, [each], source="status", by_rig=True), 8, 7) for each in STATUS]
    return dashboard("pipeline", "Pipeline", [Section("", [sensors, *trends])], many=True, since="6h")


def dashboards() -> dict[str, Json]:
    """By the name of its file."""
    others = [_of_kind(kind) for kind in KINDS.values() if not issubclass(kind, Generic)]
    return {
        f"{each['uid'].removeprefix('hxwatch-')}.json": each
        for each in (_overview(), _loop(), _health(), _pipeline(), *others)
    }
