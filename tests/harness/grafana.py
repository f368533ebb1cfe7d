"""Does to the committed dashboards and rules what Grafana's source says that Grafana does."""

import json
import re

from tests.harness.processes import ROOT

DASHBOARDS = {path.stem: json.loads(path.read_text("utf-8")) for path in sorted(ROOT.glob("dashboards/*.json"))}
RULES = json.loads((ROOT / "deploy/grafana/alerting/rules.json").read_text("utf-8"))["groups"][0]["rules"]


def panels_of(dashboard, rows=False):
    everything = [each for panel in dashboard["panels"] for each in (panel, *panel.get("panels", []))]
    return [panel for panel in everything if rows or panel["type"] != "row"]


def expand(query, start, end, rigs=(), interval="5m"):
    escaped = [re.escape(rig) for rig in rigs]
    query = query.replace("/^$rig$/", f"/^{escaped[0] if len(rigs) == 1 else '(' + '|'.join(escaped) + ')'}$/")
    return query.replace("$timeFilter", f"time >= {start}ms and time <= {end}ms").replace("$__interval", interval)


def firing(database, instant):
    """Each rule's title with each rig for which its condition holds at that instant; None for want of data."""
    found = set()
    for rule in RULES:
        query, _, threshold = rule["data"]
        statement = expand(query["model"]["query"], instant - 1000 * query["relativeTimeRange"]["from"], instant)
        evaluator, answer = (
            threshold["model"]["conditions"][0]["evaluator"],
            database.server.query(statement, database.name),
        )
        if not answer and rule["noDataState"] == "Alerting":
            found.add((rule["title"], None))
        for series in answer:
            (last,) = [row[1:] for row in series["values"] if row[1] is not None][-1]
            if last > evaluator["params"][0] if evaluator["type"] == "gt" else last < evaluator["params"][0]:
                found.add((rule["title"], series["tags"]["rig"]))
    return found
