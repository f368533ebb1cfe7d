"""Puts the data source, dashboards and rules into someone's Grafana. Their notification policy is left alone."""

from collections.abc import Iterator
from typing import Any

from hxwatch.core.errors import InputError, UnavailableError
from hxwatch.grafana.dashboards import dashboards
from hxwatch.grafana.panels import DATASOURCE, Json
from hxwatch.grafana.rules import FOLDER, GROUP, INTERVAL
from hxwatch.grafana.rules import rules as alert_rules
from hxwatch.history.influx import server_and_database
from hxwatch.system.address import Address

_EDITABLE = {"X-Disable-Provenance": "true"}


def _datasource(influx: Address, token: str) -> Json:
    server, database = server_and_database(influx)
    settings = {"version": "InfluxQL", "dbName": database, "httpMode": "POST", "timeInterval": "1s"}
    source: Json = {**DATASOURCE, "name": "hxwatch", "access": "proxy", "url": server}
    if token:
        settings["httpHeaderName1"] = "Authorization"
        source["secureJsonData"] = {"httpHeaderValue1": f"Token {token}"}
    elif influx.user:
        source |= {
            "basicAuth": True,
            "basicAuthUser": influx.user,
            "secureJsonData": {"basicAuthPassword": influx.password},
        }
    return source | {"jsonData": settings}


def _exists(client: Any, path: str) -> bool:
    from grafana_client.client import GrafanaClientError

    try:
        client.GET(path)
    except GrafanaClientError as error:
        if error.status_code != 404:
            raise
        return False
    return True


def _push_rules(client: Any) -> int:
    rules = [rule | {"orgID": 1, "folderUID": FOLDER, "ruleGroup": GROUP} for rule in alert_rules()]
    for rule in rules:  # Some versions refuse a group that names a rule they do not know yet.
        if not _exists(client, f"/v1/provisioning/alert-rules/{rule['uid']}"):
            client.POST("/v1/provisioning/alert-rules", json=rule, headers=_EDITABLE)
    group = {"title": GROUP, "folderUid": FOLDER, "interval": INTERVAL, "rules": rules}
    client.PUT(f"/v1/provisioning/folder/{FOLDER}/rule-groups/{GROUP}", json=group, headers=_EDITABLE)
    return len(rules)


def _push(api: Any, source: Json, *, rules: bool) -> Iterator[str]:
    # Asking for a folder that does not exist gives 403 on some versions, so it is looked for in the list.
    if not any(
        folder["uid"] == FOLDER for folder in api.client.GET("/search", params={"type": "dash-folder", "limit": 5000})
    ):
        api.folder.create_folder(FOLDER, uid=FOLDER)
    if _exists(api.client, f"/datasources/uid/{source['uid']}"):
        api.datasource.update_datasource_by_uid(source["uid"], source)
    else:
        api.datasource.create_datasource(source)
    yield f"Data source: {source['url']}"
    for dashboard in dashboards().values():
        api.dashboard.update_dashboard(
            {"dashboard": dashboard, "folderUid": FOLDER, "overwrite": True, "message": "hxwatch"}
        )
        yield f"Dashboard: {dashboard['title']}"
    if rules:
        yield f"Alert rules: {_push_rules(api.client)}. They follow your own notification policy, which is unchanged."


def push(url: str, token: str, influx: Address, influx_token: str, *, rules: bool) -> Iterator[str]:
    """Tells each step as it is done."""
    try:
        from grafana_client import GrafanaApi
        from grafana_client.client import GrafanaException
    except ImportError:
        raise InputError(
            "This needs grafana-client. Install hxwatch with its extra: pip install '.[grafana]'"
        ) from None
    grafana = Address.parse(url, "--url", {"http": 80, "https": 443}, "https://grafana.example:3000")
    if not token and not grafana.user:
        raise InputError("Give a service account's token in HXWATCH_GRAFANA_TOKEN.")
    api = GrafanaApi(token or (grafana.user, grafana.password), verify=grafana.tls_files.get("ca", True), timeout=30)
    api.client.url = f"{grafana}/api"
    try:
        yield from _push(api, _datasource(influx, influx_token), rules=rules)
    except GrafanaException as error:
        mend = " Use a token with the Admin role." * (error.status_code in (401, 403))
        raise UnavailableError(f"Grafana at {grafana} refuses: {str(error)[:300]}.{mend}") from None
    except (OSError, ValueError, TypeError) as error:
        raise UnavailableError(f"No Grafana answers at {grafana} ({type(error).__name__}). Check --url.") from None
