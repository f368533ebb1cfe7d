import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

ROOT = Path(__file__).parents[2]
HXWATCH = [sys.executable, "-m", "hxwatch"]
_handed_out = set()


def wait_for(condition, what="", timeout=60, pause=0.03):
    """The condition's first true value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"Waited {timeout} s for {what or condition}")
        time.sleep(pause)
    return value


def free_port():
    """From below the range of outgoing connections, so that it stays free while its server restarts."""
    worker = int(os.environ.get("PYTEST_XDIST_WORKER", "gw15")[2:]) % 16
    for step in range(1000):
        port = 12000 + 1000 * worker + (os.getpid() * 37 + step) % 1000
        with socket.socket() as probe:
            try:
                probe.bind(("127.0.0.1", port))
            except OSError:
                continue
        if port not in _handed_out:
            _handed_out.add(port)
            return port
    raise OSError("No free port")


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def environment(**extra):
    return {key: value for key, value in os.environ.items() if not key.startswith("HXWATCH_")} | extra


def hxwatch(*arguments, status=0, cwd=None, **env):
    done = subprocess.run(
        [*HXWATCH, *map(str, arguments)],
        capture_output=True,
        encoding="utf-8",
        cwd=cwd,
        env=environment(**env),
        timeout=120,
    )
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


class Process:
    """One that can be killed and started again. Its output gathers in `log`."""

    def __init__(self, command, log_file, **env):
        self.command, self.log_file, self.env = [str(part) for part in command], log_file, environment(**env)
        self.popen = None

    def start(self):
        with self.log_file.open("ab") as log:
            self.popen = subprocess.Popen(self.command, stdout=log, stderr=log, env=self.env, cwd=self.log_file.parent)
        return self

    @property
    def log(self):
        return self.log_file.read_text("utf-8", "replace")

    @property
    def running(self):
        return self.popen is not None and self.popen.poll() is None

    def wait(self, timeout=90):
        return self.popen.wait(timeout)

    def stop(self, how=signal.SIGTERM):
        self.popen.send_signal(how)
        return self.wait(15)

    def kill(self):
        if self.running:
            self.popen.kill()
            self.popen.wait()
