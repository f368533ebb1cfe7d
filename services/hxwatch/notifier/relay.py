"""Takes Grafana's webhook, so that the one alert that only Grafana can raise goes where the alarms go."""

import hmac
import threading
from collections.abc import Callable
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import msgspec

from hxwatch.core.errors import InputError
from hxwatch.notifier.targets import Notice
from hxwatch.system.ports import listen

_MOST_BYTES = 2**20


class _Alert(msgspec.Struct):
    labels: dict[str, str] = {}
    annotations: dict[str, str] = {}


class _Call(msgspec.Struct):
    status: str
    alerts: list[_Alert]

    def notice(self) -> Notice:
        title = ", ".join(dict.fromkeys(alert.labels.get("alertname", "Alert") for alert in self.alerts))[:200]
        rigs = ", ".join(sorted({alert.labels["rig"] for alert in self.alerts if "rig" in alert.labels}))[:2000]
        scope = f"\nRigs: {rigs}." if rigs else ""
        if self.status == "resolved":
            return Notice(f"Grafana: cleared: {title}", f"The alert has ended.{scope}", "cleared")
        summaries = dict.fromkeys(alert.annotations.get("summary", title) for alert in self.alerts)
        return Notice(f"Grafana: {title}", "\n".join(summaries)[:2000] + scope, "critical")


class Relay:
    def __init__(self, host: str, port: int, token: str) -> None:
        if not token:
            raise InputError("--relay-port needs a token for Grafana to send. Set HXWATCH_RELAY_TOKEN.")
        self._socket, self._token = listen(host, port, port, "--relay-port"), token

    def run(self, take: Callable[[Notice], None], stop: threading.Event) -> None:
        expected = f"Bearer {self._token}".encode()

        class Handler(BaseHTTPRequestHandler):
            timeout = 10

            def do_GET(self) -> None:
                self._answer(200)

            def do_POST(self) -> None:
                if not hmac.compare_digest(self.headers.get("Authorization", "").encode(), expected):
                    return self._answer(401)
                try:
                    if not 0 < (length := int(self.headers.get("Content-Length", 0))) <= _MOST_BYTES:
                        return self._answer(413)
                    call = msgspec.json.decode(self.rfile.read(length), type=_Call)
                    # The processor's own alarms have been sent already, whatever Grafana's policy lets through.
                    call.alerts = [alert for alert in call.alerts if alert.labels.get("raised_by") != "processor"]
                    if call.alerts:
                        take(call.notice())
                except (ValueError, RecursionError):
                    return self._answer(400)
                return self._answer(200)

            def _answer(self, status: int) -> None:
                self.send_response_only(status)
                self.end_headers()

            def log_message(self, format: str, *args: object) -> None:
                pass

        with ThreadingHTTPServer(self._socket.getsockname(), Handler, bind_and_activate=False) as server:
            server.socket.close()
            server.socket, server.timeout = self._socket, 0.2
            while not stop.is_set():
                server.handle_request()
