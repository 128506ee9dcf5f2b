"""Score EV detection interval by interval. An interval counts as charging if the car's mean is above 1 kW."""

from dataclasses import dataclass, field, fields

import numpy as np

from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats
from wattshed_models.ev.sessions import runs_of
from wattshed_models.ev.window import CHARGING_KW

_MONTH_DAYS = 365 / 12


@dataclass(frozen=True)
class EvCase:
    """A home to score on. A method under test is given ``series`` alone."""

    series: SiteSeries
    #: The car's true mean power in each interval.
    ev_kw: Floats
    #: These two only serve to group the scores.
    charger_kw: float = 0.0
    has_solar: bool = False

    @property
    def grid_kw(self) -> Floats:
        return self.series.kwh["grid"] * HOUR_S / self.series.step_s


@dataclass
class EvScore:
    """The totals for one home. Adding two scores gives the score of their homes together."""

    #: Intervals that were flagged as charging, and were.
    true_positives: int = 0
    flagged_intervals: int = 0
    charging_intervals: int = 0
    found_kwh: float = 0.0
    true_kwh: float = 0.0
    #: Sessions that were reported at homes with no car, and the days for which those homes were measured.
    false_sessions: int = 0
    car_free_days: float = 0.0
    #: The time from the start of each true session to its first report, once the charger's power had
    #: been learned. It is infinite for a session that was never reported.
    delays_minutes: list[float] = field(default_factory=list)
    #: Every session that was reported, and those of them that were later withdrawn.
    reported_sessions: int = 0
    withdrawn_sessions: int = 0
    measured_days: float = 0.0
    cpu_s: float = 0.0
    #: The size of each home's saved detector.
    saved_bytes: list[int] = field(default_factory=list)

    def __add__(self, other: "EvScore") -> "EvScore":
        names = [total.name for total in fields(self)]
        return EvScore(**{name: getattr(self, name) + getattr(other, name) for name in names})

    @property
    def f1(self) -> float:
        """The harmonic mean of precision and recall. NaN if no car charged."""
        if not self.charging_intervals:
            return np.nan
        return 2 * self.true_positives / (self.flagged_intervals + self.charging_intervals)

    @property
    def false_sessions_a_month(self) -> float:
        return self.false_sessions * _MONTH_DAYS / self.car_free_days if self.car_free_days else np.nan

    @property
    def energy_error(self) -> float:
        """A share of the true charging energy, positive when too much was found."""
        return self.found_kwh / self.true_kwh - 1 if self.true_kwh else np.nan

    @property
    def median_delay_minutes(self) -> float:
        return float(np.median(self.delays_minutes)) if self.delays_minutes else np.nan


def score(case: EvCase, found_kw: Floats, session_count: int | None = None) -> EvScore:
    """Score a method's estimate of the car's power in each interval.

    Intervals with no reading or no estimate are left out. If ``session_count`` is not given, each unbroken
    run of flagged intervals counts as one session.
    """
    is_known = ~np.isnan(case.grid_kw) & ~np.isnan(found_kw)
    is_flagged = is_known & (found_kw > CHARGING_KW)
    is_charging = is_known & (case.ev_kw > CHARGING_KW)
    step_h = case.series.step_s / HOUR_S
    result = EvScore(
        true_positives=int((is_flagged & is_charging).sum()),
        flagged_intervals=int(is_flagged.sum()),
        charging_intervals=int(is_charging.sum()),
        found_kwh=found_kw[is_known].sum() * step_h,
        true_kwh=case.ev_kw[is_known].sum() * step_h,
        measured_days=is_known.sum() * step_h / 24,
    )
    if not case.ev_kw.any():
        result.false_sessions = len(runs_of(is_flagged)) if session_count is None else session_count
        result.car_free_days = result.measured_days
    return result
