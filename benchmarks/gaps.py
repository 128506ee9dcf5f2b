"""Score the imputers, which estimate values for gaps in meter data.

A span of 1 to 24 hours is hidden every five days, and the final estimates are compared with its readings.
A hidden hour next to a real gap of several weeks stays ``missing``, and is counted separately.
"""

import argparse
from typing import NamedTuple

import numpy as np

from evaluation.accuracy.gaps import GapTrial, hourly_errors_kwh
from training.measured_data import data_file
from wattshed.io.feeds.weather import read_weather
from wattshed.io.meters.readings import read_readings
from wattshed.studies.parallel import map_on_cores


class _HomeSet(NamedTuple):
    """The homes behind one row of the table."""

    label: str
    readings_name: str
    weather_name: str | None
    zone: str
    homes: slice


_EVEN, _ODD, _ALL = slice(0, None, 2), slice(1, None, 2), slice(None)
_HOME_SETS = [
    _HomeSet("Sydney, first half", "sydney_homes", "sydney_weather", "Australia/Sydney", _EVEN),
    _HomeSet("Sydney, second half", "sydney_homes", "sydney_weather", "Australia/Sydney", _ODD),
    _HomeSet("Sydney later, no weather", "sydney_homes_later", None, "Australia/Sydney", _ODD),
    _HomeSet("London", "london_homes", "london_weather", "Europe/London", _ALL),
]


def print_row(home_set: _HomeSet, processes: int | None) -> None:
    readings = read_readings([data_file(f"{home_set.readings_name}.csv.gz")])
    homes = [rows for _, rows in readings.groupby("site")][home_set.homes]
    weather = read_weather([data_file(f"{home_set.weather_name}.csv.gz")]) if home_set.weather_name else []
    rmse_kwh = {}
    for imputer in ("heyfield", "default"):
        trials = [
            GapTrial(rows=rows, weather=weather, zone=home_set.zone, imputer=imputer, seed=seed)
            for seed, rows in enumerate(homes)
        ]
        errors_kwh = np.concatenate(list(map_on_cores(hourly_errors_kwh, trials, processes)))
        rmse_kwh[imputer] = np.sqrt(np.nanmean(errors_kwh**2))
    ratio = rmse_kwh["default"] / rmse_kwh["heyfield"]
    print(
        f"| {home_set.label} | {len(errors_kwh):,} | {np.isnan(errors_kwh).sum()} "
        f"| {rmse_kwh['heyfield']:.3f} | {rmse_kwh['default']:.3f} | {ratio:.2f} |",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--processes", type=int)
    processes = parser.parse_args().processes
    print("| Homes | Hidden hours | Left missing | Heyfield rules, RMSE kWh | Default | Ratio |")
    print("|---|---|---|---|---|---|")
    for home_set in _HOME_SETS:
        print_row(home_set, processes)


if __name__ == "__main__":
    main()
