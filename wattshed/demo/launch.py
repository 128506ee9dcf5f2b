"""Starts a service, gives it the town, and shows it until told to stop."""

import logging
import socket
import sys
import tempfile
import threading
import webbrowser
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from wattshed.demo.event import advance_event
from wattshed.demo.servers.process import LOOPBACK
from wattshed.demo.town_feed import HISTORY_DAYS, DemoFleet
from wattshed_common.runtime.clock import Clock
from wattshed_stream.api.server import start_front
from wattshed_stream.embedded.service import EmbeddedOptions, Running, run_embedded

#: Real seconds between ticks, which is how often the page's figures move.
TICK_EVERY_S = 1.0


@dataclass(frozen=True)
class DemoOptions:
    port: int
    #: If the port is taken, any other will do.
    any_port: bool
    homes: int
    speed: float
    seed: int


def run_demo(options: DemoOptions, stop: threading.Event, *, on_kafka: bool, open_browser: bool) -> None:
    logging.getLogger().setLevel(logging.WARNING)
    fleet = DemoFleet(options.homes, options.seed)
    with (
        tempfile.TemporaryDirectory(prefix="wattshed-demo-") as scratch,
        _service(Path(scratch), fleet.start_s, options.speed, stop, on_kafka) as service,
    ):
        backend = service.backend
        port = 0 if options.any_port and _is_taken(options.port) else options.port
        banner = f"A simulated town of {options.homes} homes, at {options.speed:g} times real speed"
        url = start_front(service.crew, backend, LOOPBACK, port, banner)
        print(f"{banner}, with {HISTORY_DAYS} days of history. Ctrl-C stops it.", file=sys.stderr)
        print(f"Dashboard: {url}\nMetrics: {url}/metrics\nMQTT: {service.broker}", flush=True)
        fleet.submit_history(backend.submit)
        service.crew.repeat("weather", 1.0, lambda: fleet.submit_weather(backend.submit, backend.now_s()))
        service.crew.repeat("event", 1.0, lambda: advance_event(backend))
        with fleet.agents_running(service.broker, backend.now_s):
            if open_browser:
                threading.Thread(target=_open_in_window, args=(url,), daemon=True).start()
            stop.wait()


@contextmanager
def _service(
    folder: Path, start_s: int, speed: float, stop: threading.Event, on_kafka: bool
) -> Iterator[Running]:
    tick_s = max(10.0, TICK_EVERY_S * speed)
    if on_kafka:
        from wattshed.demo.on_kafka import run_on_kafka

        service = run_on_kafka(folder, start_s, speed, tick_s, stop)
    else:
        options = EmbeddedOptions(folder, mqtt_port=0, tick_s=tick_s)
        service = run_embedded(options, Clock.starting_at(start_s, speed), stop)
    with service as running:
        yield running


def _is_taken(port: int) -> bool:
    try:
        socket.create_server((LOOPBACK, port)).close()
    except OSError:
        return True
    return False


def _open_in_window(url: str) -> None:
    """A text browser would take over the terminal."""
    try:
        browser = webbrowser.get()
    except webbrowser.Error:
        return
    if (
        not any(name in browser.name for name in ("lynx", "links", "w3m", "www-browser"))
        or "x-" in browser.name
    ):
        browser.open(url)
