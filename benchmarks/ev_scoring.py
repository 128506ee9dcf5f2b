"""Score EV detection over intervals, where charging is a mean above 1 kW."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace

import numpy as np
import pandas as pd

from wattshed_common.messages.ev import EvSession
from wattshed_models.core import state
from wattshed_models.core.context import SiteContext
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats
from wattshed_models.ev import EvDetector
from wattshed_models.ev.sessions import runs_of
from wattshed_models.ev.window import CHARGING_KW

_MONTH_DAYS = 365 / 12


@dataclass(frozen=True)
class Case:
    """What a method may see of a home, and the car's true power in each interval."""

    series: SiteSeries
    ev_kw: Floats
    charger_kw: float = 0.0
    has_solar: bool = False

    @property
    def grid_kw(self) -> Floats:
        return self.series.kwh["grid"] * HOUR_S / self.series.step_s


@dataclass
class EvScore:
    """Sums, so that homes add up."""

    hits: int = 0
    flagged: int = 0
    charging: int = 0
    found_kwh: float = 0.0
    true_kwh: float = 0.0
    false_sessions: int = 0
    car_free_days: float = 0.0
    #: From each start to its first flag, once the charger was known. Infinite for a session never flagged.
    delays_minutes: list[float] = field(default_factory=list)
    flags: int = 0
    withdrawn: int = 0
    days: float = 0.0
    cpu_s: float = 0.0
    saved_bytes: list[int] = field(default_factory=list)

    def __add__(self, other: "EvScore") -> "EvScore":
        return EvScore(*(getattr(self, part.name) + getattr(other, part.name) for part in fields(self)))

    @property
    def f1(self) -> float:
        return 2 * self.hits / (self.flagged + self.charging) if self.charging else np.nan

    @property
    def false_sessions_a_month(self) -> float:
        return self.false_sessions * _MONTH_DAYS / self.car_free_days if self.car_free_days else np.nan

    @property
    def energy_error(self) -> float:
        return self.found_kwh / self.true_kwh - 1 if self.true_kwh else np.nan

    @property
    def median_delay_minutes(self) -> float:
        return float(np.median(self.delays_minutes)) if self.delays_minutes else np.nan


def score(case: Case, found_kw: Floats, sessions: int | None = None) -> EvScore:
    """Intervals with no reading are left out. ``sessions`` defaults to the stretches flagged."""
    known = ~np.isnan(case.grid_kw) & ~np.isnan(found_kw)
    flagged, charging = known & (found_kw > CHARGING_KW), known & (case.ev_kw > CHARGING_KW)
    hours = case.series.step_s / HOUR_S
    result = EvScore(
        int((flagged & charging).sum()), int(flagged.sum()), int(charging.sum()),
        found_kw[known].sum() * hours, case.ev_kw[known].sum() * hours, days=known.sum() * hours / 24,
    )  # fmt: skip
    if not case.ev_kw.any():
        result.false_sessions = len(runs_of(flagged)) if sessions is None else sessions
        result.car_free_days = result.days
    return result


def final_sessions(events: Iterable[EvSession]) -> list[EvSession]:
    latest = {event.id: event for event in events}
    return sorted((s for s in latest.values() if s.status != "withdrawn"), key=lambda s: s.start_s)


def spread_kw(sessions: Iterable[EvSession], series: SiteSeries) -> Floats:
    """Each session's energy spread evenly over its span, as a reader of ``ev_sessions.csv`` would."""
    edges_s = np.append(series.starts_s, series.end_s)
    power_kw = np.zeros(len(edges_s) - 1)
    for session in sessions:
        first = max((session.start_s - series.start_s) // series.step_s, 0)
        end = (session.end_s - series.start_s) // series.step_s + 2
        shares = np.diff(np.clip(edges_s[first:end], session.start_s, session.end_s)) / series.step_s
        mean_kw = session.energy_kwh * HOUR_S / (session.end_s - session.start_s)
        power_kw[first : first + len(shares)] += shares * mean_kw
    return power_kw


def _delays_minutes(case: Case, sessions: list[EvSession], known_s: float) -> list[float]:
    """Counted from the start of the first interval with any charging, which is before the true start."""
    delays = []
    for first, end in runs_of(case.ev_kw > 0):
        start_s, end_s = (case.series.start_s + index * case.series.step_s for index in (first, end))
        if start_s >= known_s and (case.ev_kw[first:end] > CHARGING_KW).any():
            flags_s = [s.detected_s for s in sessions if s.start_s < end_s and start_s < s.end_s]
            delays.append((min(flags_s, default=np.inf) - start_s) / 60)
    return delays


def live_detector(case: Case) -> EvScore:
    detector, context = EvDetector(), SiteContext(case.series.settings)
    frames, known_s = list(case.series.frames()), np.inf
    events: list[EvSession] = []
    began_s = time.process_time()
    for frame in frames:
        if news := detector.update(frame, context):
            events += news
            if known_s == np.inf and detector.charger_kw is not None:
                known_s = frame.end_s
    cpu_s = time.process_time() - began_s
    events += detector.finish(context)
    sessions = final_sessions(events)
    result = score(case, spread_kw(sessions, case.series), len(sessions))
    result.delays_minutes = _delays_minutes(case, sessions, known_s)
    result.flags = len({event.id for event in events})
    result.withdrawn = result.flags - len(sessions)
    result.cpu_s, result.saved_bytes = cpu_s, [len(state.save(detector))]
    return result


def plain_rule(case: Case) -> EvScore:
    """2 kW over the trailing day's median, for an hour."""
    began_s = time.process_time()
    step_s, grid_kw = case.series.step_s, pd.Series(case.grid_kw)
    excess_kw = (grid_kw - grid_kw.rolling(DAY_S // step_s, min_periods=1).median()).to_numpy()
    found_kw = np.zeros(len(excess_kw))
    for first, end in runs_of(excess_kw > 2):
        if (end - first) * step_s >= HOUR_S:
            found_kw[first:end] = excess_kw[first:end]
    return replace(score(case, found_kw), cpu_s=time.process_time() - began_s)
