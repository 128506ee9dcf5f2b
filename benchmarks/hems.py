"""Measure how much the controller saves, and how well it keeps the water hot and the car charged.

``savings`` gives the controller's saving as a share of the saving that perfect foresight makes. ``comfort``
compares the controller with a plain thermostat and charger.

python -m benchmarks.hems savings [HOME...]
python -m benchmarks.hems comfort
"""

import sys
import time

import msgspec
import numpy as np

from evaluation.closed_loop.solar_homes import cost, solar_series
from wattshed_common.messages.devices import Car, HotWater
from wattshed_models.core.context import SiteContext
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.simulation.closed_loop import forecasts_for
from wattshed_models.simulation.comparison import POLICIES, run_policy
from wattshed_models.simulation.metered_demand import demand_from_meter
from wattshed_models.tariffs import builtin_tariff

TARIFFS = ("flat", "tou", "flatd", "toud")
#: The controller was tuned on solar_home's last two years and on two Sydney homes other than these.
HOMES = ("solar_home", "sgsc-10017494", "sgsc-10017590")


def print_savings(names: list[str]) -> None:
    print("home           tariff  none $  hindsight saves $  self-consumption   hems  hems/self cost  CPU s")
    for name in names:
        home = demand_from_meter(solar_series(name), builtin_tariff("flat")).demand
        forecasts = list(forecasts_for(home, SiteContext(home.settings)))
        for tariff in map(builtin_tariff, TARIFFS):
            started_s = time.process_time()
            none, self_consumption, hems, hindsight = (
                cost(home, run_policy(policy, home, tariff, forecasts=forecasts), tariff)
                for policy in POLICIES
            )
            possible_saving = none - hindsight
            cpu_s = time.process_time() - started_s
            print(
                f"{name:14} {tariff.name:6} {none:7.0f} {possible_saving:18.0f}",
                f"{(none - self_consumption) / possible_saving:17.1%} {(none - hems) / possible_saving:6.1%}",
                f"{hems / self_consumption:15.3f} {cpu_s:6.0f}",
                flush=True,
            )


def print_comfort() -> None:
    series, tariff = solar_series("solar_home"), builtin_tariff("toud")
    settings = msgspec.structs.replace(series.settings, hot_water=HotWater(), car=Car())
    home = demand_from_meter(SiteSeries(settings, series.start_s, series.step_s, series.kwh), tariff).demand
    print(f"simulated: {np.sum(home.drawn_l) / 365:.0f} litres a day, {len(home.trips)} trips; tariff toud")
    print("policy             cost $  cold minutes  missed departures")
    for policy in ("none", "self_consumption", "hems"):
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
        print_savings(homes or list(HOMES))
    if part != "savings":
        print_comfort()
