"""Run a network study on all cores, skipping whatever an earlier run left in the cache.

The pool is the set of synthetic homes. First each home in it is scheduled under each tariff. Then each run
places homes on the feeder at random and solves its power flows. Worker processes pass their results back
through the cache.
"""

import datetime as dt
import sys
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import lru_cache
from typing import TypeVar

import msgspec
import numpy as np
import pandas as pd

from wattshed.io.csv_output import iso_times
from wattshed.io.terminal import track, warn
from wattshed.studies.network.result_cache import ResultCache, cache_key
from wattshed.studies.parallel import map_on_cores
from wattshed_common.errors import InputError, WattshedError
from wattshed_common.messages.tariff import Tariff
from wattshed_models.core.local_time import calendar_of
from wattshed_models.core.state import Floats
from wattshed_models.hems import DemandSeries
from wattshed_models.network.pool import SCENARIOS, Scheduled, ScheduleJob
from wattshed_models.network.power_flow import CONSTANT_POWER_DOWN_TO_PU
from wattshed_models.network.study import NetworkStudy, Overloaded, Placement, RunOutcome
from wattshed_models.planning import Method
from wattshed_models.tariffs import PriceBook

Job = TypeVar("Job")
Result = TypeVar("Result")
_DECIMALS = 4


@dataclass(frozen=True)
class NetworkResults:
    """The tables of a finished study."""

    #: A row per tariff, share of solar and batteries, and run.
    summary: pd.DataFrame
    #: A row per tariff, scenario, home and month.
    months: pd.DataFrame

    @property
    def costs(self) -> pd.DataFrame:
        """Each home's cost over all the months, by tariff and scenario."""
        by_home = self.months.groupby(["tariff", "scenario", "home"], sort=False)
        return by_home["cost"].sum().round(2).reset_index()


@dataclass(frozen=True, eq=False)
class _ScheduleTask:
    """Schedule one home under one tariff, and cache the result under ``key``."""

    cache: ResultCache
    key: str
    job: ScheduleJob


@dataclass(frozen=True, eq=False)
class _PowerFlowTask:
    """Solve one placement of homes under one tariff, and cache the result under ``key``."""

    cache: ResultCache
    key: str
    study: NetworkStudy
    placement: Placement
    tariff: str
    #: The cache keys of the pool's schedules under this tariff, and of its underlying loads.
    schedule_keys: tuple[str, ...]
    loads_key: str


def _run_schedule(task: _ScheduleTask) -> None:
    task.cache.put(task.key, task.job.run())


def _run_power_flows(task: _PowerFlowTask) -> Overloaded | None:
    """Solve and cache one run's power flows.

    A failure to converge is returned, not raised, so that the parent can say which tariff it was under.
    """
    grid_kw, load_kw = _pool_grid_and_load_kw(task.cache, task.schedule_keys, task.loads_key)
    try:
        outcomes = task.study.run(task.placement, grid_kw, load_kw)
    except Overloaded as failure:
        return failure
    task.cache.put(task.key, outcomes)
    return None


# One entry is enough, because each process gets its runs a tariff at a time.
@lru_cache(maxsize=1)
def _pool_grid_and_load_kw(
    cache: ResultCache, schedule_keys: tuple[str, ...], loads_key: str
) -> tuple[Floats, Floats]:
    grid_kw = np.array([_cached_result(cache, key, Scheduled).grid_kw for key in schedule_keys])
    return grid_kw, _cached_result(cache, loads_key, np.ndarray)


def _cached_result(cache: ResultCache, key: str, result_type: type[Result]) -> Result:
    """A result that this study has already stored."""
    result = cache.get(key, result_type)
    if result is None:
        raise WattshedError(f"{cache.folder} was changed while the study ran; run it again to resume")
    return result


def _print_resumed(*, total: int, pending: int, what: str) -> None:
    if pending < total:
        print(f"resuming: {total - pending} of {total} {what} are done", file=sys.stderr)


@dataclass(frozen=True, eq=False)
class StudyRunner:
    """The runner of one study of a feeder with a pool of synthetic homes."""

    study: NetworkStudy
    pool: Sequence[DemandSeries]
    cache: ResultCache
    prices: PriceBook
    planner: Method = "fast"
    seed: int = 0
    processes: int | None = None

    def run(self, tariffs: Sequence[Tariff], runs: int) -> NetworkResults:
        """Study each tariff on the same ``runs`` random placements."""
        schedule_keys = self._schedule_homes(tariffs)
        tasks = self._power_flow_tasks(schedule_keys, runs)
        self._solve_power_flows(tasks)
        summary = self._summary_table(tasks, runs)
        lowest_pu = summary["lowest_pu"].min()
        if lowest_pu < CONSTANT_POWER_DOWN_TO_PU:
            warn(
                f"the feeder is far overloaded: voltage falls to {lowest_pu:.2f} pu, and under "
                f"{CONSTANT_POWER_DOWN_TO_PU} pu homes get less power than they were scheduled"
            )
        return NetworkResults(summary, self._months_table(schedule_keys))

    def _run_on_cores(
        self, function: Callable[[Job], Result], tasks: list[Job], description: str
    ) -> Generator[Result, None, None]:
        if tasks:
            yield from track(map_on_cores(function, tasks, self.processes), description, total=len(tasks))

    def _schedule_homes(self, tariffs: Sequence[Tariff]) -> dict[str, tuple[str, ...]]:
        """Schedule every home, and return the schedules' cache keys by tariff, in the pool's order."""
        shared_key = cache_key(self.prices, self.planner)
        home_keys = [cache_key(shared_key, home) for home in self.pool]
        keys = {
            tariff.name: tuple(cache_key(home_key, tariff) for home_key in home_keys) for tariff in tariffs
        }
        tasks = [
            _ScheduleTask(self.cache, key, ScheduleJob(home, tariff, self.prices, self.planner))
            for tariff in tariffs
            for home, key in zip(self.pool, keys[tariff.name], strict=True)
        ]
        pending = [task for task in tasks if not self.cache.get(task.key, Scheduled)]
        _print_resumed(total=len(tasks), pending=len(pending), what="schedules")
        list(self._run_on_cores(_run_schedule, pending, "Scheduling homes"))
        return keys

    def _power_flow_tasks(self, schedule_keys: dict[str, tuple[str, ...]], runs: int) -> list[_PowerFlowTask]:
        """A task for each tariff and run, with all the runs of one tariff together."""
        load_kw = np.array([home.load_kw for home in self.pool], np.float32)
        loads_key, study_key = cache_key(load_kw), cache_key(self.study)
        self.cache.put(loads_key, load_kw)
        customers = len(self.study.feeder.customers)
        placements = [Placement.drawn(customers, len(self.pool), self.seed, run) for run in range(runs)]
        return [
            _PowerFlowTask(
                cache=self.cache,
                key=cache_key(study_key, placement, keys),
                study=self.study,
                placement=placement,
                tariff=tariff,
                schedule_keys=keys,
                loads_key=loads_key,
            )
            for tariff, keys in schedule_keys.items()
            for placement in placements
        ]

    def _solve_power_flows(self, tasks: list[_PowerFlowTask]) -> None:
        pending = [task for task in tasks if not self.cache.get(task.key, list[RunOutcome])]
        _print_resumed(total=len(tasks), pending=len(pending), what="runs")
        failures = self._run_on_cores(_run_power_flows, pending, "Solving power flows")
        # Closing the generator stops the other processes before the error is shown.
        with closing(failures):
            for failure, task in zip(failures, pending, strict=True):
                if failure:
                    raise self._overload_error(failure, task.tariff)

    def _overload_error(self, failure: Overloaded, tariff: str) -> InputError:
        home = self.pool[0]
        time_s = home.start_s + home.step_s * failure.step
        time = dt.datetime.fromtimestamp(time_s, calendar_of(home.settings).zone)
        return InputError(
            f"the power flow does not converge at {time.isoformat()} under tariff {tariff}, with "
            f"{failure.pv_percent}% solar and {failure.battery_percent}% batteries: the feeder cannot carry "
            f"its homes' {failure.load_kw:,.0f} kW. Check its line lengths and units, and the readings' unit"
        )

    def _summary_table(self, tasks: list[_PowerFlowTask], runs: int) -> pd.DataFrame:
        rows = [
            {"tariff": task.tariff, "run": 1 + index % runs, **msgspec.structs.asdict(outcome)}
            for index, task in enumerate(tasks)
            for outcome in _cached_result(self.cache, task.key, list[RunOutcome])
        ]
        table = pd.DataFrame(rows).round(_DECIMALS)
        # The run's number goes after the tariff and the two shares.
        table.insert(3, "run", table.pop("run"))
        home = self.pool[0]
        head_peak_s = home.start_s + home.step_s * table.pop("head_peak_step")
        table["head_peak_at"] = iso_times(head_peak_s, home.settings.zone)
        return table

    def _months_table(self, schedule_keys: dict[str, tuple[str, ...]]) -> pd.DataFrame:
        rows, cold_sites = [], set()
        for tariff, keys in schedule_keys.items():
            for home, key in zip(self.pool, keys, strict=True):
                site = home.settings.site
                schedule = _cached_result(self.cache, key, Scheduled)
                # "Relaxed" means that the schedule could not keep the tank above its minimum temperature.
                if schedule.is_relaxed:
                    cold_sites.add(site)
                for index, scenario in enumerate(SCENARIOS):
                    costs, peaks_kw = schedule.month_costs[index], schedule.month_peaks_kw[index]
                    for month, cost, peak_kw in zip(schedule.months, costs, peaks_kw, strict=True):
                        rows.append((tariff, scenario, site, month, cost, peak_kw))
        if cold_sites:
            warn(f"in {len(cold_sites)} of {len(self.pool)} homes, large draws at times leave the tank cold")
        table = pd.DataFrame(rows, columns=["tariff", "scenario", "home", "month", "cost", "peak_kw"])
        return table.round(_DECIMALS)
