"""What ``wattshed simulate`` does: run each site under each policy, and write the results."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd

from wattshed.io.csv_output import iso_times, minutes_of, write_csv
from wattshed.io.file_inputs import FileInputs
from wattshed.io.terminal import track, warn
from wattshed.reporting.simulate import SimulationReport
from wattshed.studies.bills import CATEGORIES, check_prices, own_tariff, warn_of
from wattshed.studies.parallel import map_on_cores
from wattshed.studies.simulation_result import SiteResult
from wattshed_common.errors import InputError
from wattshed_common.messages.devices import Battery
from wattshed_common.messages.tariff import Tariff
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.stations import Station
from wattshed_models.simulation.comparison import POLICIES, PolicyName, run_policy
from wattshed_models.simulation.metered_demand import demand_from_meter
from wattshed_models.tariffs import PriceBook, bill_series

#: The commonest in Azuatalam, Chapman and Verbič (2020), for a site that has nothing to steer.
_USUAL_BATTERY = Battery(6.0, 3.0)
_FINEST_STEP_S = 300


@dataclass(frozen=True, eq=False)
class SiteJob:
    series: SiteSeries
    tariff: Tariff
    prices: PriceBook = field(default_factory=PriceBook)
    station: Station | None = None
    first_step: int = 0


def simulate_site(job: SiteJob) -> SiteResult:
    series, first, hours = job.series, job.first_step, job.series.step_s / 3600
    settings, starts_s = series.settings, series.starts_s[first:]
    home, controlled_kwh, notes = demand_from_meter(series, job.tariff)
    traces, bills = {}, {}
    for policy in POLICIES:
        trace = traces[policy] = run_policy(
            policy, home, job.tariff, job.prices, first_step=first, station=job.station
        )
        metered = {}
        if controlled_kwh is not None:
            metered["controlled"] = controlled_kwh[first:]
            trace.grid_kw = trace.grid_kw + controlled_kwh[first:] / hours
        metered["grid"] = trace.grid_kw * hours
        bills[policy] = bill_series(
            SiteSeries(settings, int(starts_s[0]), series.step_s, metered), job.tariff, job.prices
        )
    if gaps := int(np.isnan(traces["none"].grid_kw).sum()):
        notes.append(f"{gaps * hours:g} hours have no reading; they are neither simulated nor billed")
    if job.tariff.is_dynamic:
        notes.append("hems is given each dynamic price a day ahead, as if it had been forecast exactly")
    unpriced = [
        bill for each in bills.values() for bill in each if bill.total is None and bill.measured_fraction
    ]
    if unpriced:
        notes.append(f"a cost is left empty; in {unpriced[0].month}, {'; '.join(unpriced[0].notes)}")
    for policy in POLICIES:
        notes += [f"{policy}: {note}" for note, _ in traces[policy].assumed.most_common(3)]
    wear_per_kwh = settings.battery.wear_cost_per_kwh if settings.battery else 0.0
    return SiteResult(
        series.site,
        settings.zone,
        job.tariff.name,
        starts_s,
        series.step_s,
        traces,
        bills,
        wear_per_kwh,
        notes,
    )


def simulate_files(
    inputs: FileInputs,
    tariff: Tariff | None,
    battery: Battery | None,
    first_day: dt.date | None,
    out: Path,
    processes: int | None,
) -> None:
    jobs = list(_jobs(inputs, tariff, battery, first_day))
    if not jobs:
        raise InputError(
            "no site has grid readings to simulate" + (f" from {first_day}" if first_day else "")
        )
    for used in dict.fromkeys(job.tariff for job in jobs):
        check_prices(used, jobs[0].prices)
        warn_of(used)
    out.mkdir(parents=True, exist_ok=True)
    report, totals, months = SimulationReport(), list[dict[str, object]](), list[dict[str, object]]()
    with (out / "trace.csv").open("w", encoding="utf-8", newline="") as trace_file:
        for result in track(map_on_cores(simulate_site, jobs, processes), "Simulating", len(jobs)):
            for note in result.notes:
                warn(f"site {result.site}: {note}")
            for policy in POLICIES:
                write_csv(_trace_table(result, policy), trace_file, header=not totals)
                totals.append(_total_row(result, policy))
                months += _month_rows(result, policy)
            report.add(result)
    write_csv(pd.DataFrame(totals), out / "bills.csv")
    write_csv(pd.DataFrame(months), out / "months.csv")
    report.write(out / "report.html")


def _jobs(
    inputs: FileInputs, tariff: Tariff | None, battery: Battery | None, first_day: dt.date | None
) -> Iterator[SiteJob]:
    prices, stations, unequipped = PriceBook.holding(inputs.prices()), inputs.stations(), 0
    for series in inputs.series(include_estimated=True):
        settings = series.settings
        if series.step_s > HOUR_S:
            warn(f"site {series.site} is left out: readings over an hour long are too coarse to steer by")
            continue
        if series.step_s < _FINEST_STEP_S:
            series = series.resampled(_FINEST_STEP_S)
        is_bare = not (battery or settings.battery or settings.hot_water or settings.car)
        unequipped += is_bare
        settings = msgspec.structs.replace(
            settings, battery=_USUAL_BATTERY if is_bare else battery or settings.battery
        )
        first = (
            0
            if first_day is None
            else int(series.starts_s.searchsorted(series.calendar.day_on(first_day).start_s))
        )
        if np.isnan(series.kwh["grid"][first:]).all():
            warn(f"site {series.site} is left out: it has no readings to simulate")
            continue
        equipped = SiteSeries(settings, series.start_s, series.step_s, series.kwh)
        yield SiteJob(equipped, tariff or own_tariff(settings), prices, stations.station_for(settings), first)
    if unequipped:
        warn("sites with no devices are given a battery of 6 kWh and 3 kW; see --battery-kwh and --sites")


def _trace_table(result: SiteResult, policy: PolicyName) -> pd.DataFrame:
    trace, hours = result.traces[policy], result.step_s / 3600
    known = ~np.isnan(trace.grid_kw)
    starts_s = result.starts_s[known]
    draws_kw = trace.hot_water_kw + trace.car_kw - trace.solar_kw - trace.battery_kw
    powers_kw = {
        "grid": trace.grid_kw, "battery": trace.battery_kw, "load": trace.grid_kw - draws_kw,
        "solar": trace.solar_kw, "hot_water": trace.hot_water_kw, "car": trace.car_kw,
        "curtailed": trace.curtailed_kw,
    }  # fmt: skip
    columns = {f"{name}_kwh": power_kw * hours for name, power_kw in powers_kw.items()}
    columns |= {"stored_kwh": trace.stored_kwh, "tank_temp_c": trace.tank_temp_c}
    return pd.DataFrame(
        {"site": result.site, "policy": policy, "start": iso_times(starts_s, result.zone)}
        | {"minutes": minutes_of(np.full(len(starts_s), result.step_s))}
        | {name: values[known].round(10) + 0.0 for name, values in columns.items()}
    )


def _total_row(result: SiteResult, policy: PolicyName) -> dict[str, object]:
    trace, bills = result.traces[policy], result.bills[policy]
    figures = {
        "cost": result.cost(policy),
        "saving": result.cost("none") - result.cost(policy),
        "share_of_hindsight_saving": result.share_of_saving(policy),
        "wear": result.wear(policy),
        "import_kwh": sum(bill.import_kwh for bill in bills),
        "export_kwh": sum(bill.export_kwh for bill in bills),
        "mean_monthly_peak_kw": float(
            np.mean([bill.peak_kw for bill in bills if bill.measured_fraction > 0])
        ),
        "discharged_kwh": result.kwh(np.maximum(trace.battery_kw, 0.0)),
        "cold_minutes": np.nan if trace.cold_minutes is None else trace.cold_minutes,
    }
    rounded = {name: round(value, 6) + 0.0 for name, value in figures.items()}
    missed = "" if trace.missed_departures is None else trace.missed_departures
    return {
        "site": result.site,
        "policy": policy,
        **rounded,
        "missed_departures": missed,
        "tariff": result.tariff,
    }


def _month_rows(result: SiteResult, policy: PolicyName) -> list[dict[str, object]]:
    return [
        {
            "site": result.site,
            "policy": policy,
            "month": bill.month,
            "total": bill.total,
            "peak_kw": bill.peak_kw,
        }
        | {category: bill.amount(category) for category in CATEGORIES}
        for bill in result.bills[policy]
    ]
