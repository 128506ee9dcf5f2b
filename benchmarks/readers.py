"""Measure the time and memory of reading a fleet's file, and of reading one ten times its size.

python -m benchmarks.readers [--scale 10] [--layouts plain nem12 local]
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import TextIO

import pandas as pd

from training.measured_data import data_file
from wattshed.io.csv_output import iso_times, write_csv
from wattshed.io.meters.by_site import plain_layout
from wattshed.io.meters.readings import read_readings
from wattshed.io.options import ReadOptions
from wattshed_models.core.local_time import DAY_S, HOUR_S

ZONE = "Australia/Sydney"
#: NEM12 files are on market time, which is UTC+10 all year.
MARKET_OFFSET_S = 10 * HOUR_S


def write_plain(table: pd.DataFrame, file: TextIO, is_first: bool) -> None:
    write_csv(plain_layout(table, ZONE).drop(columns=["role", "quality"]), file, header=is_first)


def write_local(table: pd.DataFrame, file: TextIO, is_first: bool) -> None:
    """Write a layout that the reader must infer: local end times, with no UTC offset or interval length."""
    ends = pd.Series(iso_times(table["start_s"] + table["duration_s"], ZONE)).str[:16]
    columns = {"NMI": table["site"], "Interval ending": ends, "Usage (kWh)": table["kwh"]}
    write_csv(pd.DataFrame(columns), file, header=is_first)


def write_nem12(table: pd.DataFrame, file: TextIO, is_first: bool) -> None:
    if is_first:
        file.write("100,NEM12,202401010000,A,B\n")
    for site, rows in table.groupby("site"):
        market_time_s = rows["start_s"] + MARKET_OFFSET_S
        rows = rows.assign(day=market_time_s // DAY_S, slot=market_time_s % DAY_S)
        days = rows.pivot(index="day", columns="slot", values="kwh")
        # The index becomes the first two fields of each 300 record, once pandas's quotes are removed.
        days.index = pd.to_datetime(days.index, unit="D").strftime("300,%Y%m%d")
        file.write(f"200,{site},E1,1,E1,N1,1,kWh,30,\n")
        file.write(days.assign(quality="A").to_csv(header=False).replace('"', ""))


WRITERS = {"plain": write_plain, "nem12": write_nem12, "local": write_local}


def write_fleet(layout: str, path: Path, copies: int) -> float:
    """Write the measured homes ``copies`` times under new names, and return the kWh in the file."""
    homes = read_readings(data_file("sydney_homes.csv.gz"))
    with path.open("w") as file:
        for copy in range(copies):
            WRITERS[layout](homes.assign(site=homes["site"] + f"-{copy}"), file, is_first=copy == 0)
    return copies * homes["kwh"].sum()


def measure(path: Path) -> tuple[float, float, float]:
    """Read the file, and return the CPU seconds, the growth of peak memory in MB, and the kWh read."""
    before_mb = peak_memory_mb()
    started_s = time.process_time()
    table = read_readings(path, ReadOptions(tz=ZONE, warn=lambda _: None))
    cpu_s = time.process_time() - started_s
    return cpu_s, peak_memory_mb() - before_mb, table["kwh"].sum()


def peak_memory_mb() -> float:
    # macOS reports bytes, and Linux kibibytes.
    unit_bytes = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit_bytes / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=int, default=10)
    parser.add_argument("--layouts", nargs="+", choices=WRITERS, default=list(WRITERS))
    arguments = parser.parse_args()
    print("layout  copies  file MB  CPU s  peak MB  time ratio  memory ratio")
    # A new process for each job, or one job's peak would hide the next one's.
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    with pool, tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "fleet.csv")
        for layout in arguments.layouts:
            for copies in (1, arguments.scale):
                written_kwh = pool.submit(write_fleet, layout, path, copies).result()
                cpu_s, peak_mb, read_kwh = pool.submit(measure, path).result()
                if abs(read_kwh - written_kwh) > 1e-3:
                    sys.exit(f"{layout}: wrote {written_kwh} kWh but read {read_kwh}")
                if copies == 1:
                    one_copy_cpu_s, one_copy_peak_mb = cpu_s, peak_mb
                print(
                    f"{layout:7} {copies:6} {path.stat().st_size / 1e6:8.0f} {cpu_s:6.2f} {peak_mb:8.0f} "
                    f"{cpu_s / one_copy_cpu_s:11.1f} {peak_mb / one_copy_peak_mb:13.1f}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
