"""Time whole commands, run as a user would run them: ``--help``, ``replay`` and ``edge``."""

import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd

from benchmarks import edge_memory
from benchmarks.processes import ended_children_cpu_s
from benchmarks.speed.fleet import MIDNIGHT_S
from benchmarks.speed.report import SpeedReport
from benchmarks.speed.testbed import Testbed
from training.measured_data import data_file
from wattshed.demo.servers.service_process import WATTSHED
from wattshed.studies.parallel import usable_cores
from wattshed_models.core.local_time import DAY_S
from wattshed_models.simulation.town import Town

_HALF_HOUR_S = 1800
_YEAR_HALF_HOURS = 365 * 48
_HELP_REPEATS = 9
_SIMULATED_HOMES = 16


def _wall_s(*command: str | Path) -> float:
    """Run a command and return how long it took. Exit with its error if it fails."""
    started_s = time.monotonic()
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    if result.returncode:
        sys.exit(result.stderr)
    return time.monotonic() - started_s


def help_time(_testbed: Testbed, report: SpeedReport, _fleet_size: int) -> None:
    """The time that ``wattshed --help`` takes, as the median of nine runs."""
    bare_s = statistics.median(_wall_s(sys.executable, "-c", "") for _ in range(_HELP_REPEATS))
    help_s = statistics.median(_wall_s(*WATTSHED, "--help") for _ in range(_HELP_REPEATS))
    report.show("a bare interpreter", f"{bare_s:.3f} s")
    report.check("wattshed --help", f"{help_s:.3f} s", target="under 0.3", is_met=help_s < 0.3)


def _simulated_files(folder: Path) -> tuple[Path, Path]:
    """Write a year of simulated homes and their weather, and return the paths of the two files."""
    town = Town(_SIMULATED_HOMES)
    start_s = MIDNIGHT_S - 365 * DAY_S
    starts = pd.to_datetime(range(start_s, MIDNIGHT_S, _HALF_HOUR_S), unit="s", utc=True)
    grid_kwh = town.metered_kwh(start_s, MIDNIGHT_S, _HALF_HOUR_S)[:, 0]
    tables = [
        pd.DataFrame({"site": home.site, "channel": "grid", "start": starts, "minutes": 30, "kwh": kwh})
        for home, kwh in zip(town.homes, grid_kwh, strict=True)
    ]
    pd.concat(tables).dropna().to_csv(folder / "homes.csv", index=False)
    temp_c = town.weather(start_s, MIDNIGHT_S - 1).temp_c
    pd.DataFrame({"time": starts, "temp_c": temp_c}).to_csv(folder / "weather.csv", index=False)
    return folder / "homes.csv", folder / "weather.csv"


def replay(testbed: Testbed, report: SpeedReport, _fleet_size: int) -> None:
    """``wattshed replay`` of half-hourly homes with weather, from its start to the written report."""
    if os.environ.get("WATTSHED_DATA"):
        source = "measured"
        homes_path, weather_path = data_file("sydney_homes.csv.gz"), data_file("sydney_weather.csv.gz")
    else:
        source = "simulated"
        homes_path, weather_path = _simulated_files(testbed.folder)
    site_intervals = pd.read_csv(homes_path, usecols=["site", "start"]).drop_duplicates()
    home_years = len(site_intervals) / _YEAR_HALF_HOURS

    cpu_before_s = ended_children_cpu_s()
    wall_s = _wall_s(
        *WATTSHED, "replay", homes_path, "--weather", weather_path, "--out", testbed.folder / "replay"
    )
    cpu_s = ended_children_cpu_s() - cpu_before_s
    home_year_cpu_s = cpu_s / home_years
    report.show(f"{source} home-years", f"{home_years:.1f}")
    report.check(
        "CPU a home-year", f"{home_year_cpu_s:.2f} s", target="at most 2", is_met=home_year_cpu_s <= 2
    )
    report.show(f"cores in use, of {usable_cores()}", f"{cpu_s / wall_s:.2f}")


def edge_agent(_testbed: Testbed, report: SpeedReport, _fleet_size: int) -> None:
    """The largest case of ``benchmarks.edge_memory``: ten monitors, each backfilled for a week."""
    bare_mb = edge_memory.measure(edge_memory.bare_interpreter)
    peak_mb = edge_memory.measure(edge_memory.wattwatchers)
    report.show("a bare interpreter", f"{bare_mb:.1f} MB")
    report.check(
        "the edge agent's peak",
        f"{peak_mb:.1f} MB",
        target=f"under {edge_memory.LIMIT_MB}",
        is_met=peak_mb < edge_memory.LIMIT_MB,
    )
