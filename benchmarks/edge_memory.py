"""Peak resident memory of ``wattshed edge``, beside a bare interpreter's in the same run. Linux only.

Each case is the real command against Mosquitto, with metrics on. All data is simulated.
"""

import datetime as dt
import re
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import httpx

from tests.support.edge_service import Service
from tests.support.waiting import wait_for
from tests.support.wattwatchers_api import KEY, WattwatchersApi, long_record
from wattshed.demo.servers.mosquitto import Mosquitto
from wattshed.demo.servers.process import Process, free_port
from wattshed_common.runtime.clock import Clock

LIMIT_MB = 50
_DAY_S = 86_400
_PATIENCE_S = 900
_CLIENT = httpx.Client(trust_env=False, timeout=60)


def peak_mb(process: Process) -> float:
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(re.findall(r"VmHWM:\s+(\d+) kB", status)[0]) * 1024 / 1e6


@contextmanager
def edge(
    folder: Path, url: str, *arguments: str | Path, environment: Mapping[str, str] | None = None
) -> Iterator[Process]:
    port = free_port()
    flags = ["--mqtt", url, "--spool", folder / "spool", "--metrics-port", str(port)]
    command = [sys.executable, "-m", "wattshed", "edge", *flags, *arguments]
    with Process(command, folder / "edge.log", port, environment) as process:
        yield process


def metric(process: Process, name: str) -> float:
    time.sleep(0.5)
    text = _CLIENT.get(f"http://127.0.0.1:{process.port}/metrics").text
    return float(re.findall(rf"^wattshed_edge_{name} (\S+)", text, re.MULTILINE)[0])


def bare_interpreter(folder: Path, broker: Mosquitto) -> float:
    command = [sys.executable, "-c", "import time; print('up', flush=True); time.sleep(60)"]
    with Process(command, folder / "python.log") as process:
        wait_for(process.log_tail)
        return peak_mb(process)


def outage(folder: Path, broker: Mosquitto) -> float:
    """One home on a fast clock: a week with no link, then catching up."""
    broker.kill()
    clock = Clock.starting_at(time.time(), speed=_DAY_S / 2)
    with edge(folder, broker.url, "--simulate", environment=clock.environment()) as agent:
        wait_for(lambda: metric(agent, "spool_depth") >= 7 * 288, _PATIENCE_S)
        broker.start().wait_until_ready()
        with Service(broker.url):
            wait_for(lambda: metric(agent, "readings_confirmed_total") >= 14 * 288, _PATIENCE_S)
        return peak_mb(agent)


def replay(folder: Path, broker: Mosquitto) -> float:
    """Three half-hourly home-years from one file."""
    first = dt.datetime(2024, 1, 1, tzinfo=dt.UTC)
    starts = [(first + dt.timedelta(minutes=30 * index)).isoformat() for index in range(365 * 48)]
    rows = [f"home-{home},grid,{start},30,0.25\n" for home in range(3) for start in starts]
    (folder / "readings.csv").write_text("site,channel,start,minutes,kwh\n" + "".join(rows))
    with (
        Service(broker.url),
        edge(folder, broker.url, "--replay", folder / "readings.csv", "--stay") as agent,
    ):
        wait_for(lambda: metric(agent, "readings_confirmed_total") == len(rows), _PATIENCE_S)
        return peak_mb(agent)


def wattwatchers(folder: Path, broker: Mosquitto) -> float:
    """Ten six-channel monitors, each backfilled for a week."""
    now_s = int(time.time()) // 300 * 300
    week = [long_record(now_s - 300 * index, *[123_456 + index] * 6) for index in range(2000)]
    with WattwatchersApi() as api, Service(broker.url):
        for number in range(10):
            api.add_device(f"D{number}", 1, 1, 1, 5, 6, 4)
            api.upload(f"D{number}", week)
        (folder / "edge.toml").write_text(f'[wattwatchers]\nurl = "{api.url}"\n')
        key = {"WATTSHED_WATTWATCHERS_KEY": KEY}
        with edge(folder, broker.url, "--config", folder / "edge.toml", environment=key) as agent:
            wait_for(lambda: metric(agent, "readings_confirmed_total") == 10 * len(week), _PATIENCE_S)
            return peak_mb(agent)


def measure(case: Callable[[Path, Mosquitto], float]) -> float:
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder) / "mosquitto") as broker:
        return case(Path(folder), broker)


def main() -> None:
    bare_mb = measure(bare_interpreter)
    print(f"{'bare interpreter':<18}{bare_mb:6.1f} MB")
    peaks_mb = []
    for case in (outage, replay, wattwatchers):
        peaks_mb.append(measure(case))
        print(
            f"{case.__name__:<18}{peaks_mb[-1]:6.1f} MB {peaks_mb[-1] / bare_mb:4.1f}×  {case.__doc__}",
            flush=True,
        )
    if max(peaks_mb) >= LIMIT_MB:
        sys.exit(f"over the limit of {LIMIT_MB} MB")


if __name__ == "__main__":
    main()
