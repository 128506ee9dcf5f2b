"""An MQTT broker with nothing to install. It has no passwords, so it listens on loopback only."""

import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import iotcore

from wattshed_common.errors import InputError, WattshedError
from wattshed_common.runtime.mqtt import Broker
from wattshed_common.runtime.thread_group import ThreadGroup

log = logging.getLogger(__name__)

DEFAULT_PORT = 1883
_HOST = "127.0.0.1"
# Above the bridge's own limit, so that an oversized message becomes a dead letter with a reason.
_PAYLOAD_BYTES = 2**21
_START_PATIENCE_S = 60


@contextmanager
def embedded_broker(port: int | None) -> Iterator[Broker]:
    """On ``port``, where 0 is any. With ``None``, on MQTT's usual port if that is free, or else any."""
    logging.getLogger("iotcore").setLevel(logging.WARNING)
    with ExitStack() as opened:
        for candidate in [port] if port else [DEFAULT_PORT if port is None else 0, 0, 0]:
            try:
                server = opened.enter_context(_running_on(candidate))
                break
            except (OSError, RuntimeError) as error:
                cause = str(getattr(error, "strerror", None) or error).partition(" (")[0]
        else:
            raise InputError(f"cannot start an MQTT broker on {_HOST}:{port or 0}: {cause}")
        opened.enter_context(ThreadGroup(threading.Event())).repeat(
            "MQTT broker", 1.0, lambda: _revive(server)
        )
        yield Broker(_HOST, server.port)


@contextmanager
def _running_on(port: int) -> Iterator[iotcore.Broker]:
    # The broker counts as started once anything answers on its port, so two services starting
    # together would share one. Holding the UDP port of the same number lets only one of them try.
    with socket.socket(type=socket.SOCK_DGRAM) as claim:
        with socket.create_server((_HOST, port)) as probe:
            port = probe.getsockname()[1]
        claim.bind((_HOST, port))
        server = iotcore.Broker(port, _HOST, max_payload_size=_PAYLOAD_BYTES).start(_START_PATIENCE_S)
        try:
            yield server
        finally:
            server.stop()


def _revive(server: iotcore.Broker) -> None:
    if not server.is_running:
        log.warning("the embedded MQTT broker has stopped; starting it again")
        try:
            server.start(_START_PATIENCE_S)
        except (OSError, RuntimeError) as error:
            raise WattshedError(str(error)) from None
