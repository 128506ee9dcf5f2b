"""A day's plan with battery, tank and demand charge: its cost against the MILP, and its time against EMHASS.

python -m benchmarks.hems_speed [PYTHON_WITH_EMHASS]

EMHASS needs an older numpy, so it runs under another environment's interpreter.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from benchmarks.hems import BATTERY, solar_series
from wattshed_common.control import TankPhysics
from wattshed_common.messages.devices import HotWater
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.hems.estimation.hot_water_use import TankHabits
from wattshed_models.planning import BatteryPart, DemandTerm, Method, Problem, TankPart, solve
from wattshed_models.planning.tariff_terms import TariffTerms
from wattshed_models.tariffs import PriceBook, builtin_tariff

DAYS = range(15, 365, 30)
TANK, TARIFF = HotWater(), builtin_tariff("toud")
STORED_KWH, TEMP_C, PEAK_KW = 3.0, 68.0, 2.5
#: What a kWh left in either store is worth, so that plans that end differently can be compared.
LEFT_OVER_PER_KWH = 0.14


def problem_of(series: SiteSeries, day: int) -> Problem:
    steps = np.arange(48)
    edges_s = series.start_s + series.step_s * (48 * day + np.arange(49))
    demand = DemandTerm(steps, steps, 0 * steps, TARIFF.demand[0].per_kw, floor_kw=PEAK_KW)
    return Problem(
        np.full(48, 0.5),
        2 * np.nan_to_num(series.kwh["grid"][48 * day + steps]),
        TariffTerms(TARIFF, series.settings, edges_s, PriceBook()).grid_part([demand]),
        BatteryPart(BATTERY, STORED_KWH, LEFT_OVER_PER_KWH),
        TankPart(TANK, TEMP_C, np.repeat(TankHabits().mean_l, 2) / 2.0, LEFT_OVER_PER_KWH),
    )


def run(series: SiteSeries, day: int, method: Method) -> tuple[float, float, bool]:
    """The plan's cost net of what it leaves in store, its CPU seconds from the tariff on, and if proved."""
    started_s = time.process_time()
    schedule = solve(problem_of(series, day), method, mip_gap=1e-3, most_nodes=5000)
    cpu_s = time.process_time() - started_s
    heat_kwh = (schedule.tank_temp_c[-1] - TEMP_C) / TankPhysics.of(TANK).kelvin_per_kwh
    left_kwh = schedule.battery_kwh[-1] - STORED_KWH + heat_kwh
    return schedule.cost - LEFT_OVER_PER_KWH * left_kwh, cpu_s, schedule.is_optimal


def emhass_cpu_s(python: str, series: SiteSeries) -> float:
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
    fast = np.array([run(series, day, "fast") for day in DAYS for _ in range(5)])
    fast_s, fast_cost = float(np.median(fast[:, 1])), fast[::5, 0]
    print(f"fast: ${fast_cost.sum():.3f} over {len(DAYS)} days; median {fast_s * 1000:.2f} ms")
    if len(sys.argv) > 1:
        peer_s = emhass_cpu_s(sys.argv[1], series)
        print(f"EMHASS: median {peer_s * 1000:.0f} ms, {peer_s / fast_s:.0f} times as long", flush=True)
    else:
        print("EMHASS was not run: give the path of a Python that has it")
    for method in ("milp_part_step", "milp"):
        costs, times_s, is_proved = np.array([run(series, day, method) for day in DAYS]).T
        print(
            f"{method}: ${costs.sum():.3f}; fast is {fast_cost.sum() / costs.sum() - 1:+.2%}, and at worst "
            f"${(fast_cost - costs).max():+.3f} a day; median {np.median(times_s) * 1000:.0f} ms; "
            f"{is_proved.sum():.0f} days proved within 0.1%",
            flush=True,
        )


if __name__ == "__main__":
    main()
