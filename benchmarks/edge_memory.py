"""Measure the peak resident memory of ``wattshed edge``, beside a bare interpreter's. Linux only.

Each case runs the real command against Mosquitto, with metrics on. All data is simulated.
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

from benchmarks.processes import peak_memory_bytes, wait_until
from evaluation.stand_ins.mqtt_service import ConfirmingService
from evaluation.stand_ins.wattwatchers_api import KEY, WattwatchersStandIn, long_record
from wattshed.demo.servers.mosquitto import Mosquitto
from wattshed.demo.servers.process import Process, free_port
from wattshed_common.runtime.clock import Clock

LIMIT_MB = 50
_DAY_S = 86_400
_STEP_S = 300
_READINGS_PER_WEEK = 7 * _DAY_S // _STEP_S
_MONITORS = 10
#: Just under a week, which is as far back as the agent fetches.
_RECORDS_PER_MONITOR = 2000
#: The Wattwatchers category id of each of a monitor's six channels.
_CHANNEL_CATEGORIES = (1, 1, 1, 5, 6, 4)
_HTTP = httpx.Client(trust_env=False, timeout=60)


def _peak_mb(process: Process) -> float:
    return peak_memory_bytes(process) / 1e6


@contextmanager
def _running_agent(
    folder: Path, broker: Mosquitto, *arguments: str | Path, environment: Mapping[str, str] | None = None
) -> Iterator[Process]:
    port = free_port()
    flags = ["--mqtt", broker.url, "--spool", folder / "spool", "--metrics-port", str(port)]
    command = [sys.executable, "-m", "wattshed", "edge", *flags, *arguments]
    with Process(command, folder / "edge.log", port, environment) as agent:
        yield agent


def _wait_for_metric(agent: Process, name: str, at_least: int) -> None:
    def value() -> float:
        text = _HTTP.get(f"http://127.0.0.1:{agent.port}/metrics").text
        return float(re.findall(rf"^wattshed_edge_{name} (\S+)", text, re.MULTILINE)[0])

    wait_until(lambda: value() >= at_least, agent)


# Each case returns a peak in MB. Its name and its docstring are printed beside that figure.


def bare_interpreter(folder: Path, broker: Mosquitto) -> float:
    command = [sys.executable, "-c", "import time; print('up', flush=True); time.sleep(60)"]
    with Process(command, folder / "python.log") as process:
        wait_until(process.log_tail, process)
        return _peak_mb(process)


def outage(folder: Path, broker: Mosquitto) -> float:
    """One home on a fast clock: a week with no link, then catching up."""
    broker.kill()
    clock = Clock.starting_at(time.time(), speed=_DAY_S / 2)
    with _running_agent(folder, broker, "--simulate", environment=clock.environment()) as agent:
        _wait_for_metric(agent, "spool_depth", at_least=_READINGS_PER_WEEK)
        broker.start().wait_until_ready()
        with ConfirmingService(broker.url):
            _wait_for_metric(agent, "readings_confirmed_total", at_least=2 * _READINGS_PER_WEEK)
        return _peak_mb(agent)


def replay(folder: Path, broker: Mosquitto) -> float:
    """Three half-hourly home-years from one file."""
    first = dt.datetime(2024, 1, 1, tzinfo=dt.UTC)
    starts = [(first + dt.timedelta(minutes=30 * index)).isoformat() for index in range(365 * 48)]
    rows = [f"home-{home},grid,{start},30,0.25\n" for home in range(3) for start in starts]
    readings_path = folder / "readings.csv"
    readings_path.write_text("site,channel,start,minutes,kwh\n" + "".join(rows))
    with (
        ConfirmingService(broker.url),
        _running_agent(folder, broker, "--replay", readings_path, "--stay") as agent,
    ):
        _wait_for_metric(agent, "readings_confirmed_total", at_least=len(rows))
        return _peak_mb(agent)


def wattwatchers(folder: Path, broker: Mosquitto) -> float:
    """Ten six-channel monitors, each backfilled for a week."""
    now_s = int(time.time()) // _STEP_S * _STEP_S
    records = []
    for index in range(_RECORDS_PER_MONITOR):
        joules = [123_456 + index] * len(_CHANNEL_CATEGORIES)
        records.append(long_record(now_s - _STEP_S * index, *joules))
    with WattwatchersStandIn() as api, ConfirmingService(broker.url):
        for number in range(_MONITORS):
            api.add_device(f"D{number}", *_CHANNEL_CATEGORIES)
            api.upload(f"D{number}", records)
        config_path = folder / "edge.toml"
        config_path.write_text(f'[wattwatchers]\nurl = "{api.url}"\n')
        environment = {"WATTSHED_WATTWATCHERS_KEY": KEY}
        with _running_agent(folder, broker, "--config", config_path, environment=environment) as agent:
            _wait_for_metric(agent, "readings_confirmed_total", at_least=_MONITORS * len(records))
            return _peak_mb(agent)


def measure(case: Callable[[Path, Mosquitto], float]) -> float:
    """Run a case with a folder and a broker of its own."""
    with tempfile.TemporaryDirectory() as folder, Mosquitto(Path(folder) / "mosquitto") as broker:
        return case(Path(folder), broker)


def main() -> None:
    bare_mb = measure(bare_interpreter)
    print(f"{'bare interpreter':<18}{bare_mb:6.1f} MB")
    peaks_mb = []
    for case in (outage, replay, wattwatchers):
        peak_mb = measure(case)
        peaks_mb.append(peak_mb)
        print(f"{case.__name__:<18}{peak_mb:6.1f} MB {peak_mb / bare_mb:4.1f}×  {case.__doc__}", flush=True)
    if max(peaks_mb) >= LIMIT_MB:
        sys.exit(f"over the limit of {LIMIT_MB} MB")


if __name__ == "__main__":
    main()
