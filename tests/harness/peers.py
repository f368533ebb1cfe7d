"""What stands at the other end of a socket."""

import contextlib
import json
import math
import socket
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from paho.mqtt import client as paho

from tests.harness.processes import free_port, wait_for


class Client:
    """A plain paho client that keeps what it hears."""

    def __init__(self, port, topic="hxwatch/#", login=None):
        self.heard, self.refusals, subscribed = [], [], threading.Event()
        self._paho = client = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5)
        client.on_connect = lambda *_: client.subscribe(topic, 1)
        client.on_subscribe = lambda *_: subscribed.set()
        client.on_message = lambda _client, _data, message: self.heard.append(message)
        client.on_publish = lambda _client, _data, _id, reason, _: self.refusals.extend([reason] * reason.is_failure)
        if login:
            client.username_pw_set(*login)
        client.reconnect_delay_set(0.2, 0.2)
        client.connect("127.0.0.1", port)
        client.loop_start()
        assert subscribed.wait(20)

    def send(self, topic, payload, retain=False):
        return self._paho.publish(
            topic, payload if isinstance(payload, bytes | str) else json.dumps(payload), 1, retain
        )

    def publish(self, topic, *payloads, retain=False):
        for sent in [self.send(topic, each, retain) for each in payloads]:
            sent.wait_for_publish(30)

    def on(self, leaf):
        return [json.loads(each.payload) for each in list(self.heard) if each.topic.endswith(f"/{leaf}")]

    def wait(self, leaf, condition=lambda _: True):
        return wait_for(lambda: next(filter(condition, self.on(leaf)), None), f"a message on {leaf}")

    def close(self):
        self._paho.disconnect()
        self._paho.loop_stop()


class Link:
    """A TCP link of `rate` bytes a second, which can swallow all traffic while its sockets stay open."""

    def __init__(self, target_port, rate=math.inf):
        self.rate = rate
        self.port, self.swallowing, self.swallowed = free_port(), False, 0
        self._listener = socket.create_server(("127.0.0.1", self.port))
        threading.Thread(target=self._accept, args=(target_port,), daemon=True).start()

    def _accept(self, target_port):
        with contextlib.suppress(OSError):
            while True:
                near, far = self._listener.accept()[0], socket.create_connection(("127.0.0.1", target_port))
                for pair in (near, far), (far, near):
                    threading.Thread(target=self._carry, args=pair, daemon=True).start()

    def _carry(self, source, sink):
        with contextlib.suppress(OSError):
            while data := source.recv(4096):
                time.sleep(len(data) / self.rate)
                if self.swallowing:
                    self.swallowed += len(data)
                else:
                    sink.sendall(data)
            if not self.swallowing:
                sink.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._listener.close()


class Web:
    """An HTTP server. `answer(method, path, body)` gives a status and a body; `calls` keeps what came."""

    def __init__(self, answer):
        self.answer, self.calls = answer, []
        web = self

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                status, content = web.answer(self.command, self.path, body)
                web.calls.append(
                    {"method": self.command, "path": self.path, "body": body, "status": status, "headers": self.headers}
                )
                content = content if isinstance(content, bytes) else json.dumps(content).encode()
                with contextlib.suppress(OSError):
                    self.send_response_only(status)
                    self.send_header("Content-Type", "application/json")
                    self.end_headers()
                    self.wfile.write(content if status != 204 else b"")

            do_POST = do_PUT = do_GET

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.address = f"127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=(0.05,), daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()
