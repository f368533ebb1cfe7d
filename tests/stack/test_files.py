"""What can be checked of Grafana and Docker without running them."""

import copy
import itertools
import json
import re
import subprocess
import sys
from pathlib import Path

import jsonschema
import pytest
import yaml

from hxwatch.grafana.provisioning import files
from tests.harness.grafana import DASHBOARDS, RULES, panels_of
from tests.harness.processes import ROOT

BIN = Path(sys.executable).parent
GRAFANA = ROOT / "deploy/grafana"


def test_the_generated_files_are_current():
    committed = [*ROOT.glob("dashboards/*"), GRAFANA / "alerting/rules.json"]
    assert {path.relative_to(ROOT).as_posix(): path.read_text("utf-8") for path in committed} == files(), (
        "Run: hxwatch grafana build"
    )


@pytest.mark.parametrize("name", DASHBOARDS)
def test_a_dashboard_fits_grafanas_schema(reference, name):
    dashboard = copy.deepcopy(DASHBOARDS[name])
    for annotation in dashboard["annotations"]["list"]:
        del annotation["target"]  # The schema knows only the targets of Grafana's own annotations.
    schema = json.loads((reference / "grafana-dashboard.schema.json").read_text())
    # It also writes "any value" as "any object", which Grafana's own overrides do not fit.
    schema["definitions"]["MatcherConfig"]["properties"]["options"] = {}
    schema["definitions"]["DynamicConfigValue"]["properties"]["value"] = {}
    jsonschema.Draft7Validator(schema | {"$ref": "#/definitions/Dashboard"}).validate(dashboard)


@pytest.mark.parametrize("name", DASHBOARDS)
def test_panels_do_not_overlap_and_each_has_a_unit_and_a_description(name):
    panels, cells = panels_of(DASHBOARDS[name], rows=True), []
    for box in (panel["gridPos"] for panel in panels):
        cells += itertools.product(range(box["x"], box["x"] + box["w"]), range(box["y"], box["y"] + box["h"]))
    assert len(cells) == len(set(cells)) and max(cells)[0] < 24
    assert len({panel["id"] for panel in panels}) == len(panels)
    for panel in panels_of(DASHBOARDS[name]):
        assert panel["description"] and re.fullmatch(
            "none|percent|celsius|watt|s|suffix:.+", panel["fieldConfig"]["defaults"]["unit"]
        )
        assert all(each["rawQuery"] is True and each["datasource"]["uid"] == "hxwatch" for each in panel["targets"])
    for each in (annotation["target"] for annotation in DASHBOARDS[name]["annotations"]["list"]):
        columns = [
            f"{re.search(r'FROM .([a-z]+)', each['query'])[1]}.{each[key]}" for key in ("textColumn", "tagsColumn")
        ]
        assert each["textColumn"] not in columns[1] and each["tagsColumn"] not in columns[0] and each["fromAnnotations"]


def test_no_rule_would_stop_grafana_at_its_start():
    (group,) = json.loads((GRAFANA / "alerting/rules.json").read_text())["groups"]
    assert group["name"] and group["folder"] and re.fullmatch(r"[1-9]\d*0s", group["interval"])
    assert len({rule["uid"] for rule in RULES}) == len({rule["title"] for rule in RULES}) == len(RULES)
    for rule in RULES:
        assert (
            re.fullmatch(r"[\w-]{1,40}", rule["uid"])
            and 0 < len(rule["title"]) <= 190
            and re.fullmatch(r"\d+[sm]", rule["for"])
        )
        assert rule["noDataState"] in ("NoData", "Alerting", "OK", "KeepLast") and rule["execErrState"] in (
            "Alerting",
            "Error",
            "OK",
            "KeepLast",
        )
        assert "$" not in json.dumps([rule["labels"], rule["title"]]) and "$$" not in json.dumps(rule)
        query, reduction, threshold = rule["data"]
        span = query["relativeTimeRange"]
        assert type(span["from"]) is type(span["to"]) is int and span["from"] > span["to"]
        assert re.findall(r"\$\w+", query["model"]["query"]) == ["$timeFilter"]
        assert (reduction["model"]["expression"], threshold["model"]["expression"], rule["condition"]) == (
            query["refId"],
            reduction["refId"],
            threshold["refId"],
        )
        assert len(threshold["model"]["conditions"]) == 1


def test_no_provisioning_file_would_stop_grafana_and_one_fault_sends_one_notice(checkout):
    grafana = checkout.services["grafana"]

    def expanded(name):
        return yaml.safe_load(
            re.sub(r"\$\{([^}]*)\}", lambda match: grafana["environment"][match[1]], (GRAFANA / name).read_text())
        )

    assert {path.suffix for path in GRAFANA.glob("*/*")} == {".yaml", ".json"}
    (source,), (provider,) = (
        expanded("datasources/influxdb.yaml")["datasources"],
        expanded("dashboards/provider.yaml")["providers"],
    )
    assert (source["uid"], source["basicAuthUser"], source["secureJsonData"]["basicAuthPassword"]) == (
        "hxwatch",
        "reader",
        checkout.env["INFLUX_READ_PASSWORD"],
    )
    assert "folderUid" not in provider and f"./dashboards:{provider['options']['path']}:ro" in grafana["volumes"]
    notices = expanded("alerting/notices.yaml")
    (point,), (policy,), (mute,) = notices["contactPoints"], notices["policies"], notices["muteTimes"]
    (receiver,), (route,) = point["receivers"], policy["routes"]
    assert (
        receiver["uid"]
        and receiver["type"] == "webhook"
        and receiver["settings"]["url"]
        and "username" not in receiver["settings"]
    )
    assert policy["receiver"] == route["receiver"] == point["name"] and route["mute_time_intervals"] == [mute["name"]]
    ((label, _, value),) = route["object_matchers"]
    assert [rule["title"] for rule in RULES if rule["labels"][label] != value] == ["Processor silent"]


def test_the_compose_file_and_the_dockerfile_pass_their_checkers():
    for command in (
        ["check-jsonschema", "--builtin-schema", "vendor.compose-spec", "docker-compose.yml"],
        ["hadolint", "deploy/Dockerfile"],
    ):
        done = subprocess.run([BIN / command[0], *command[1:]], cwd=ROOT, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout + done.stderr


def test_every_service_is_pinned_checked_restarted_and_on_loopback(checkout):
    for name, service in checkout.services.items():
        assert "build" in service or re.search(r":\d+\.\d+\.\d+$", service["image"]), name
        assert service["healthcheck"]["test"] and service["restart"] == "unless-stopped"
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", []))
        assert all(
            mount.endswith(":ro") and (ROOT / mount.split(":")[0]).exists()
            for mount in service["volumes"]
            if mount[0] == "."
        )


def test_setup_makes_random_secrets_keeps_them_and_swaps_in_a_real_rig(checkout, rig_file):
    first = checkout.env
    assert len(set(first.values())) == len(first) and all(
        re.fullmatch("[0-9a-f]{36}", secret) for secret in first.values()
    )
    assert (checkout.root / ".env").stat().st_mode & 0o077 == 0
    checkout.setup(rig_file)
    second = checkout.env
    checkout.setup(checkout.root / "rigs/rig.toml")
    assert checkout.env == second and first.items() <= second.items() and second["MQTT_EDGES"].startswith("rig:")
    assert (
        checkout.services["simulator"]["deploy"]["replicas"] == "0"
        and "./rigs:/rigs:ro" in checkout.services["processor"]["volumes"]
    )
