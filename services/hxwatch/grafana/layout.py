"""What all dashboards share: the grid, the `rig` variable, annotations and links."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from hxwatch.grafana.panels import DATASOURCE, GREY, OF_RIG, Json

_COLUMNS = 24
_ANNOTATIONS = {
    "Cleanings": ("events", "summary", "type", "\"type\" = 'cleaned'", "green"),
    "Batches": ("events", "summary", "type", "\"type\" = 'new_batch'", "blue"),
    "Notes": ("events", "summary", "type", "(\"type\" = 'note' OR \"type\" = 'lab_sample')", GREY),
    "Alarms": ("alarms", "message", "severity", "\"change\" = 'raised'", "orange"),
}


class Section(NamedTuple):
    title: str
    panels: Sequence[Json]
    collapsed: bool = False


def _placed(sections: Sequence[Section]) -> Iterator[Json]:
    numbers, bottom = itertools.count(1), 0
    for section in sections:
        row: Json = {"type": "row", "title": section.title, "id": next(numbers), "collapsed": section.collapsed}
        row["gridPos"] = {"x": 0, "y": bottom, "w": _COLUMNS, "h": 1}
        x, y, panels = _COLUMNS, 0, []
        bottom += bool(section.title)
        for panel in section.panels:
            size = panel["gridPos"]
            if x + size["w"] > _COLUMNS:
                x, y = 0, bottom
            panels.append(panel | {"id": next(numbers), "gridPos": size | {"x": x, "y": y}})
            x, bottom = x + size["w"], max(bottom, y + size["h"])
        if section.title:
            yield row | {"panels": panels if section.collapsed else []}
        yield from () if section.collapsed else panels


def _annotation(name: str, measurement: str, text: str, tags: str, condition: str, colour: str) -> Json:
    query = f'SELECT "{text}", "{tags}" FROM "{measurement}" WHERE {OF_RIG} AND {condition} AND $timeFilter'
    target = {
        "refId": "Anno",
        "fromAnnotations": True,
        "rawQuery": True,
        "query": query,
        "textColumn": text,
        "tagsColumn": tags,
    }
    return {"name": name, "enable": True, "iconColor": colour, "datasource": DATASOURCE, "target": target}


def dashboard(
    name: str,
    title: str,
    sections: Sequence[Section],
    *,
    many: bool = False,
    kinds: Sequence[str] = (),
    since: str = "3d",
) -> Json:
    of_kinds = f' WHERE "kind" =~ /^({"|".join(kinds)})$/' if kinds else ""
    rig: Json = {"type": "query", "name": "rig", "label": "Rig", "datasource": DATASOURCE, "refresh": 1, "sort": 1}
    rig |= {"multi": many, "includeAll": many, "query": f'SHOW TAG VALUES FROM "status" WITH KEY = "rig"{of_kinds}'}
    rig |= {"current": {"text": "All", "value": "$__all"}} if many else {}
    link = {"type": "dashboards", "title": "hxwatch", "tags": ["hxwatch"], "icon": "dashboard", "tooltip": ""}
    link |= {"asDropdown": False, "targetBlank": False, "includeVars": not many, "keepTime": True}  # type: ignore[dict-item]
    return {
        "uid": f"hxwatch-{name}",
        "title": title,
        "tags": ["hxwatch"],
        "schemaVersion": 42,
        "editable": True,
        "graphTooltip": 1,
        "refresh": "30s",
        "time": {"from": f"now-{since}", "to": "now"},
        "links": [link],
        "templating": {"list": [rig]},
        "annotations": {"list": [_annotation(label, *each) for label, each in _ANNOTATIONS.items()]},
        "panels": list(_placed(sections)),
    }
