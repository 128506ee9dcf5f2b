"""Rebuild Tables 5 to 8 of the Heyfield report from its sub-load tables, and try its scaling on others.

The scaling needs the measured data. The odd-numbered homes stand for a feeder, and the
even-numbered ones for the sample. Nothing is tuned on either.
"""

import datetime as dt
import os
from collections import Counter

import numpy as np

from benchmarks.measured import data_file
from wattshed.io.meters.by_site import site_series
from wattshed.io.meters.readings import read_readings
from wattshed.studies.community.study import CommunityOptions, read_sample, study_community
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.local_time import DAY_S, SEASONS, calendar_for
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.profiles import heyfield
from wattshed_models.profiles.community.households import HouseholdType
from wattshed_models.profiles.community.sub_loads import published_sub_loads
from wattshed_models.profiles.hot_water import recognise_heater
from wattshed_models.simulation.town import Town

#: A month of each of ``SEASONS``, counted from 0.
MONTHS = [0, 3, 6, 9]


def rebuild_errors_kwh(column, night_as_printed=False):
    """Built up as ``wattshed community`` does it, less the printed column, by season and hour."""
    loads = published_sub_loads(calendar_for("Australia/Melbourne"), -37.98, 146.78)
    has_hvac, heater, rate = heyfield.CATEGORIES[column - 1]
    if night_as_printed and rate != "day":
        loads.hot_water[heater, rate] = np.roll(loads.hot_water[heater, rate], 1, axis=2)
    household = HouseholdType(
        heyfield.TYPICAL_OCCUPANTS, "hvac" if has_hvac else "none", heater and (heater, rate)
    )
    printed_kwh = [heyfield.typical_kwh(season, has_hvac, heater, rate) for season in SEASONS]
    return household.kwh(loads)[MONTHS, 0] - printed_kwh


def print_tables():
    print("| Column | HVAC | Hot water | Mean error, kWh | Largest | Mean, night tables as printed |")
    print("|---|---|---|---|---|---|")
    for column, (has_hvac, heater, rate) in enumerate(heyfield.CATEGORIES[:10], 1):
        moved, printed = (np.abs(rebuild_errors_kwh(column, as_printed)) for as_printed in (False, True))
        water = f"{heater}, {rate}" if heater else "none"
        figures = f"{moved.mean():.3f} | {moved.max():.3f} | {printed.mean():.3f}"
        print(f"| {column} | {'yes' if has_hvac else 'no'} | {water} | {figures} |")
    for name, columns in (("3 to 10", range(3, 11)), ("11 to 16", range(11, 17))):
        print(f"Columns {name}: {np.abs([rebuild_errors_kwh(column) for column in columns]).mean():.3f} kWh")


def print_heaters():
    """The simulated town's tanks are all day-rate elements, which heat in bursts of 15 minutes."""
    town = Town(60, seed=11)
    homes = [home for home in town.homes if "hot_water" in home.roles and not home.fault]
    start_s = town.calendar.day_on(dt.date(2024, 5, 1)).start_s
    tanks = []
    for home, kwh in zip(homes, town.metered_kwh(start_s, start_s + 30 * DAY_S, 300, homes), strict=True):
        tank_kwh = kwh[home.roles.index("hot_water")]
        tanks.append(SiteSeries(home.settings, start_s, 300, {"grid": tank_kwh, "hot_water": tank_kwh}))
    print()
    for minutes in (5, 30, 60):
        found = [recognise_heater(tank.resampled(60 * minutes)) for tank in tanks]
        verdicts = Counter(f"{each.heater or 'unknown'}:{each.rate or 'unknown'}" for each in found)
        print(f"{len(tanks)} simulated elements at {minutes} minutes: {dict(verdicts)}")


def print_scaling():
    print("\n| Homes | Profiles | Hourly MAPE | Mean-day MAPE | Energy error |\n|---|---|---|---|---|")
    for name, zone in (("sydney_homes", "Australia/Sydney"), ("london_homes", "Europe/London")):
        table = read_readings([data_file(f"{name}.csv.gz")])
        homes = list(site_series(table, lambda site, zone=zone: SiteSettings(site, zone=zone)))
        feeder, others, same = homes[1::2], read_sample(homes[::2], None), read_sample(homes[1::2], None)
        for label, sample, drop_outliers in (
            ("Published", [], False),
            ("The other homes", others, False),
            ("The other homes, outliers dropped", others, True),
            ("The same homes", same, False),
            ("The same homes, outliers dropped", same, True),
        ):
            options = CommunityOptions(len(feeder), drop_outliers=drop_outliers)
            match = study_community(feeder[0].settings, sample, feeder, options).solar["none"].match
            print(
                f"| {len(feeder)} of {name} | {label} | {match.mape_percent:.0f}% | "
                f"{match.mean_day_mape_percent:.0f}% | {match.energy_error_percent:+.0f}% |"
            )


def print_solar():
    """One solar home stands for a feeder, with its generation hidden."""
    (home,) = site_series(read_readings([data_file("solar_home.csv.gz")]), SiteSettings)
    net_kwh = home.kwh["grid"]
    meter = SiteSeries(
        home.settings, home.start_s, home.step_s, {"grid": net_kwh, "export": np.maximum(-net_kwh, 0)}
    )
    community = study_community(home.settings, [], [meter], CommunityOptions(1))
    print(f"\nSolar from the export of a 3.78 kW array: {community.solar['export'].capacity_kw:.2f} kW")


def main():
    print_tables()
    print_heaters()
    if os.environ.get("WATTSHED_DATA"):
        print_scaling()
        print_solar()


if __name__ == "__main__":
    main()
