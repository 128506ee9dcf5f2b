"""An event in closed loop, judged against the same homes on the same day with no event.

The engine, the store and the coordinator are the service's own, joined without brokers. Part-way
through, a tenth of the sites lose their link, and their devices go back to their own behaviour.
That happens in both runs, which differ in nothing but the event.
"""

import argparse
import copy
import datetime as dt
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmarks.dispatch_homes import STEP_S, DispatchHome, homes_for
from wattshed_common.messages.control import Setpoint
from wattshed_common.messages.dispatch import Flexibility
from wattshed_common.messages.feeds import Tick
from wattshed_common.messages.forecasts import Forecast
from wattshed_common.messages.readings import Interval
from wattshed_common.messages.sites import FeederSettings, SiteSettings
from wattshed_common.messages.wire import Input
from wattshed_edge.config.settings import LINK_GRACE_S
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.dispatch.events import SLOT_S, EventTerms
from wattshed_models.dispatch.offers import capacity
from wattshed_stream.dispatch.coordinator import Coordinator
from wattshed_stream.dispatch.event_service import EventService
from wattshed_stream.engine import Engine, EngineOptions
from wattshed_stream.store import Store

_HISTORY_DAYS = 10
_FIRM_SHARE_ASKED, _SILENT_AFTER_S = 0.7, 2400
_EVENT_S, _NOTICE_S, _AFTER_S = 2 * HOUR_S, 4 * HOUR_S, 6 * HOUR_S
_PLANNED_BEFORE_NOTICE_S = 8 * HOUR_S
#: The coordinator's steps fall this far into a minute, and these are the minutes in which news can come.
_COORDINATED_S = (30, 150)
_OPTIONS = EngineOptions(group_sums=False, raise_faults=True)
_STORED = (Flexibility, Forecast, Interval, SiteSettings, FeederSettings)


class Loop:
    """Homes, an engine and a store, stepped together."""

    def __init__(self, homes: list[DispatchHome], engine: Engine, store: Store, now_s: int) -> None:
        self.homes = {home.site: home for home in homes}
        self.engine, self.store, self.now_s = engine, store, now_s
        self.coordinator = Coordinator(store, self.submit)
        #: When each site that is to lose its link loses it.
        self.lost_s: dict[str, int] = {}
        #: Each home's true grid power, by the start of each step.
        self.grid_kw: dict[int, np.ndarray] = {}
        self._version = 0

    def _is_linked(self, site: str) -> bool:
        return self.now_s <= self.lost_s.get(site, self.now_s)

    def submit(self, messages: Sequence[Input]) -> None:
        outputs = self.engine.process(messages)
        for one in outputs:
            if isinstance(one, Setpoint) and not one.advisory and self._is_linked(one.site):
                self.homes[one.site].devices.apply(one, self.now_s)
        self._version += 1
        self.store.write(
            [one for one in outputs if isinstance(one, _STORED)], 10**6 * self.now_s + self._version
        )

    def run_until(self, end_s: int, step_s: int, cuts_s: Sequence[int] = ()) -> None:
        """At each cut into a step the coordinator takes a step of its own."""
        while self.now_s < end_s:
            start_s, kwh = self.now_s, np.zeros((len(self.homes), 5))
            for cut_s in (*cuts_s, step_s):
                for site, lost_s in self.lost_s.items():
                    if self.now_s >= lost_s + LINK_GRACE_S:
                        self.homes[site].devices.release()
                kwh += [
                    home.advance(self.now_s, start_s + cut_s - self.now_s) for home in self.homes.values()
                ]
                self.now_s = start_s + cut_s
                self.submit([Tick(self.now_s)])
                if cut_s < step_s:
                    self.coordinator.step(self.now_s)
            self.grid_kw[start_s] = kwh[:, 0] * HOUR_S / step_s
            reports: list[Input] = []
            for home, own_kwh in zip(self.homes.values(), kwh, strict=True):
                if self._is_linked(home.site):
                    reports += [home.reading(start_s, step_s, own_kwh), *home.devices.states(self.now_s)]
            self.submit(reports)

    def branch(self, store: Store) -> "Loop":
        """The same homes and engine from here on, with another store."""
        engine = Engine.restore(self.engine.snapshot(), _OPTIONS)
        other = Loop(copy.deepcopy(list(self.homes.values())), engine, store, self.now_s)
        other.lost_s = self.lost_s
        return other

    def half_hours_kw(self, start_s: int, end_s: int) -> np.ndarray:
        fleet_kw = [self.grid_kw[at_s].sum() for at_s in range(start_s, end_s, STEP_S)]
        return np.reshape(fleet_kw, (-1, SLOT_S // STEP_S)).mean(axis=1)

    def cold_s(self) -> np.ndarray:
        """For each tank, the time so far under its minimum."""
        return np.array([home.devices.tank.cold_s for home in self.homes.values() if home.devices.tank])

    def missed_departures(self) -> int:
        return sum(home.devices.car.missed_departures for home in self.homes.values() if home.devices.car)


def warmed(count: int, start: dt.datetime, store: Store, batteries: str = "town") -> Loop:
    """Ten days learned with no control, and then some hours under it, up to the time of notice."""
    homes, town = homes_for(
        count, start.date() - dt.timedelta(days=_HISTORY_DAYS), _HISTORY_DAYS + 3, batteries == "all"
    )
    start_s = int(start.replace(tzinfo=town.calendar.zone).timestamp())
    first_s = town.calendar.day_on(start.date() - dt.timedelta(days=_HISTORY_DAYS)).start_s
    planned_s = start_s - _NOTICE_S - _PLANNED_BEFORE_NOTICE_S
    loop = Loop(homes, Engine(options=_OPTIONS), store, planned_s)
    loop.submit([*town.feeders, *(home.settings for home in homes), Tick(planned_s)])
    for home in homes:
        starts_s = range(first_s, planned_s, SLOT_S)
        loop.submit([home.reading(at_s, SLOT_S, home.advance(at_s, SLOT_S)) for at_s in starts_s])
    loop.run_until(start_s - _NOTICE_S - SLOT_S, SLOT_S)
    loop.run_until(start_s - _NOTICE_S, STEP_S)
    return loop


@dataclass(frozen=True)
class Result:
    firm_kw: float
    target_kw: float
    ordered_sites: int
    #: Of the sites that went silent, those that held an order, and their share of the target.
    silent_sites: int
    silent_share: float
    #: In each half hour: against the run with no event, and as the coordinator saw it.
    delivered_kw: np.ndarray
    tracked_kw: np.ndarray
    #: From the event's end, with the event and without.
    peaks_kw: tuple[float, float]
    cold_minutes: tuple[float, float]
    #: For each tank that went under its minimum with the event and not without it: for how long.
    made_cold_s: list[float]
    missed_departures: tuple[int, int]
    #: Peaks in the hours between notice and start.
    peaks_before_kw: tuple[float, float]


def doom_a_tenth(loop: Loop, lowers: bool) -> None:
    """Every tenth home in order of what it offers, so that they hold a tenth of the flexibility."""
    start_s = loop.now_s + _NOTICE_S
    offered_kw = dict.fromkeys(loop.homes, 0.0) | {
        site: capacity(offer, lowers, start_s, start_s + _EVENT_S).kw
        for site, offer in loop.coordinator.view.offers(loop.now_s).items()
    }
    ranked = sorted(offered_kw, key=lambda site: -offered_kw[site])
    loop.lost_s = dict.fromkeys(ranked[4::10], start_s + _SILENT_AFTER_S)


def run_without(loop: Loop, after_s: int = _AFTER_S) -> Loop:
    start_s = loop.now_s + _NOTICE_S
    loop.run_until(start_s, STEP_S)
    loop.run_until(start_s + _EVENT_S, STEP_S, _COORDINATED_S)
    loop.run_until(start_s + _EVENT_S + after_s, STEP_S)
    return loop


def run_event(loop: Loop, usual: Loop, kind: str = "lower") -> Result:
    notice_s, last_s = loop.now_s, usual.now_s
    start_s, end_s = notice_s + _NOTICE_S, notice_s + _NOTICE_S + _EVENT_S
    desk, cold_before_s, missed_before = (
        EventService(loop.coordinator),
        loop.cold_s(),
        loop.missed_departures(),
    )
    firm_kw = desk.preview(EventTerms(kind, 1.0, start_s, end_s), notice_s).firm_kw
    terms = EventTerms(kind, _FIRM_SHARE_ASKED * firm_kw, start_s, end_s)
    event, _ = desk.create(terms, "benchmark", notice_s)
    while loop.now_s < start_s:
        loop.coordinator.step(loop.now_s)
        loop.run_until(loop.now_s + SLOT_S, STEP_S)
    loop.run_until(start_s + _SILENT_AFTER_S, STEP_S, _COORDINATED_S)
    shares = {site: share for site, share in loop.coordinator.records.shares(event.id).items() if share.kw}
    silent = shares.keys() & loop.lost_s.keys()
    loop.run_until(end_s, STEP_S, _COORDINATED_S)
    loop.run_until(last_s, STEP_S)

    def both(measure):
        return measure(loop), measure(usual)

    only_with_s = (loop.cold_s() - cold_before_s)[usual.cold_s() == cold_before_s]
    tracked_kw = loop.coordinator.tracker(event, loop.now_s).power_kw()[1]
    return Result(
        firm_kw, terms.kw, len(shares), len(silent), sum(shares[site].kw for site in silent) / terms.kw,
        terms.sign * np.subtract(*both(lambda run: run.half_hours_kw(start_s, end_s))),
        np.reshape(tracked_kw, (-1, SLOT_S // STEP_S)).mean(axis=1),
        both(lambda run: float(run.half_hours_kw(end_s, last_s).max())),
        both(lambda run: float((run.cold_s() - cold_before_s).sum()) / 60),
        only_with_s[only_with_s > 0].tolist(),
        both(lambda run: run.missed_departures() - missed_before),
        both(lambda run: float(run.half_hours_kw(notice_s, start_s).max())),
    )  # fmt: skip


def report(result: Result) -> str:
    errors = (f"{kw:.1f} ({kw / result.target_kw - 1:+.1%})" for kw in result.delivered_kw)
    peaks = (
        f"Peak {when}: {with_kw:.1f} kW, and {without_kw:.1f} with no event ({with_kw / without_kw - 1:+.1%})"
        for when, (with_kw, without_kw) in (("after", result.peaks_kw), ("before", result.peaks_before_kw))
    )
    return "\n".join(
        [
            f"Firm {result.firm_kw:.1f} kW; target {result.target_kw:.1f} kW; {result.ordered_sites} sites",
            f"Silent: {result.silent_sites} of those, with {result.silent_share:.0%} of the target",
            f"Delivered in each half hour, kW: {', '.join(errors)}",
            f"As tracked, kW: {', '.join(f'{kw:.1f}' for kw in result.tracked_kw)}",
            *peaks,
            "Cold minutes: {:.0f}, and {:.0f} with no event".format(*result.cold_minutes),
            f"Seconds cold, of tanks that were so only with the event: {np.round(result.made_cold_s, 1)}",
            "Missed departures: {}, and {} with no event".format(*result.missed_departures),
        ]
    )


def closed_loop(
    homes: int,
    start: dt.datetime,
    folder: Path,
    kind: str = "lower",
    batteries: str = "town",
    after_s: int = _AFTER_S,
) -> Result:
    with Store(folder / "event.sqlite3") as store, Store(folder / "usual.sqlite3") as other:
        loop = warmed(homes, start, store, batteries)
        doom_a_tenth(loop, kind == "lower")
        return run_event(loop, run_without(loop.branch(other), after_s), kind)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=200)
    parser.add_argument("--start", type=dt.datetime.fromisoformat, default="2013-01-17T18:00")
    parser.add_argument("--kind", choices=("lower", "raise"), default="lower")
    parser.add_argument(
        "--batteries", choices=("town", "all"), default="town", help="A quarter, or every home."
    )
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        print(report(closed_loop(given.homes, given.start, Path(folder), given.kind, given.batteries)))


if __name__ == "__main__":
    main()
