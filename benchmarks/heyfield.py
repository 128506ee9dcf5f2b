"""Rebuild Tables 5 to 8 of the Heyfield report from its sub-load tables, and test its methods on other homes.

The report is a study of household load in the town of Heyfield (Mohseni and others, 2023).

The parts on scaling and solar run only if ``WATTSHED_DATA`` is set. Nothing is tuned on that data.
"""

import datetime as dt
import os
from collections import Counter

import numpy as np

from evaluation.accuracy.heyfield import rebuild_errors_kwh
from training.measured_data import read_data_set
from wattshed.studies.community.study import CommunityOptions, read_sample, study_community
from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.profiles import heyfield
from wattshed_models.profiles.hot_water import recognise_heater
from wattshed_models.simulation.town import Town

_TANK_STEP_S = 300


def print_tables() -> None:
    """Print how far each rebuilt column is from the printed one."""
    print("| Column | HVAC | Hot water | Mean error, kWh | Largest | Mean, night tables as printed |")
    print("|---|---|---|---|---|---|")
    for column, (has_hvac, heater, rate) in enumerate(heyfield.CATEGORIES[:10], start=1):
        errors_kwh = np.abs(rebuild_errors_kwh(column))
        as_printed_kwh = np.abs(rebuild_errors_kwh(column, night_as_printed=True))
        hot_water = f"{heater}, {rate}" if heater else "none"
        figures = f"{errors_kwh.mean():.3f} | {errors_kwh.max():.3f} | {as_printed_kwh.mean():.3f}"
        print(f"| {column} | {'yes' if has_hvac else 'no'} | {hot_water} | {figures} |")
    for first, last in ((3, 10), (11, 16)):
        errors_kwh = np.abs([rebuild_errors_kwh(column) for column in range(first, last + 1)])
        print(f"Columns {first} to {last}: {errors_kwh.mean():.3f} kWh")


def print_heaters() -> None:
    """Print how the simulated town's water heaters are classified at three meter resolutions.

    All of them are day-rate elements that heat in bursts of 15 minutes.
    """
    town = Town(60, seed=11)
    homes = [home for home in town.homes if "hot_water" in home.roles and not home.fault]
    start_s = town.calendar.day_on(dt.date(2024, 5, 1)).start_s
    metered_kwh = town.metered_kwh(start_s, start_s + 30 * DAY_S, _TANK_STEP_S, homes)
    tanks = []
    for home, home_kwh in zip(homes, metered_kwh, strict=True):
        tank_kwh = home_kwh[home.roles.index("hot_water")]
        channels_kwh = {"grid": tank_kwh, "hot_water": tank_kwh}
        tanks.append(SiteSeries(home.settings, start_s, _TANK_STEP_S, channels_kwh))
    print()
    for minutes in (5, 30, 60):
        results = [recognise_heater(tank.resampled(60 * minutes)) for tank in tanks]
        counts = Counter(f"{result.heater or 'unknown'}:{result.rate or 'unknown'}" for result in results)
        print(f"{len(tanks)} simulated elements at {minutes} minutes: {dict(counts)}")


def print_scaling() -> None:
    """Print how well scaled profiles match a feeder, which is the sum of a data set's odd-numbered homes."""
    print("\n| Homes | Profiles | Hourly MAPE | Mean-day MAPE | Energy error |\n|---|---|---|---|---|")
    for name, zone in (("sydney_homes", "Australia/Sydney"), ("london_homes", "Europe/London")):
        homes = read_data_set(name, zone)
        feeder = homes[1::2]
        other_homes = read_sample(homes[::2], resistive_group=None)
        same_homes = read_sample(feeder, resistive_group=None)
        for label, sample, drop_outliers in (
            ("Published", [], False),
            ("The other homes", other_homes, False),
            ("The other homes, outliers dropped", other_homes, True),
            ("The same homes", same_homes, False),
            ("The same homes, outliers dropped", same_homes, True),
        ):
            options = CommunityOptions(len(feeder), drop_outliers=drop_outliers)
            match = study_community(feeder[0].settings, sample, feeder, options).solar["none"].match
            print(
                f"| {len(feeder)} of {name} | {label} | {match.mape_percent:.0f}% | "
                f"{match.mean_day_mape_percent:.0f}% | {match.energy_error_percent:+.0f}% |"
            )


def print_solar() -> None:
    """Print the solar capacity estimated from one home's export, with its generation channel left out."""
    (home,) = read_data_set("solar_home")
    net_kwh = home.kwh["grid"]
    channels_kwh = {"grid": net_kwh, "export": np.maximum(-net_kwh, 0)}
    feeder_meter = SiteSeries(home.settings, home.start_s, home.step_s, channels_kwh)
    community = study_community(
        home.settings, sample=[], measured=[feeder_meter], options=CommunityOptions(1)
    )
    print(f"\nSolar from the export of a 3.78 kW array: {community.solar['export'].capacity_kw:.2f} kW")


def main() -> None:
    print_tables()
    print_heaters()
    if os.environ.get("WATTSHED_DATA"):
        print_scaling()
        print_solar()


if __name__ == "__main__":
    main()
