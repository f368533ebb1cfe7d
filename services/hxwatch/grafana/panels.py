"""Panels and their InfluxQL queries, built from the catalogue of quantities."""

from collections.abc import Sequence
from typing import Any

from hxwatch.core.quantities import QUANTITIES, Quantity
from hxwatch.core.times import MINUTE

Json = dict[str, Any]
DATASOURCE = {"type": "influxdb", "uid": "hxwatch"}
OF_RIG = '"rig" =~ /^$rig$/'
# The processor writes a status every ten seconds, so a tile that reads only the last minute cannot show an old value.
JUST_NOW = "time > now() - 1m"
GREY = "#8e99a6"
_UNITS = {"": "none", "%": "percent", "°C": "celsius", "W": "watt", "s": "s"}
_BRIDGED_GAP = {"health": 16 * MINUTE, "status": MINUTE, "thermal": MINUTE, "readings": MINUTE}
_SHORTEST_STEP = {"health": "1m", "status": "20s", "thermal": "1s", "readings": "1s"}


def target(query: str, *, as_table: bool = False, alias: str = "$col") -> Json:
    shape = {"resultFormat": "table"} if as_table else {"resultFormat": "time_series", "alias": alias}
    return {"refId": "A", "datasource": DATASOURCE, "rawQuery": True, "query": query, **shape}


def unit_of(quantity: Quantity) -> str:
    return _UNITS.get(quantity.shown, f"suffix: {quantity.shown}")


def scaled(expression: str, quantity: Quantity) -> str:
    return expression if quantity.scale == 1 else f"({expression}) * {quantity.scale:.12f}".rstrip("0").rstrip(".")


def override(name: str, properties: Json) -> Json:
    return {
        "matcher": {"id": "byName", "options": name},
        "properties": [{"id": k, "value": v} for k, v in properties.items()],
    }


def steps(*levels: tuple[float | None, str]) -> Json:
    return {"mode": "absolute", "steps": [{"value": value, "color": colour} for value, colour in levels]}


def panel(
    kind: str,
    title: str,
    description: str,
    targets: Sequence[Json],
    defaults: Json,
    options: Json,
    overrides: Sequence[Json] = (),
) -> Json:
    return {
        "type": kind,
        "title": title,
        "description": description,
        "datasource": DATASOURCE,
        "targets": list(targets),
        "fieldConfig": {"defaults": defaults, "overrides": list(overrides)},
        "options": options,
        "gridPos": {"w": 12, "h": 8},
    }


def sized(each: Json, width: int, height: int) -> Json:
    return each | {"gridPos": {"w": width, "h": height}}


def trend(
    title: str,
    quantities: Sequence[Quantity | str],
    *,
    source: str = "health",
    band: bool = False,
    by_rig: bool = False,
) -> Json:
    """Means over Grafana's own interval. With `band`, the first quantity's 95 % uncertainty lies about it.

    `by_rig` draws one quantity, with a line for each rig.
    """
    shown = [QUANTITIES[each] if isinstance(each, str) else each for each in quantities]
    columns = {each.label: scaled(f'mean("{each.name}")', each) for each in shown}
    overrides, first = [], shown[0]
    if band:
        for edge, sign in ("Upper", "+"), ("Lower", "-"):
            columns[edge] = scaled(f'mean("{first.name}") {sign} mean("{first.name}_u95")', first)
        hidden = {"custom.lineWidth": 0, "custom.showPoints": "never", "color": {"mode": "fixed", "fixedColor": GREY}}
        hidden["custom.hideFrom"] = {"legend": True, "tooltip": False, "viz": False}
        overrides = [
            override("Upper", hidden | {"custom.fillBelowTo": "Lower", "custom.fillOpacity": 25}),
            override("Lower", hidden),
        ]
    selected = ", ".join(f'{expression} AS "{name}"' for name, expression in columns.items())
    groups = 'time($__interval), "rig"' if by_rig else "time($__interval)"
    query = f'SELECT {selected} FROM "{source}" WHERE {OF_RIG} AND $timeFilter GROUP BY {groups} fill(null)'
    alias = "$tag_rig" if by_rig else "$col"
    meanings = [f"{each.label}: {each.meaning}." for each in shown] + ["The band is the 95 % uncertainty."] * band
    defaults = {
        "unit": unit_of(first),
        "custom": {"spanNulls": _BRIDGED_GAP[source], "lineWidth": 1, "showPoints": "auto"},
    }
    options = {
        "legend": {"showLegend": True, "displayMode": "list", "placement": "bottom"},
        "tooltip": {"mode": "multi"},
    }
    built = panel("timeseries", title, " ".join(meanings), [target(query, alias=alias)], defaults, options, overrides)
    return built | {"interval": _SHORTEST_STEP[source]}


def scatter(title: str, x: str, y: str) -> Json:
    """Of the steady points."""
    across, up = QUANTITIES[x], QUANTITIES[y]
    selected = ", ".join(f'{scaled(chr(34) + each.name + chr(34), each)} AS "{each.label}"' for each in (across, up))
    query = f'SELECT {selected} FROM "points" WHERE {OF_RIG} AND $timeFilter AND "{x}" > 0 AND "{y}" > 0'
    axes = {axis: {"matcher": {"id": "byName", "options": each.label}} for axis, each in (("x", across), ("y", up))}
    options = {"mapping": "manual", "series": [{"frame": {"matcher": {"id": "byIndex", "options": 0}}, **axes}]}
    overrides = [override(each.label, {"unit": unit_of(each), "custom.axisLabel": each.label}) for each in (across, up)]
    description = f"One dot for each steady point. {up.label}: {up.meaning}. {across.label}: {across.meaning}."
    defaults = {"unit": unit_of(up), "custom": {"show": "points", "pointSize": {"fixed": 5}}}
    built = panel("xychart", title, description, [target(query, as_table=True)], defaults, options, overrides)
    return built | {"pluginVersion": "11.1.0"}  # Anything older is put through a migration that breaks these options.


def tile(title: str, description: str, query: str, defaults: Json, *, text: bool = False) -> Json:
    reduction = {"calcs": ["lastNotNull"], "values": False, "fields": "/^Now$/" if text else ""}
    options = {"reduceOptions": reduction, "graphMode": "none", "colorMode": "value", "textMode": "value"}
    options |= {"text": {"valueSize": 16}} if text else {}
    defaults = {"unit": "none", "thresholds": steps((None, "text"))} | defaults
    return sized(panel("stat", title, description, [target(query, as_table=text)], defaults, options), 4, 4)
