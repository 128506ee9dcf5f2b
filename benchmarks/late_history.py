"""Push years of history to a live service, and time a controlled site's setpoints while it is learned.

python -m benchmarks.late_history [--days N] [--minutes M]

It starts ``serve``, and sends a simulated home's last two days and then all the days before them. A second
home gets the same readings in order. Throughout, a third home with a battery has its import limit changed
again and again, and the time from each request to the setpoint on MQTT is taken.
"""

import argparse
import json
import math
import queue
import random
import statistics
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.processes import cpu_s, peak_memory_bytes, wait_until
from wattshed.cli.live.pushing import Pusher
from wattshed.demo.servers.process import free_port
from wattshed.demo.servers.service_process import ServiceProcess
from wattshed_common.messages.devices import Battery
from wattshed_common.messages.mqtt_topics import site_topic
from wattshed_common.messages.readings import Reading
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.runtime.mqtt import Broker
from wattshed_models.core.local_time import DAY_S, HOUR_S

TOKEN = "late-history-benchmark-token"
_CONTROLLED = "controlled"
_IDLE_PROBES = 10
_PROBE_EVERY_S = 0.5


def simulated_readings(site: str, start_s: int, end_s: int, step_s: int) -> list[Reading]:
    """A home with an evening peak, and a car that charges every third night."""
    rng = random.Random(1)
    readings = []
    for at_s in range(start_s, end_s, step_s):
        day, hour = divmod(at_s / HOUR_S + 10, 24)
        power_kw = 0.3 + math.exp(-((hour - 19) ** 2) / 6) + 0.3 * rng.random()
        power_kw += 7.0 if day % 3 == 0 and hour >= 21 else 0.0
        readings.append(Reading(site, at_s, step_s, ("grid",), (round(power_kw * step_s / HOUR_S, 4),)))
    return readings


class SetpointProbe:
    """Times the controlled home's setpoints."""

    def __init__(self, pusher: Pusher, broker: Broker) -> None:
        self._pusher = pusher
        self._ids: queue.Queue[str] = queue.Queue()
        self._seen: set[str] = set()
        self._limit_kw = 10.0
        self.client = broker.client("late-history-probe")
        self.client.on_connect = lambda client, *_: client.subscribe(site_topic(_CONTROLLED, "setpoints"))
        self.client.on_message = lambda _client, _data, sent: self._ids.put(json.loads(sent.payload)["id"])
        self.client.loop_start()

    def delay_s(self) -> float:
        time.sleep(_PROBE_EVERY_S)
        while not self._ids.empty():
            self._seen.add(self._ids.get())
        self._limit_kw += 0.01
        began_s = time.monotonic()
        self._pusher.send_settings(controlled_settings(self._limit_kw))
        while (setpoint_id := self._ids.get(timeout=300)) in self._seen:
            pass
        self._seen.add(setpoint_id)
        return time.monotonic() - began_s

    def delays_during_s(self, work: Callable[[], None]) -> list[float]:
        thread = threading.Thread(target=work)
        thread.start()
        delays_s = [self.delay_s()]
        while thread.is_alive():
            delays_s.append(self.delay_s())
        return delays_s


def controlled_settings(import_limit_kw: float) -> SiteSettings:
    battery = Battery(capacity_kwh=10.0, power_kw=5.0)
    return SiteSettings(
        _CONTROLLED, tariff="tou", control=True, battery=battery, import_limit_kw=import_limit_kw
    )


def measure(service: ServiceProcess, broker: Broker, days: int, step_s: int) -> bool:
    """Print the delays, and return whether both orders gave the same results."""
    pusher = Pusher(f"http://127.0.0.1:{service.port}", TOKEN)

    def get(path: str) -> dict:
        return json.loads(pusher.api.send("GET", path, body=None, max_body_bytes=None).body)

    def push(readings: list[Reading]) -> None:
        pusher.send_readings(readings)
        time.sleep(2)
        wait_until(lambda: not any(get("fleet/rebuilds").values()), service)

    # An hourly home's last reading stays fresh for as long as the run takes.
    now_s = int(time.time())
    pusher.send_settings(controlled_settings(import_limit_kw=10.0))
    pusher.send_readings(simulated_readings(_CONTROLLED, now_s - 2 * DAY_S, now_s, HOUR_S))
    probe = SetpointProbe(pusher, broker)
    end_s = now_s - now_s % HOUR_S - HOUR_S
    late, in_order = (
        simulated_readings(site, end_s - days * DAY_S, end_s, step_s) for site in ("late", "in-order")
    )
    live_count = 2 * DAY_S // step_s
    push(late[-live_count:])
    idle_s = [probe.delay_s() for _ in range(_IDLE_PROBES)]
    print(f"{'':22} {'CPU s':>6} {'median':>8} {'longest':>8} {'longest / idle median':>22}")
    rows = {"idle": (0.0, idle_s)}
    for name, readings in (("pushed in order", in_order), ("pushed late, rebuilt", late[:-live_count])):
        before_s = cpu_s(service)
        delays_s = probe.delays_during_s(partial(push, readings))
        rows[name] = cpu_s(service) - before_s, delays_s
    for name, (used_s, delays_s) in rows.items():
        ratio = max(delays_s) / statistics.median(idle_s)
        print(
            f"{name:22} {used_s:6.1f} {statistics.median(delays_s):7.2f}s {max(delays_s):7.2f}s {ratio:22.0f}"
        )
    print(f"peak memory {peak_memory_bytes(service) / 1e6:.0f} MB")
    probe.client.loop_stop()

    def results(site: str) -> str:
        paths = ("profiles", "weather-response", "ev-sessions?limit=1000")
        return json.dumps([get(f"sites/{site}/{path}") for path in paths]).replace(f'"{site}', '"')

    is_same = results("late") == results("in-order")
    print(
        f"days learned: {get('sites/late')['summary']['days_learned']}; same results as in order: {is_same}"
    )
    return is_same


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=730)
    parser.add_argument("--minutes", type=int, default=30)
    options = parser.parse_args()
    broker = Broker(port=free_port())
    with TemporaryDirectory() as folder:
        arguments = ["serve", "--data", Path(folder, "data"), "--mqtt-port", broker.port]
        with ServiceProcess(arguments, Path(folder, "serve.log"), {"WATTSHED_TOKEN": TOKEN}) as service:
            is_same = measure(service, broker, options.days, step_s=60 * options.minutes)
            print(service.log_tail(), file=sys.stderr)
    return int(not is_same)


if __name__ == "__main__":
    sys.exit(main())
