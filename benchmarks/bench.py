"""A broker, a database and a folder, for one benchmark."""

import contextlib
import json
import socket
import tempfile
from pathlib import Path

import psutil

from tests.harness.processes import HXWATCH, ROOT, Process, wait_for
from tests.harness.servers import Influx, Mosquitto

RIG = ROOT / "deploy/rigs/loop-b.toml"


class Bench(contextlib.ExitStack):
    """The broker's queue has no limit here, so that a slow consumer is timed and not just dropped."""

    def __enter__(self):
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        self.broker = self.start(
            Mosquitto(self.folder, "allow_anonymous true\nmax_queued_messages 10000000\nset_tcp_nodelay true")
        )
        self.influx = self.start(Influx(self.folder))
        self.influx.query("CREATE DATABASE bench")
        self.database = self.influx.database("bench")
        return self

    def start(self, process):
        self.callback(process.kill)
        return process.start()

    def service(self, *arguments, **env):
        env = {
            "HXWATCH_MQTT": self.broker.url,
            "HXWATCH_INFLUX": self.database.url,
            "HXWATCH_DATA_DIR": str(self.folder / "data"),
        } | env
        return self.start(Process([*HXWATCH, *arguments], self.folder / f"{arguments[0]}.log", **env))

    def processor(self, *rigs):
        process = self.service("processor", *rigs)
        wait_for(lambda: "watching" in process.log)
        return process

    def publish(self, rig, rows):
        """Gives a function that sends ready-made QoS 1 packets, so that the publisher costs next to nothing."""
        topic, packets = f"hxwatch/v1/{rig}/readings".encode(), []
        for number, row in enumerate(rows):
            body = len(topic).to_bytes(2) + topic + (number % 65535 + 1).to_bytes(2) + json.dumps(row).encode()
            packets.append(b"\x32" + bytes([len(body) % 128 + 128, len(body) // 128]) + body)
        link = self.enter_context(socket.create_connection(("127.0.0.1", self.broker.port)))
        link.sendall(b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x00\x00\x00")
        link.recv(4)
        return lambda: link.sendall(b"".join(packets))


def peak_megabytes(process):
    status = Path(f"/proc/{process.popen.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def cpu_seconds(process):
    return sum(psutil.Process(process.popen.pid).cpu_times()[:2])
