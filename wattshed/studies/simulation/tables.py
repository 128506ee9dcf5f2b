"""The rows that each site adds to the CSV files of ``wattshed simulate``."""

import numpy as np
import pandas as pd

from wattshed.io.csv_output import iso_times, minutes_of, rounded
from wattshed.studies.bills import CATEGORIES
from wattshed.studies.simulation.result import SiteSimulation
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.simulation.comparison import PolicyName


def trace_table(result: SiteSimulation, policy: PolicyName) -> pd.DataFrame:
    """For ``trace.csv``: the energy of each device in each step that has a reading."""
    trace = result.traces[policy]
    # Solar generation and battery discharge are positive, and reduce the grid import.
    devices_kw = trace.hot_water_kw + trace.car_kw - trace.solar_kw - trace.battery_kw
    powers_kw = {
        "grid": trace.grid_kw,
        "battery": trace.battery_kw,
        "load": trace.grid_kw - devices_kw,
        "solar": trace.solar_kw,
        "hot_water": trace.hot_water_kw,
        "car": trace.car_kw,
        "curtailed": trace.curtailed_kw,
    }
    step_h = result.step_s / HOUR_S
    columns = {f"{name}_kwh": power_kw * step_h for name, power_kw in powers_kw.items()}
    columns |= {"stored_kwh": trace.stored_kwh, "tank_temp_c": trace.tank_temp_c}
    has_reading = ~np.isnan(trace.grid_kw)
    starts_s = result.starts_s[has_reading]
    return pd.DataFrame(
        {
            "site": result.site,
            "policy": policy,
            "start": iso_times(starts_s, result.zone),
            "minutes": minutes_of(np.full(len(starts_s), result.step_s)),
            **{name: rounded(values[has_reading], 10) for name, values in columns.items()},
        }
    )


def total_row(result: SiteSimulation, policy: PolicyName) -> dict[str, object]:
    """For ``bills.csv``: the totals of the whole run."""
    trace, bills = result.traces[policy], result.bills[policy]
    totals = {
        "cost": result.cost(policy),
        "saving": result.saving(policy),
        "share_of_hindsight_saving": result.share_of_saving(policy),
        "wear": result.wear_cost(policy),
        "import_kwh": sum(bill.import_kwh for bill in bills),
        "export_kwh": sum(bill.export_kwh for bill in bills),
        "mean_monthly_peak_kw": result.mean_monthly_peak_kw(policy),
        "discharged_kwh": result.discharged_kwh(policy),
        "cold_minutes": np.nan if trace.cold_minutes is None else trace.cold_minutes,
    }
    return {
        "site": result.site,
        "policy": policy,
        **{name: rounded(value, 6) for name, value in totals.items()},
        "missed_departures": "" if trace.missed_departures is None else trace.missed_departures,
        "tariff": result.tariff,
    }


def month_rows(result: SiteSimulation, policy: PolicyName) -> list[dict[str, object]]:
    """For ``months.csv``: each month's bill, by category of charge."""
    return [
        {
            "site": result.site,
            "policy": policy,
            "month": bill.month,
            "total": bill.total,
            "peak_kw": bill.peak_kw,
            **{category: bill.amount(category) for category in CATEGORIES},
        }
        for bill in result.bills[policy]
    ]
