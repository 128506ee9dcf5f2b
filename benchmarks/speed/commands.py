"""Whole commands, run as a user would: ``--help``, ``replay`` and ``edge``."""

import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd

from benchmarks.speed.figures import Figures, ended_children_cpu_s
from benchmarks.speed.homes import MIDNIGHT_S
from benchmarks.speed.rig import Rig
from training.measured_data import data_file
from wattshed.demo.servers.service_process import WATTSHED
from wattshed.studies.parallel import usable_cores
from wattshed_models.core.local_time import DAY_S
from wattshed_models.simulation.town import Town

_YEAR_HALF_HOURS = 365 * 48
_SIMULATED_HOMES = 16


def _wall_s(*command: str | Path) -> float:
    began_s = time.monotonic()
    ended = subprocess.run(command, capture_output=True, text=True, check=False)
    if ended.returncode:
        sys.exit(ended.stderr)
    return time.monotonic() - began_s


def help_time(_rig: Rig, figures: Figures, _fleet_size: int) -> None:
    """``wattshed --help``, the median of nine."""
    bare_s = statistics.median(_wall_s(sys.executable, "-c", "") for _ in range(9))
    help_s = statistics.median(_wall_s(*WATTSHED, "--help") for _ in range(9))
    figures.show("a bare interpreter", f"{bare_s:.3f} s")
    figures.judge("wattshed --help", f"{help_s:.3f} s", "under 0.3", help_s < 0.3)


def _simulated_files(folder: Path) -> tuple[Path, Path]:
    town, start_s = Town(_SIMULATED_HOMES), MIDNIGHT_S - 365 * DAY_S
    starts = pd.to_datetime(range(start_s, MIDNIGHT_S, 1800), unit="s", utc=True)
    grid_kwh = town.metered_kwh(start_s, MIDNIGHT_S, 1800)[:, 0]
    tables = [
        pd.DataFrame({"site": home.site, "channel": "grid", "start": starts, "minutes": 30, "kwh": kwh})
        for home, kwh in zip(town.homes, grid_kwh, strict=True)
    ]
    pd.concat(tables).dropna().to_csv(folder / "homes.csv", index=False)
    temp_c = town.weather(start_s, MIDNIGHT_S - 1).temp_c
    pd.DataFrame({"time": starts, "temp_c": temp_c}).to_csv(folder / "weather.csv", index=False)
    return folder / "homes.csv", folder / "weather.csv"


def replay(rig: Rig, figures: Figures, _fleet_size: int) -> None:
    """``wattshed replay`` of half-hourly homes with weather, from its start to the written report."""
    if os.environ.get("WATTSHED_DATA"):
        source, (homes, weather) = (
            "measured",
            map(data_file, ("sydney_homes.csv.gz", "sydney_weather.csv.gz")),
        )
    else:
        source, (homes, weather) = "simulated", _simulated_files(rig.folder)
    home_years = len(pd.read_csv(homes, usecols=["site", "start"]).drop_duplicates()) / _YEAR_HALF_HOURS
    began_cpu_s = ended_children_cpu_s()
    wall_s = _wall_s(*WATTSHED, "replay", homes, "--weather", weather, "--out", rig.folder / "replay")
    used_s, cores = ended_children_cpu_s() - began_cpu_s, usable_cores()
    figures.show(f"{source} home-years", f"{home_years:.1f}")
    figures.judge("CPU a home-year", f"{used_s / home_years:.2f} s", "at most 2", used_s <= 2 * home_years)
    figures.show(f"cores in use, of {cores}", f"{used_s / wall_s:.2f}")


def edge(_rig: Rig, figures: Figures, _fleet_size: int) -> None:
    """The largest case of ``benchmarks.edge_memory``: ten monitors, each backfilled for a week."""
    from benchmarks import edge_memory

    bare_mb, peak_mb = map(edge_memory.measure, (edge_memory.bare_interpreter, edge_memory.wattwatchers))
    figures.show("a bare interpreter", f"{bare_mb:.1f} MB")
    figures.judge("the edge agent's peak", f"{peak_mb:.1f} MB", "under 50", peak_mb < edge_memory.LIMIT_MB)
