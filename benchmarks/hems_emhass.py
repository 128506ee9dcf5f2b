"""Time EMHASS on the days that ``hems_speed`` sends on stdin. It runs in EMHASS's own environment.

EMHASS is an open-source home energy optimiser, with which our planner's speed is compared.

The tank is given as an on/off load of the same power and about the same energy. That is an easier
problem than a thermal model, so the comparison favours EMHASS.
"""

import asyncio
import json
import logging
import sys
import time
from pathlib import Path

import emhass
import numpy as np
import pandas as pd
from emhass import utils
from emhass.optimization import Optimization

STEPS_PER_DAY = 48
#: The battery's charge at both the start and the end of each day.
CHARGE_FRACTION = 0.5


def optimiser(per_kw: float) -> Optimization:
    """Set EMHASS up with solar, a battery, one deferrable load and a demand charge of ``per_kw``."""
    data = Path(emhass.__file__).parent / "data"
    log = logging.getLogger("emhass")
    config = json.loads((data / "config_defaults.json").read_text())
    # The defaults describe two deferrable loads. Keep the first.
    per_load = [key for key, value in config.items() if isinstance(value, list) and len(value) == 2]
    config |= {key: config[key][:1] for key in per_load if not key.startswith("sensor")}
    config |= {
        "number_of_deferrable_loads": 1,
        "nominal_power_of_deferrable_loads": [3600.0],
        "operating_hours_of_each_deferrable_load": [2],
        "num_threads": 1,
        "set_use_pv": True,
        "set_use_battery": True,
        "battery_nominal_energy_capacity": 6000,
        "battery_charge_power_max": 3000,
        "battery_discharge_power_max": 3000,
        "battery_minimum_state_of_charge": 0.1,
        "battery_maximum_state_of_charge": 1.0,
        "capacity_cost_per_kw": per_kw,
    }
    paths = {"associations_path": data / "associations.csv", "data_path": data, "root_path": data.parent}
    params = asyncio.run(utils.build_params(paths, {"time_zone": "UTC"}, config, log))
    site, optim, plant = utils.get_yaml_parse(params, log)
    return Optimization(site, optim, plant, "unit_load_cost", "unit_prod_price", "profit", paths, log)


def main() -> None:
    case = json.load(sys.stdin)
    solver, times_s = optimiser(case["per_kw"]), []
    index = pd.date_range("2013-01-01", periods=STEPS_PER_DAY, freq="30min", tz="UTC")
    # The first day is run twice, so that building the model is not counted.
    for day in [case["days"][0], *case["days"]]:
        net_w = pd.Series(np.array(day["net_kw"]) * 1000, index)
        solar_w, load_w = (-net_w).clip(lower=0), net_w.clip(lower=0)
        prices = pd.DataFrame(
            {"unit_load_cost": day["import_per_kwh"], "unit_prod_price": day["export_per_kwh"]}, index
        )
        started_s = time.process_time()
        plan = solver.perform_naive_mpc_optim(
            prices,
            solar_w,
            load_w,
            STEPS_PER_DAY,
            CHARGE_FRACTION,
            CHARGE_FRACTION,
            current_period_peak=case["peak_kw"] * 1000,
        )
        times_s.append(time.process_time() - started_s)
        if not plan["optim_status"].iloc[0].startswith("Optimal"):
            sys.exit(f"EMHASS gave no plan: {plan['optim_status'].iloc[0]}")
    print(json.dumps(times_s[1:]))


if __name__ == "__main__":
    main()
