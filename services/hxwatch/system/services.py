"""Runs services side by side in one process, until a signal or until one of them ends."""

import signal
import threading
import time
from collections.abc import Callable, Sequence

Service = Callable[[threading.Event], None]
"""Works until the event is set, then leaves its data safe and returns."""
_GRACE = 4.0


def run_services(services: Sequence[Service]) -> None:
    """They stop one by one from the last, so each outlasts those that feed it. A failure is raised here."""
    ending = threading.Event()
    failures: list[BaseException] = []
    signalled: list[int] = []  # A handler must not take the event's lock, which its thread may hold.

    def serve(service: Service, stop: threading.Event) -> None:
        try:
            service(stop)
        except BaseException as error:
            failures.append(error)
        ending.set()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda received, _frame: signalled.append(received))
    stops = [threading.Event() for _ in services]
    threads = [threading.Thread(target=serve, args=pair, daemon=True) for pair in zip(services, stops, strict=True)]
    for thread in threads:
        thread.start()
    while not signalled and not ending.wait(0.1):
        pass
    deadline = time.monotonic() + _GRACE
    for thread, stop in zip(threads[::-1], stops[::-1], strict=True):
        stop.set()
        thread.join(max(deadline - time.monotonic(), 0.3))
    if failures:
        raise failures[0]
