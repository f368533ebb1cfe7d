"""Listening sockets."""

import socket

from hxwatch.core.errors import InputError


def listen(host: str, port: int | None, usual: int, option: str) -> socket.socket:
    """On `port`; or, with none given, on the usual one if it is free and else on any."""
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, usual if port is None else port), family=family)
    except (OSError, OverflowError) as error:
        if port is None:
            return listen(host, 0, usual, option)
        raise InputError(f"Cannot listen on {host}:{port}: {error}. Choose another {option}.") from None
