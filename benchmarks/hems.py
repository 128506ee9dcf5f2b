"""The controller's share of hindsight's saving, and its comfort beside a thermostat's and a charger's.

python -m benchmarks.hems savings [HOME...]
python -m benchmarks.hems comfort
"""

import sys
import time
from functools import cache

import msgspec
import numpy as np

from benchmarks.measured import data_file
from wattshed.io.meters.by_site import site_series
from wattshed.io.meters.readings import read_readings
from wattshed_common.messages.devices import Battery, Car, HotWater
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.tariff import Tariff
from wattshed_models.core.context import SiteContext
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.hems import DemandSeries
from wattshed_models.simulation.closed_loop import forecasts_for
from wattshed_models.simulation.comparison import POLICIES, Trace, run_policy
from wattshed_models.simulation.metered_demand import demand_from_meter
from wattshed_models.tariffs import bill_series, builtin_tariff

TARIFFS = ("flat", "tou", "flatd", "toud")
BATTERY = Battery(6.0, 3.0)
YEAR_STEPS = 365 * 48
#: Tuning used solar_home's last two years and two other Sydney homes, but neither of these.
HOMES = ("solar_home", "sgsc-10017494", "sgsc-10017590")


@cache
def measured(name: str) -> dict[str, SiteSeries]:
    table = read_readings([data_file(f"{name}.csv.gz")])
    return {
        series.site: series for series in site_series(table, lambda site: SiteSettings(site, battery=BATTERY))
    }


def solar_series(name: str) -> SiteSeries:
    """``solar_home``'s last year, or a Sydney home's same year under that home's array."""
    (sunny,) = measured("solar_home").values()
    start_s, solar_kwh = sunny.end_s - YEAR_STEPS * sunny.step_s, sunny.kwh["solar"][-YEAR_STEPS:]
    if name == "solar_home":
        settings, grid_kwh = sunny.settings, sunny.kwh["grid"][-YEAR_STEPS:]
    else:
        home = measured("sydney_homes")[name]
        if (home.start_s, home.end_s) != (start_s, sunny.end_s):
            sys.exit(f"{name} does not cover the same year")
        settings, grid_kwh = home.settings, home.kwh["grid"] - solar_kwh
    return SiteSeries(settings, start_s, sunny.step_s, {"grid": grid_kwh, "solar": solar_kwh})


def cost(home: DemandSeries, trace: Trace, tariff: Tariff) -> float:
    grid_kwh = trace.grid_kw * home.step_s / 3600
    bills = bill_series(SiteSeries(home.settings, home.start_s, home.step_s, {"grid": grid_kwh}), tariff)
    return sum(bill.priced_total for bill in bills)


def savings(names: list[str]) -> None:
    print("home           tariff  none $  hindsight saves $  self-consumption   hems  hems/self cost  CPU s")
    for name in names:
        home = demand_from_meter(solar_series(name), builtin_tariff("flat"))[0]
        forecasts = list(forecasts_for(home, SiteContext(home.settings)))
        for tariff in map(builtin_tariff, TARIFFS):
            started_s = time.process_time()
            none, own, hems, best = (
                cost(home, run_policy(policy, home, tariff, forecasts=forecasts), tariff)
                for policy in POLICIES
            )
            saved = none - best
            print(
                f"{name:14} {tariff.name:6} {none:7.0f} {saved:18.0f} {(none - own) / saved:17.1%}",
                f"{(none - hems) / saved:6.1%} {hems / own:15.3f} {time.process_time() - started_s:6.0f}",
                flush=True,
            )


def comfort() -> None:
    series, tariff = solar_series("solar_home"), builtin_tariff("toud")
    settings = msgspec.structs.replace(series.settings, hot_water=HotWater(), car=Car())
    home = demand_from_meter(SiteSeries(settings, series.start_s, series.step_s, series.kwh), tariff)[0]
    print(f"simulated: {np.sum(home.drawn_l) / 365:.0f} litres a day, {len(home.trips)} trips; tariff toud")
    print("policy             cost $  cold minutes  missed departures")
    for policy in POLICIES[:3]:
        trace = run_policy(policy, home, tariff)
        print(
            f"{policy:17} {cost(home, trace, tariff):7.0f} {trace.cold_minutes:13.0f}",
            f"{trace.missed_departures:18}",
        )


if __name__ == "__main__":
    part, *homes = sys.argv[1:] or ["all"]
    if part not in ("all", "savings", "comfort"):
        sys.exit(__doc__)
    if part != "comfort":
        savings(homes or list(HOMES))
    if part != "savings":
        comfort()
