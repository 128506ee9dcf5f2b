"""Run each site under each control policy, on all cores, and write the results to a folder.

A policy is one way of running a site's devices, such as ``hems``, the home energy management system.
"""

import datetime as dt
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

import msgspec
import numpy as np
import pandas as pd

from wattshed.io.csv_output import write_csv
from wattshed.io.file_inputs import FileInputs
from wattshed.io.terminal import track, warn
from wattshed.studies.bills import check_prices, site_tariff, warn_of_tariff_notes
from wattshed.studies.parallel import map_on_cores
from wattshed.studies.simulation.result import SiteSimulation
from wattshed.studies.simulation.tables import month_rows, total_row, trace_table
from wattshed_common.errors import InputError
from wattshed_common.messages.devices import Battery
from wattshed_common.messages.tariff import Tariff
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.stations import Station
from wattshed_models.simulation.comparison import POLICIES, PolicyName, Trace, run_policy
from wattshed_models.simulation.metered_demand import demand_from_meter
from wattshed_models.tariffs import MonthBill, PriceBook, bill_series

#: The battery given to a site that has no device to control. It is the commonest size in Azuatalam, Chapman
#: and Verbič (2020).
_DEFAULT_BATTERY = Battery(capacity_kwh=6.0, power_kw=3.0)
#: Finer readings are summed to this step.
_MIN_STEP_S = 300
_MAX_NOTES_PER_POLICY = 3


@dataclass(frozen=True, eq=False)
class SiteJob:
    """All that a worker process needs to simulate one site."""

    series: SiteSeries
    tariff: Tariff
    prices: PriceBook = field(default_factory=PriceBook)
    station: Station | None = None
    #: The steps before this one only train the forecasts, and are neither simulated nor billed.
    first_step: int = 0


def simulate_site(job: SiteJob) -> SiteSimulation:
    """Run one site under every policy, and bill the grid energy that each leads to."""
    series, settings = job.series, job.series.settings
    step_h = series.step_s / HOUR_S
    starts_s = series.starts_s[job.first_step :]
    home, controlled_kwh, notes = demand_from_meter(series, job.tariff)
    traces, bills = {}, {}
    for policy in POLICIES:
        trace = run_policy(
            policy, home, job.tariff, job.prices, first_step=job.first_step, station=job.station
        )
        metered_kwh = {}
        if controlled_kwh is not None:
            # A controlled load that is not simulated is billed as it was measured.
            metered_kwh["controlled"] = controlled_kwh[job.first_step :]
            trace.grid_kw = trace.grid_kw + metered_kwh["controlled"] / step_h
        metered_kwh["grid"] = trace.grid_kw * step_h
        metered = SiteSeries(settings, int(starts_s[0]), series.step_s, metered_kwh)
        traces[policy] = trace
        bills[policy] = bill_series(metered, job.tariff, job.prices)
    return SiteSimulation(
        site=series.site,
        zone=settings.zone,
        tariff=job.tariff.name,
        starts_s=starts_s,
        step_s=series.step_s,
        traces=traces,
        bills=bills,
        wear_cost_per_kwh=settings.battery.wear_cost_per_kwh if settings.battery else 0.0,
        notes=notes + _notes_on_run(job, traces, bills),
    )


def _notes_on_run(
    job: SiteJob, traces: dict[PolicyName, Trace], bills: dict[PolicyName, list[MonthBill]]
) -> list[str]:
    notes = []
    if unmeasured_steps := int(np.isnan(traces["none"].grid_kw).sum()):
        hours = unmeasured_steps * (job.series.step_s / HOUR_S)
        notes.append(f"{hours:g} hours have no reading; they are neither simulated nor billed")
    if job.tariff.is_dynamic:
        notes.append("hems is given each dynamic price a day ahead, as if it had been forecast exactly")
    all_months = [bill for policy_bills in bills.values() for bill in policy_bills]
    if unpriced := [bill for bill in all_months if bill.total is None and bill.measured_fraction]:
        notes.append(f"a cost is left empty; in {unpriced[0].month}, {'; '.join(unpriced[0].notes)}")
    for policy in POLICIES:
        notes += [
            f"{policy}: {note}" for note, _ in traces[policy].assumed.most_common(_MAX_NOTES_PER_POLICY)
        ]
    return notes


def simulate_files(
    inputs: FileInputs,
    *,
    tariff: Tariff | None,
    battery: Battery | None,
    first_day: dt.date | None,
    out: Path,
    on_site_done: Callable[[SiteSimulation], None],
    processes: int | None,
) -> None:
    """Simulate every site, and write ``trace.csv``, ``bills.csv`` and ``months.csv`` to the folder ``out``.

    ``tariff`` and ``battery``, if given, replace each site's own settings. Days before ``first_day`` only
    train the forecasts. ``on_site_done`` is given each site's result in turn.
    """
    jobs = list(_site_jobs(inputs, tariff=tariff, battery=battery, first_day=first_day))
    if not jobs:
        since = f" from {first_day}" if first_day else ""
        raise InputError(f"no site has grid readings to simulate{since}")
    for used_tariff in dict.fromkeys(job.tariff for job in jobs):
        check_prices(used_tariff, jobs[0].prices)
        warn_of_tariff_notes(used_tariff)

    out.mkdir(parents=True, exist_ok=True)
    totals: list[dict[str, object]] = []
    months: list[dict[str, object]] = []
    with (out / "trace.csv").open("w", encoding="utf-8", newline="") as trace_file:
        for result in track(map_on_cores(simulate_site, jobs, processes), "Simulating", total=len(jobs)):
            for note in result.notes:
                warn(f"site {result.site}: {note}")
            for policy in POLICIES:
                write_csv(trace_table(result, policy), trace_file, header=not totals)
                totals.append(total_row(result, policy))
                months += month_rows(result, policy)
            on_site_done(result)
    write_csv(pd.DataFrame(totals), out / "bills.csv")
    write_csv(pd.DataFrame(months), out / "months.csv")


def _site_jobs(
    inputs: FileInputs, *, tariff: Tariff | None, battery: Battery | None, first_day: dt.date | None
) -> Iterator[SiteJob]:
    prices, stations = PriceBook.holding(inputs.prices()), inputs.stations()
    used_default_battery = False
    for series in inputs.series(include_estimated=True):
        if series.step_s > HOUR_S:
            warn(f"site {series.site} is left out: readings over an hour long are too coarse to steer by")
            continue
        if series.step_s < _MIN_STEP_S:
            series = series.resampled(_MIN_STEP_S)

        site_battery = battery or series.settings.battery
        if not (site_battery or series.settings.hot_water or series.settings.car):
            site_battery = _DEFAULT_BATTERY
            used_default_battery = True
        settings = msgspec.structs.replace(series.settings, battery=site_battery)

        first_step = 0
        if first_day is not None:
            first_step = int(series.starts_s.searchsorted(series.calendar.day_on(first_day).start_s))
        if np.isnan(series.kwh["grid"][first_step:]).all():
            warn(f"site {series.site} is left out: it has no readings to simulate")
            continue
        yield SiteJob(
            series=SiteSeries(settings, series.start_s, series.step_s, series.kwh),
            tariff=tariff or site_tariff(settings),
            prices=prices,
            station=stations.station_for(settings),
            first_step=first_step,
        )
    if used_default_battery:
        warn("sites with no devices are given a battery of 6 kWh and 3 kW; see --battery-kwh and --sites")
