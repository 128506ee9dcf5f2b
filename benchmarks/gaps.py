"""Score the imputers: hide 1 to 24 hours every five days, and compare the final hourly values.

A hidden hour that adjoins weeks of real absence stays ``missing``, and is counted apart.
"""

import argparse

import numpy as np
import pandas as pd

from benchmarks.measured import data_file
from wattshed.io.feeds.weather import read_weather
from wattshed.io.meters.by_site import site_readings
from wattshed.io.meters.readings import read_readings
from wattshed.studies.parallel import map_on_cores
from wattshed.studies.replay.site_run import replay_site
from wattshed.studies.replay.tables import final_intervals
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.local_time import DAY_S, HOUR_S

#: Name, readings, weather, zone, and which homes.
SETS = [
    ("Sydney, first half", "sydney_homes", "sydney_weather", "Australia/Sydney", slice(0, None, 2)),
    ("Sydney, second half", "sydney_homes", "sydney_weather", "Australia/Sydney", slice(1, None, 2)),
    ("Sydney later, no weather", "sydney_homes_later", None, "Australia/Sydney", slice(1, None, 2)),
    ("London", "london_homes", "london_weather", "Europe/London", slice(None)),
]


def hidden_rows(starts_s, seed):
    rng = np.random.default_rng(seed)
    first_s = starts_s.min() // HOUR_S * HOUR_S
    hidden = np.zeros(len(starts_s), dtype=bool)
    for day_s in range(first_s + 5 * DAY_S, starts_s.max() - 3 * DAY_S, 5 * DAY_S):
        gap_s = day_s + HOUR_S * rng.integers(24)
        hidden |= (starts_s >= gap_s) & (starts_s < gap_s + HOUR_S * rng.integers(1, 25))
    return hidden


def hourly_errors_kwh(job):
    """One home's error in each hidden hour."""
    rows, weather, zone, imputer, seed = job
    hidden = hidden_rows(rows["start_s"].to_numpy(), seed)
    settings = SiteSettings(rows["site"].iloc[0], zone=zone, imputer=imputer)
    filled = final_intervals(replay_site(settings, site_readings(rows[~hidden]), weather).intervals)
    both = pd.merge(rows[hidden], filled, on="start_s", suffixes=("", "_filled"), validate="1:1")
    return (both["kwh_filled"] - both["kwh"]).groupby(both["start_s"] // HOUR_S).sum(min_count=1).to_numpy()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--processes", type=int)
    processes = parser.parse_args().processes
    print("| Homes | Hidden hours | Left missing | Heyfield rules, RMSE kWh | Default | Ratio |")
    print("|---|---|---|---|---|---|")
    for name, readings, weather_name, zone, chosen in SETS:
        homes = [rows for _, rows in read_readings([data_file(f"{readings}.csv.gz")]).groupby("site")][chosen]
        weather = read_weather([data_file(f"{weather_name}.csv.gz")]) if weather_name else []
        rmse_kwh = []
        for imputer in ("heyfield", "default"):
            jobs = [(rows, weather, zone, imputer, seed) for seed, rows in enumerate(homes)]
            errors_kwh = np.concatenate(list(map_on_cores(hourly_errors_kwh, jobs, processes)))
            rmse_kwh.append(np.sqrt(np.nanmean(errors_kwh**2)))
        published, default = rmse_kwh
        hours = f"{len(errors_kwh):,} | {np.isnan(errors_kwh).sum()}"
        print(
            f"| {name} | {hours} | {published:.3f} | {default:.3f} | {default / published:.2f} |", flush=True
        )


if __name__ == "__main__":
    main()
