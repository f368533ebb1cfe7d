"""The generated files of the compose stack."""

import json

from hxwatch.grafana.dashboards import dashboards
from hxwatch.grafana.rules import FOLDER, GROUP, INTERVAL, rules


def files() -> dict[str, str]:
    """By path from the project's root."""
    group = {"orgId": 1, "name": GROUP, "folder": FOLDER, "interval": f"{INTERVAL}s", "rules": rules()}
    contents = {f"dashboards/{name}": dashboard for name, dashboard in dashboards().items()}
    contents["deploy/grafana/alerting/rules.json"] = {"apiVersion": 1, "groups": [group]}
    return {path: json.dumps(content, indent=1, ensure_ascii=False) + "\n" for path, content in contents.items()}
