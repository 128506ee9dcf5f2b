"""The built-in MQTT broker. It has no authentication, so it listens on loopback only."""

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
#: This is above the limit of the bridge, which copies MQTT messages to the input log. An oversized message
#: therefore reaches the bridge, which records why it was rejected.
_MAX_PAYLOAD_BYTES = 2**21
_START_TIMEOUT_S = 60


@contextmanager
def embedded_broker(port: int | None) -> Iterator[Broker]:
    """Run a broker on ``port``, where 0 means any free port.

    With ``None``, it uses MQTT's usual port if that is free, and otherwise any.
    """
    logging.getLogger("iotcore").setLevel(logging.WARNING)
    with ExitStack() as stack:
        for candidate in _ports_to_try(port):
            try:
                server = stack.enter_context(_running_on(candidate))
                break
            except (OSError, RuntimeError) as error:
                cause = str(getattr(error, "strerror", None) or error).partition(" (")[0]
        else:
            raise InputError(f"cannot start an MQTT broker on {_HOST}:{port or 0}: {cause}")
        threads = stack.enter_context(ThreadGroup(threading.Event()))
        threads.repeat("MQTT broker", every_s=1.0, work=lambda: _restart_if_stopped(server))
        yield Broker(_HOST, server.port)


def _ports_to_try(port: int | None) -> list[int]:
    """Return the ports to try in turn, where 0 means any free port.

    Port 0 is listed more than once, because another process may take the free port before the broker does.
    """
    if port is None:
        return [DEFAULT_PORT, 0, 0]
    return [port] if port else [0, 0, 0]


@contextmanager
def _running_on(port: int) -> Iterator[iotcore.Broker]:
    # The library treats the broker as started once anything answers on its port, so two services starting
    # together would share one. Binding the UDP port of the same number acts as a lock on the TCP port.
    with socket.socket(type=socket.SOCK_DGRAM) as claim:
        with socket.create_server((_HOST, port)) as probe:
            port = probe.getsockname()[1]
        claim.bind((_HOST, port))
        server = iotcore.Broker(port, _HOST, max_payload_size=_MAX_PAYLOAD_BYTES).start(_START_TIMEOUT_S)
        try:
            yield server
        finally:
            server.stop()


def _restart_if_stopped(server: iotcore.Broker) -> None:
    if not server.is_running:
        log.warning("the embedded MQTT broker has stopped; starting it again")
        try:
            server.start(_START_TIMEOUT_S)
        except (OSError, RuntimeError) as error:
            raise WattshedError(str(error)) from None
