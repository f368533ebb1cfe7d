"""Where notices go. An Apprise URL holds secrets, so only its service's name is ever shown."""

import hashlib
import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import apprise

from hxwatch.core.errors import InputError

_TYPES = {"info": "info", "warning": "warning", "critical": "failure", "cleared": "success"}
# Chat services read @name and <!channel> as calls on people, whatever the format.
_INERT = str.maketrans({"@": "@\u200b"})


class Notice(NamedTuple):
    """`level` is a severity, or "cleared"."""

    title: str
    body: str
    level: str


class Target:
    def __init__(self, url: str, number: int) -> None:
        logging.getLogger("apprise").disabled = True  # Its warnings quote the URL.
        self._apprise = apprise.Apprise()
        if not self._apprise.add(url):
            raise InputError(
                f"Notification address {number} is no Apprise URL. Write one like ntfys://ntfy.sh/my-topic."
            )
        plugin: Any = self._apprise[0]
        # Apprise tells only whether all took a notice, so a retry for one would repeat it to the others.
        if len(self._apprise) > 1 or len(plugin) > 1:
            raise InputError(
                f"Notification address {number} has several recipients. Give each its own, with spaces between."
            )
        self.name = f"address {number} ({plugin.service_name})"
        self.key = hashlib.sha256(url.encode()).hexdigest()[:16]

    def send(self, notice: Notice) -> bool:
        title, body = notice.title.translate(_INERT), notice.body.translate(_INERT)
        return bool(self._apprise.notify(body, title, _TYPES[notice.level], body_format=apprise.NotifyFormat.TEXT))


def read_targets(urls: Sequence[str]) -> list[Target]:
    return [Target(url, number) for number, url in enumerate(dict.fromkeys(urls), 1)]
