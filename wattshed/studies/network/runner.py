"""Run the study's schedules and power flows on all cores, skipping what is already done."""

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
from wattshed.studies.network.progress import StudyProgress, digest_of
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
    #: A row per tariff, share and run.
    summary: pd.DataFrame
    #: A row per tariff, scenario, home and month.
    months: pd.DataFrame

    @property
    def costs(self) -> pd.DataFrame:
        by_home = self.months.groupby(["tariff", "scenario", "home"], sort=False)
        return by_home["cost"].sum().round(2).reset_index()


@dataclass(frozen=True, eq=False)
class _Scheduling:
    progress: StudyProgress
    digest: str
    job: ScheduleJob


@dataclass(frozen=True, eq=False)
class _Flowing:
    progress: StudyProgress
    digest: str
    study: NetworkStudy
    placement: Placement
    tariff: str
    schedules: tuple[str, ...]
    loads: str


def _schedule(work: _Scheduling) -> None:
    work.progress.put(work.digest, work.job.run())


def _piece(progress: StudyProgress, digest: str, kind: type[Job]) -> Job:
    if (piece := progress.get(digest, kind)) is None:
        raise WattshedError(f"{progress.folder} was changed while the study ran; run it again to resume")
    return piece


@lru_cache(maxsize=1)
def _pool_kw(progress: StudyProgress, schedules: tuple[str, ...], loads: str) -> tuple[Floats, Floats]:
    """Read once by each process, since its runs come a tariff at a time."""
    grid_kw = np.array([_piece(progress, digest, Scheduled).grid_kw for digest in schedules])
    return grid_kw, _piece(progress, loads, np.ndarray)


def _flow(work: _Flowing) -> Overloaded | None:
    try:
        outcomes = work.study.run(work.placement, *_pool_kw(work.progress, work.schedules, work.loads))
    except Overloaded as failure:
        return failure
    work.progress.put(work.digest, outcomes)
    return None


@dataclass(frozen=True, eq=False)
class StudyRunner:
    study: NetworkStudy
    pool: Sequence[DemandSeries]
    progress: StudyProgress
    prices: PriceBook
    planner: Method = "fast"
    seed: int = 0
    processes: int | None = None

    def run(self, tariffs: Sequence[Tariff], runs: int) -> NetworkResults:
        schedules = self._schedules(tariffs)
        summary = self._summary(schedules, runs)
        if (lowest_pu := summary["lowest_pu"].min()) < CONSTANT_POWER_DOWN_TO_PU:
            warn(
                f"the feeder is far overloaded: voltage falls to {lowest_pu:.2f} pu, and under "
                f"{CONSTANT_POWER_DOWN_TO_PU} pu homes get less power than they were scheduled"
            )
        return NetworkResults(summary, self._months(schedules))

    def _undone(self, work: list[Job], is_done: Callable[[Job], bool], what: str) -> list[Job]:
        undone = [each for each in work if not is_done(each)]
        if len(undone) < len(work):
            print(f"resuming: {len(work) - len(undone)} of {len(work)} {what} are done", file=sys.stderr)
        return undone

    def _on_cores(
        self, do: Callable[[Job], Result], work: list[Job], what: str
    ) -> Generator[Result, None, None]:
        if work:
            yield from track(map_on_cores(do, work, self.processes), what, len(work))

    def _schedules(self, tariffs: Sequence[Tariff]) -> dict[str, tuple[str, ...]]:
        """Each tariff's digests, in the pool's order."""
        shared = digest_of(self.prices, self.planner)
        homes = [digest_of(shared, home) for home in self.pool]
        digests = {tariff.name: tuple(digest_of(home, tariff) for home in homes) for tariff in tariffs}
        work = [
            _Scheduling(self.progress, digest, ScheduleJob(home, tariff, self.prices, self.planner))
            for tariff in tariffs
            for home, digest in zip(self.pool, digests[tariff.name], strict=True)
        ]
        work = self._undone(work, lambda each: bool(self.progress.get(each.digest, Scheduled)), "schedules")
        list(self._on_cores(_schedule, work, "Scheduling homes"))
        return digests

    def _summary(self, schedules: dict[str, tuple[str, ...]], runs: int) -> pd.DataFrame:
        load_kw = np.array([home.load_kw for home in self.pool], np.float32)
        loads, study = digest_of(load_kw), digest_of(self.study)
        self.progress.put(loads, load_kw)
        customers = len(self.study.feeder.customers)
        placements = [Placement.drawn(customers, len(self.pool), self.seed, run) for run in range(runs)]
        work = [
            _Flowing(
                self.progress,
                digest_of(study, placement, digests),
                self.study,
                placement,
                tariff,
                digests,
                loads,
            )
            for tariff, digests in schedules.items()
            for placement in placements
        ]
        undone = self._undone(
            work, lambda each: bool(self.progress.get(each.digest, list[RunOutcome])), "runs"
        )
        flows = self._on_cores(_flow, undone, "Solving power flows")
        # Closed on the way out, so that the other processes stop before the error is shown.
        with closing(flows):
            for failure, each in zip(flows, undone, strict=True):
                if failure:
                    raise self._explained(failure, each.tariff)
        return self._summary_table(work, runs)

    def _summary_table(self, work: list[_Flowing], runs: int) -> pd.DataFrame:
        rows = [
            {"tariff": each.tariff, "run": 1 + number % runs, **msgspec.structs.asdict(outcome)}
            for number, each in enumerate(work)
            for outcome in _piece(self.progress, each.digest, list[RunOutcome])
        ]
        table, home = pd.DataFrame(rows).round(_DECIMALS), self.pool[0]
        table.insert(3, "run", table.pop("run"))
        table["head_peak_at"] = iso_times(
            home.start_s + home.step_s * table.pop("head_peak_step"), home.settings.zone
        )
        return table

    def _explained(self, failure: Overloaded, tariff: str) -> InputError:
        home = self.pool[0]
        at = dt.datetime.fromtimestamp(
            home.start_s + home.step_s * failure.step, calendar_of(home.settings).zone
        )
        return InputError(
            f"the power flow does not converge at {at.isoformat()} under tariff {tariff}, with "
            f"{failure.pv_percent}% solar and {failure.battery_percent}% batteries: the feeder cannot carry "
            f"its homes' {failure.load_kw:,.0f} kW. Check its line lengths and units, and the readings' unit"
        )

    def _months(self, schedules: dict[str, tuple[str, ...]]) -> pd.DataFrame:
        rows, cold_homes = [], set()
        for tariff, digests in schedules.items():
            for home, digest in zip(self.pool, digests, strict=True):
                done, site = _piece(self.progress, digest, Scheduled), home.settings.site
                if done.is_relaxed:
                    cold_homes.add(site)
                rows += [
                    (tariff, scenario, site, month, cost, peak_kw)
                    for scenario, costs, peaks_kw in zip(
                        SCENARIOS, done.month_costs, done.month_peaks_kw, strict=True
                    )
                    for month, cost, peak_kw in zip(done.months, costs, peaks_kw, strict=True)
                ]
        if cold_homes:
            warn(f"in {len(cold_homes)} of {len(self.pool)} homes, large draws at times leave the tank cold")
        return pd.DataFrame(rows, columns=["tariff", "scenario", "home", "month", "cost", "peak_kw"]).round(
            _DECIMALS
        )
