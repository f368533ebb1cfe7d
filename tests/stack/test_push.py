"""Grafana cannot run in the tests, so a small server answers as its HTTP API is documented to."""

import json

from tests.harness.grafana import DASHBOARDS, RULES
from tests.harness.peers import Web
from tests.harness.processes import hxwatch

COLLECTIONS = {
    "/folders": "/folders/",
    "/datasources": "/datasources/uid/",
    "/v1/provisioning/alert-rules": "/v1/provisioning/alert-rules/",
}


def test_push_can_be_repeated_and_leaves_the_policy_alone(cleanup):
    objects = {}

    def answer(method, path, body):
        path, content = path.removeprefix("/grafana/api").partition("?")[0], json.loads(body or "null")
        if path == "/search":
            return 200, [each for key, each in objects.items() if key.startswith("/folders/")]
        if method == "GET":
            return (200, objects[path]) if path in objects else (404, {"message": "not found"})
        if path in COLLECTIONS and (path := COLLECTIONS[path] + content["uid"]) in objects:
            return 409, {"message": "it exists"}
        objects[f"/dashboards/{content['dashboard']['uid']}" if path == "/dashboards/db" else path] = content
        return 200, {}

    cleanup((grafana := Web(answer)).close)
    command = (
        "grafana",
        "push",
        "--url",
        f"http://{grafana.address}/grafana/",
        "--influx",
        "http://reader:hunter22@db.example:8086/lab",
    )
    states = [(hxwatch(*command, HXWATCH_GRAFANA_TOKEN="glsa_secret").stdout, json.dumps(objects)) for _ in range(2)]
    assert states[0] == states[1] and "hunter22" not in states[0][0]
    assert [objects[f"/dashboards/{each['uid']}"]["dashboard"] for each in DASHBOARDS.values()] == list(
        DASHBOARDS.values()
    )
    source, group = objects["/datasources/uid/hxwatch"], objects["/v1/provisioning/folder/hxwatch/rule-groups/hxwatch"]
    assert (source["url"], source["jsonData"]["dbName"], source["secureJsonData"]) == (
        "http://db.example:8086",
        "lab",
        {"basicAuthPassword": "hunter22"},
    )
    assert (group["interval"], len(group["rules"]), group["rules"][0]["folderUID"]) == (30, len(RULES), "hxwatch")
    assert all(
        call["headers"]["Authorization"] == "Bearer glsa_secret" and "polic" not in call["path"]
        for call in grafana.calls
    )
    grafana.answer = lambda *_: (403, {"message": "no"})
    assert "Admin role" in hxwatch(*command, status=1, HXWATCH_GRAFANA_TOKEN="glsa_secret").stderr
