"""Run a dispatch event in closed loop, and judge it against the same homes on the same day with no event.

The engine, the store and the coordinator are the service's own, joined without brokers. Part-way
through, a tenth of the sites lose their link, and their devices go back to their own behaviour.
That happens in both runs, which differ in nothing but the event.
"""

import copy
import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from evaluation.closed_loop.dispatch_homes import CHANNELS, STEP_S, MeteredSite, sites_of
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
from wattshed_models.simulation.town import Town
from wattshed_stream.dispatch.coordinator import Coordinator
from wattshed_stream.dispatch.event_service import EventService
from wattshed_stream.engine import Engine, EngineOptions
from wattshed_stream.store import Store

_HISTORY_DAYS = 10
#: The homes are under control for this long before notice of the event is given.
_CONTROLLED_BEFORE_NOTICE_S = 8 * HOUR_S
_NOTICE_S = 4 * HOUR_S
_EVENT_S = 2 * HOUR_S
_AFTER_EVENT_S = 6 * HOUR_S
#: The event asks for this share of the fleet's firm capacity, which is the change that it can promise.
_TARGET_SHARE_OF_FIRM = 0.7
#: The failing sites lose their link this long into the event.
_LINK_LOST_AFTER_S = 2400
#: During the event the coordinator runs at these offsets into each five minutes, which is when new readings
#: or offers can have reached it.
_COORDINATOR_OFFSETS_S = (30, 150)
_ENGINE_OPTIONS = EngineOptions(group_sums=False, raise_faults=True)
#: The outputs that the coordinator reads from the store.
_STORED_TYPES = (Flexibility, Forecast, Interval, SiteSettings, FeederSettings)


class FleetLoop:
    """Simulated sites, an engine, a store and a coordinator, stepped together."""

    def __init__(self, sites: list[MeteredSite], engine: Engine, store: Store, now_s: int) -> None:
        self.sites = {site.settings.site: site for site in sites}
        self.engine = engine
        self.store = store
        self.now_s = now_s
        self.coordinator = Coordinator(store, self.submit)
        #: When each site that is to lose its link loses it.
        self.link_lost_s: dict[str, int] = {}
        #: Each home's true grid power, by the start of each step.
        self.grid_kw: dict[int, np.ndarray] = {}
        self._batch_count = 0

    def _is_linked(self, site: str) -> bool:
        return self.now_s <= self.link_lost_s.get(site, self.now_s)

    def submit(self, messages: Sequence[Input]) -> None:
        """Process messages in the engine, and deliver its outputs to the homes and the store."""
        outputs = self.engine.process(messages)
        for output in outputs:
            if isinstance(output, Setpoint) and not output.advisory and self._is_linked(output.site):
                self.sites[output.site].home.apply(output, self.now_s)
        self._batch_count += 1
        version = 10**6 * self.now_s + self._batch_count
        self.store.write([output for output in outputs if isinstance(output, _STORED_TYPES)], version)

    def run_until(self, end_s: int, step_s: int, coordinator_offsets_s: Sequence[int] = ()) -> None:
        """Run in steps that each end with a reading. The coordinator runs at these offsets into each."""
        while self.now_s < end_s:
            start_s = self.now_s
            kwh = np.zeros((len(self.sites), len(CHANNELS)))
            for offset_s in coordinator_offsets_s:
                kwh += self._advance_to(start_s + offset_s)
                self.coordinator.step(self.now_s)
            kwh += self._advance_to(start_s + step_s)
            self.grid_kw[start_s] = kwh[:, CHANNELS.index("grid")] * HOUR_S / step_s

            reports: list[Input] = []
            for (name, site), site_kwh in zip(self.sites.items(), kwh, strict=True):
                if self._is_linked(name):
                    reports += [site.reading(start_s, step_s, site_kwh), *site.home.states(self.now_s)]
            self.submit(reports)

    def _advance_to(self, time_s: int) -> np.ndarray:
        """Run the homes and the engine's clock to this time, and give the kWh by home and channel."""
        for name, lost_s in self.link_lost_s.items():
            if self.now_s >= lost_s + LINK_GRACE_S:
                self.sites[name].home.release()
        kwh = np.array([site.advance(self.now_s, time_s - self.now_s) for site in self.sites.values()])
        self.now_s = time_s
        self.submit([Tick(time_s)])
        return kwh

    def branch(self, store: Store) -> "FleetLoop":
        """A copy of the homes and the engine as they are now, which goes on with another store."""
        engine = Engine.restore(self.engine.snapshot(), _ENGINE_OPTIONS)
        other = FleetLoop(copy.deepcopy(list(self.sites.values())), engine, store=store, now_s=self.now_s)
        other.link_lost_s = self.link_lost_s
        return other

    def half_hours_kw(self, start_s: int, end_s: int) -> np.ndarray:
        """The fleet's true mean import in each half hour of this span."""
        return _half_hour_means([self.grid_kw[at_s].sum() for at_s in range(start_s, end_s, STEP_S)])

    def cold_s(self) -> np.ndarray:
        """For each tank, its time so far under its minimum temperature."""
        return np.array([site.home.tank.cold_s for site in self.sites.values() if site.home.tank])

    def missed_departures(self) -> int:
        return sum(site.home.car.missed_departures for site in self.sites.values() if site.home.car)


def _half_hour_means(five_minute_kw: Sequence[float]) -> np.ndarray:
    return np.reshape(five_minute_kw, (-1, SLOT_S // STEP_S)).mean(axis=1)


def fleet_at_notice(count: int, start: dt.datetime, store: Store, batteries: str = "town") -> FleetLoop:
    """A fleet at the time of notice of an event at ``start``.

    The engine has learned from ten days with no control, and has then controlled the homes for some hours.
    """
    town = Town(count)
    first_day = start.date() - dt.timedelta(days=_HISTORY_DAYS)
    sites = sites_of(town, first_day, day_count=_HISTORY_DAYS + 3, all_batteries=batteries == "all")
    notice_s = int(start.replace(tzinfo=town.calendar.zone).timestamp()) - _NOTICE_S
    control_start_s = notice_s - _CONTROLLED_BEFORE_NOTICE_S
    loop = FleetLoop(sites, Engine(options=_ENGINE_OPTIONS), store=store, now_s=control_start_s)
    loop.submit([*town.feeders, *(site.settings for site in sites), Tick(control_start_s)])
    history_starts_s = range(town.calendar.day_on(first_day).start_s, control_start_s, SLOT_S)
    for site in sites:
        loop.submit([site.reading(at_s, SLOT_S, site.advance(at_s, SLOT_S)) for at_s in history_starts_s])
    loop.run_until(notice_s - SLOT_S, SLOT_S)
    loop.run_until(notice_s, STEP_S)
    return loop


class BothRuns(NamedTuple):
    """One measure, in the run with the event and in the run without."""

    with_event: float
    without_event: float


@dataclass(frozen=True)
class EventOutcome:
    """What the fleet delivered, and what that cost the households."""

    firm_kw: float
    target_kw: float
    ordered_sites: int
    #: Of the sites that lost their link, how many held an order, and their share of the target.
    silent_sites: int
    silent_share: float
    #: The power delivered in each half hour. ``delivered_kw`` is measured against the run with no event, and
    #: ``tracked_kw`` is the coordinator's own estimate.
    delivered_kw: np.ndarray
    tracked_kw: np.ndarray
    #: The fleet's highest half hour of import after the event (``peaks_kw``), and between the event's notice
    #: and its start (``peaks_before_kw``).
    peaks_kw: BothRuns
    peaks_before_kw: BothRuns
    cold_minutes: BothRuns
    #: For each tank that went under its minimum only in the run with the event, for how long it did.
    made_cold_s: list[float]
    missed_departures: BothRuns


def schedule_link_losses(loop: FleetLoop, lowers: bool) -> None:
    """Choose the sites that will lose their link during the event.

    Sites are ranked by the power that they offer, and every tenth is taken, so that those chosen hold about a
    tenth of the fleet's flexibility.
    """
    start_s = loop.now_s + _NOTICE_S
    offered_kw = dict.fromkeys(loop.sites, 0.0)
    for site, offer in loop.coordinator.view.offers(loop.now_s).items():
        offered_kw[site] = capacity(offer, lowers, start_s, start_s + _EVENT_S).kw
    ranked = sorted(offered_kw, key=lambda site: -offered_kw[site])
    loop.link_lost_s = dict.fromkeys(ranked[4::10], start_s + _LINK_LOST_AFTER_S)


def run_without_event(loop: FleetLoop, after_s: int = _AFTER_EVENT_S) -> FleetLoop:
    """Run the fleet with no event, from the time of notice until ``after_s`` after the event would end.

    The time steps are the same as in ``run_event``, so that the two runs can be compared.
    """
    start_s = loop.now_s + _NOTICE_S
    loop.run_until(start_s, STEP_S)
    loop.run_until(start_s + _EVENT_S, STEP_S, _COORDINATOR_OFFSETS_S)
    loop.run_until(start_s + _EVENT_S + after_s, STEP_S)
    return loop


def run_event(loop: FleetLoop, without: FleetLoop, kind: str = "lower") -> EventOutcome:
    """Run an event from its notice, and compare the fleet with ``without``, which has already been run."""
    notice_s, last_s = loop.now_s, without.now_s
    start_s = notice_s + _NOTICE_S
    end_s = start_s + _EVENT_S
    cold_before_s = loop.cold_s()
    missed_before = loop.missed_departures()

    events = EventService(loop.coordinator)
    firm_kw = events.preview(EventTerms(kind, 1.0, start_s, end_s), notice_s).firm_kw
    terms = EventTerms(kind, _TARGET_SHARE_OF_FIRM * firm_kw, start_s, end_s)
    event, _ = events.create(terms, "benchmark", notice_s)
    while loop.now_s < start_s:
        loop.coordinator.step(loop.now_s)
        loop.run_until(loop.now_s + SLOT_S, STEP_S)
    loop.run_until(start_s + _LINK_LOST_AFTER_S, STEP_S, _COORDINATOR_OFFSETS_S)
    shares = {site: share for site, share in loop.coordinator.records.shares(event.id).items() if share.kw}
    silent = shares.keys() & loop.link_lost_s.keys()
    loop.run_until(end_s, STEP_S, _COORDINATOR_OFFSETS_S)
    loop.run_until(last_s, STEP_S)

    def in_both_runs(measure: Callable[[FleetLoop], float]) -> BothRuns:
        return BothRuns(measure(loop), measure(without))

    stayed_warm_without = without.cold_s() == cold_before_s
    made_cold_s = (loop.cold_s() - cold_before_s)[stayed_warm_without]
    tracked_kw = loop.coordinator.tracker(event, loop.now_s).power_kw()[1]
    return EventOutcome(
        firm_kw=firm_kw,
        target_kw=terms.kw,
        ordered_sites=len(shares),
        silent_sites=len(silent),
        silent_share=sum(shares[site].kw for site in silent) / terms.kw,
        delivered_kw=terms.sign
        * (loop.half_hours_kw(start_s, end_s) - without.half_hours_kw(start_s, end_s)),
        tracked_kw=_half_hour_means(tracked_kw),
        peaks_kw=in_both_runs(lambda run: float(run.half_hours_kw(end_s, last_s).max())),
        peaks_before_kw=in_both_runs(lambda run: float(run.half_hours_kw(notice_s, start_s).max())),
        cold_minutes=in_both_runs(lambda run: float((run.cold_s() - cold_before_s).sum()) / 60),
        made_cold_s=made_cold_s[made_cold_s > 0].tolist(),
        missed_departures=in_both_runs(lambda run: run.missed_departures() - missed_before),
    )


def closed_loop(
    homes: int,
    start: dt.datetime,
    folder: Path,
    kind: str = "lower",
    batteries: str = "town",
    after_s: int = _AFTER_EVENT_S,
) -> EventOutcome:
    """Run both fleets, with their stores in ``folder``, and compare them."""
    with Store(folder / "event.sqlite3") as store, Store(folder / "usual.sqlite3") as other:
        loop = fleet_at_notice(homes, start, store, batteries)
        schedule_link_losses(loop, lowers=kind == "lower")
        return run_event(loop, run_without_event(loop.branch(other), after_s), kind)
