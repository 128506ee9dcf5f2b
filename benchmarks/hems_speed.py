"""Compare the live planner's cost with the MILP's, and its time with EMHASS's, on days with a demand charge.

python -m benchmarks.hems_speed [PYTHON_WITH_EMHASS]

The live planner solves a linear programme, and the MILP planner a slower mixed-integer one. EMHASS is an
open-source home energy optimiser. It needs an older numpy, so it runs under another environment's Python.
"""

import json
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from evaluation.closed_loop.solar_homes import BATTERY, solar_series
from wattshed_common.control import TankPhysics
from wattshed_common.messages.devices import HotWater
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.devices.battery.terms import BatteryTerms
from wattshed_models.devices.hot_water_use import HotWaterUse
from wattshed_models.devices.tank.terms import TankTerms
from wattshed_models.planning import DemandTerm, Method, Problem, planner_for
from wattshed_models.planning.tariff_terms import TariffTerms
from wattshed_models.tariffs import PriceBook, builtin_tariff

DAYS = range(15, 365, 30)
STEPS_PER_DAY = 48
#: The fast planner is timed this many times on each day, because one solve is too short to time well.
FAST_REPEATS = 5
TANK = HotWater()
TARIFF = builtin_tariff("toud")
#: The state that each day starts from.
STORED_KWH = 3.0
TEMP_C = 68.0
PEAK_KW = 2.5
#: What a kWh left in the battery or the tank is worth, so that plans that end differently can be compared.
FINAL_VALUE_PER_KWH = 0.14


class TimedPlan(NamedTuple):
    #: The plan's cost, less the value of the energy that it adds to storage.
    cost: float
    #: The CPU time taken to build the problem from the tariff and to solve it.
    cpu_s: float
    is_optimal: bool


def problem_of(series: SiteSeries, day: int) -> Problem:
    steps = np.arange(STEPS_PER_DAY)
    first_step = STEPS_PER_DAY * day
    edges_s = series.start_s + series.step_s * (first_step + np.arange(STEPS_PER_DAY + 1))
    demand = DemandTerm(
        steps, intervals=steps, days=np.zeros_like(steps), per_kw=TARIFF.demand[0].per_kw, floor_kw=PEAK_KW
    )
    drawn_l = np.repeat(HotWaterUse().mean_l, 2) / 2.0
    return Problem(
        hours=np.full(STEPS_PER_DAY, 0.5),
        net_load_kw=2 * np.nan_to_num(series.kwh["grid"][first_step + steps]),
        grid=TariffTerms(TARIFF, series.settings, edges_s, PriceBook()).grid_terms([demand]),
        devices=[
            BatteryTerms(BATTERY, STORED_KWH, final_value_per_kwh=FINAL_VALUE_PER_KWH),
            TankTerms(TANK, TEMP_C, drawn_l, final_value_per_kwh=FINAL_VALUE_PER_KWH),
        ],
    )


def timed_plan(series: SiteSeries, day: int, method: Method) -> TimedPlan:
    started_s = time.process_time()
    schedule = planner_for(method, mip_gap=1e-3, max_nodes=5000).solve(problem_of(series, day))
    cpu_s = time.process_time() - started_s
    added_heat_kwh = (schedule.tank_temp_c[-1] - TEMP_C) / TankPhysics.of(TANK).kelvin_per_kwh
    added_kwh = schedule.battery_kwh[-1] - STORED_KWH + added_heat_kwh
    return TimedPlan(schedule.cost - FINAL_VALUE_PER_KWH * added_kwh, cpu_s, schedule.is_optimal)


def emhass_cpu_s(python: str, series: SiteSeries) -> float:
    """The median CPU time that EMHASS, run by this interpreter, takes to plan the same days."""
    problems = [problem_of(series, day) for day in DAYS]
    days = [
        {
            "net_kw": problem.net_load_kw.tolist(),
            "import_per_kwh": problem.grid.import_per_kwh.tolist(),
            "export_per_kwh": problem.grid.export_per_kwh.tolist(),
        }
        for problem in problems
    ]
    case = json.dumps({"days": days, "per_kw": TARIFF.demand[0].per_kw, "peak_kw": PEAK_KW})
    script = str(Path(__file__).with_name("hems_emhass.py"))
    result = subprocess.run([python, "-I", script], input=case, stdout=subprocess.PIPE, text=True, check=True)
    return float(np.median(json.loads(result.stdout.splitlines()[-1])))


def main() -> None:
    series = solar_series("solar_home")
    fast_plans = [timed_plan(series, day, "fast") for day in DAYS for _ in range(FAST_REPEATS)]
    fast_s = float(np.median([plan.cpu_s for plan in fast_plans]))
    fast_cost = np.array([plan.cost for plan in fast_plans[::FAST_REPEATS]])
    print(f"fast: ${fast_cost.sum():.3f} over {len(DAYS)} days; median {fast_s * 1000:.2f} ms")
    if len(sys.argv) > 1:
        emhass_s = emhass_cpu_s(sys.argv[1], series)
        print(f"EMHASS: median {emhass_s * 1000:.0f} ms, {emhass_s / fast_s:.0f} times as long", flush=True)
    else:
        print("EMHASS was not run: give the path of a Python that has it")
    for method in ("milp_part_step", "milp"):
        costs, times_s, is_proved = np.array([timed_plan(series, day, method) for day in DAYS]).T
        print(
            f"{method}: ${costs.sum():.3f}; fast is {fast_cost.sum() / costs.sum() - 1:+.2%}, and at worst "
            f"${(fast_cost - costs).max():+.3f} a day; median {np.median(times_s) * 1000:.0f} ms; "
            f"{is_proved.sum():.0f} days proved within 0.1%",
            flush=True,
        )


if __name__ == "__main__":
    main()
