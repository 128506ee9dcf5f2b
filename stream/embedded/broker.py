"""An MQTT broker with nothing to install. It has no passwords, so it listens on loopback only."""

import logging
import socket
from collections.abc import Iterator
from contextlib import contextmanager

import iotcore

from models.errors import InputError
from runtime.mqtt import Broker

DEFAULT_PORT = 1883
_HOST = "127.0.0.1"
# Above the bridge's own limit, so that an oversized message becomes a dead letter with a reason.
_PAYLOAD_BYTES = 2**21


def _claim(port: int) -> int:
    with socket.create_server((_HOST, port)) as probe:
        return probe.getsockname()[1]


@contextmanager
def embedded_broker(port: int | None) -> Iterator[Broker]:
    """On ``port``, where 0 is any. With ``None``, on MQTT's usual port if that is free, or else any."""
    logging.getLogger("iotcore").setLevel(logging.WARNING)
    for candidate in [DEFAULT_PORT, 0, 0] if port is None else [port]:
        try:
            server = iotcore.Broker(_claim(candidate), _HOST, max_payload_size=_PAYLOAD_BYTES).start(
                timeout=60
            )
            break
        except (OSError, RuntimeError) as error:
            failure = error
    else:
        raise InputError(f"cannot start an MQTT broker on {_HOST}:{port or 0}: {failure}")
    try:
        yield Broker(_HOST, server.port)
    finally:
        server.stop()
