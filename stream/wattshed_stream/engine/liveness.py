"""Whether a site is still reporting, and its present power.

A short reading is a sample of power sent between metered intervals. A tick is the periodic message that gives
the engine the time.
"""

from typing import NamedTuple

from wattshed_common.messages.readings import ShortReading
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.cleaning.validate import roles_and_signs
from wattshed_models.core.alerts import AlertKind
from wattshed_models.core.end_uses import end_use_terms
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.series import SiteInterval
from wattshed_models.core.state import State

SILENT_SITE = AlertKind(
    "silent_site",
    severity="warning",
    advice="Check the site's power and link. An edge agent keeps its readings until it is back.",
)
#: A site is never silent before it has missed this many intervals.
MISSED_INTERVALS = 3
#: An edge agent that reconnects within this time raises no alert.
_RECONNECT_GRACE_S = 120
#: A short reading counts as the present power for this long.
_SHORT_READING_VALID_S = 300
#: An interval's mean power counts as the present power for two more intervals, and for at least this long.
_MIN_INTERVAL_VALID_S = 1200


class PresentPower(NamedTuple):
    """A site's power now. Grid is positive on import, solar on generation and battery on discharge."""

    grid_kw: float
    solar_kw: float
    battery_kw: float


class _PowerSample(NamedTuple):
    at_s: int
    grid_kw: float
    solar_kw: float
    battery_kw: float


class Liveness(State):
    """What was last received from one site. Arrival and disconnection times are by the service's clock."""

    #: Whether the site was reporting at the latest tick.
    is_online: bool = False
    #: When the latest reading arrived.
    last_reading_s: int | None = None
    #: When the broker reported that the edge agent's connection was lost, unless it has been back since.
    disconnected_s: int | None = None
    latest_interval: SiteInterval | None = None
    latest_short_reading: _PowerSample | None = None

    def update_short(self, reading: ShortReading, settings: SiteSettings) -> None:
        """Keep a short reading's power, unless it has no grid channel or a value is missing or impossible."""
        roles, signs = roles_and_signs(reading.channels, reading.roles, settings)
        end_uses = end_use_terms(roles)
        if "grid" not in end_uses:
            return
        totals_kw = []
        for use in ("grid", "solar", "battery"):
            parts_kw = []
            for column, sign in end_uses.get(use, ()):
                power_kw = reading.power_kw[column]
                if power_kw is None or not abs(power_kw) <= settings.max_power_kw:  # NaN fails this too.
                    return
                parts_kw.append(power_kw * sign * signs[column])
            totals_kw.append(sum(parts_kw, 0.0))
        self.latest_short_reading = _PowerSample(reading.at_s, *totals_kw)

    def present_power(self, now_s: int) -> PresentPower | None:
        """The power in the latest short reading or interval, whichever is newer. ``None`` if both are old."""
        interval, sample = self.latest_interval, self.latest_short_reading
        if sample and abs(now_s - sample.at_s) <= _SHORT_READING_VALID_S:
            is_newest = interval is None or sample.at_s >= interval.end_s
            if is_newest:
                return PresentPower(sample.grid_kw, sample.solar_kw, sample.battery_kw)
        if interval is None or now_s > _valid_until_s(interval):
            return None
        intervals_per_hour = HOUR_S / interval.duration_s
        grid_kw = interval.grid_kwh * intervals_per_hour
        solar_kw = (interval.solar_kwh or 0.0) * intervals_per_hour
        battery_kw = (interval.battery_kwh or 0.0) * intervals_per_hour
        return PresentPower(grid_kw, solar_kw, battery_kw)

    def silence_cause(self, now_s: int, silent_after_s: int) -> str | None:
        """Why the site counts as silent, or ``None`` if it does not."""
        if self.last_reading_s is None:  # A site that has never reported is timed from its first tick.
            self.last_reading_s = now_s
        if self.disconnected_s is not None and now_s - self.disconnected_s >= _RECONNECT_GRACE_S:
            return "its edge agent has lost the link"
        timeout_s = self._timeout_s(silent_after_s)
        if now_s - self.last_reading_s > timeout_s:
            return f"no reading for more than {timeout_s // 60} minutes"
        return None

    def next_change_s(self, now_s: int, silent_after_s: int) -> int:
        """The first time at which an online site could turn silent or its power stale, if nothing arrives."""
        until_s = (self.last_reading_s or now_s) + self._timeout_s(silent_after_s)
        if self.latest_interval is not None:
            stale_s = _valid_until_s(self.latest_interval)
            if now_s <= stale_s < until_s:
                until_s = stale_s
        sample = self.latest_short_reading
        if sample and now_s <= sample.at_s + _SHORT_READING_VALID_S:
            # A sample stamped in the future becomes valid later, so the site is checked at every tick.
            is_in_future = now_s < sample.at_s - _SHORT_READING_VALID_S
            until_s = min(until_s, now_s if is_in_future else sample.at_s + _SHORT_READING_VALID_S)
        return until_s + 1

    def _timeout_s(self, silent_after_s: int) -> int:
        missed_s = 0 if self.latest_interval is None else MISSED_INTERVALS * self.latest_interval.duration_s
        return missed_s if missed_s > silent_after_s else silent_after_s  # Quicker than max(), at every tick.


def _valid_until_s(interval: SiteInterval) -> int:
    valid_s = 2 * interval.duration_s
    if valid_s < _MIN_INTERVAL_VALID_S:
        valid_s = _MIN_INTERVAL_VALID_S
    return interval.start_s + interval.duration_s + valid_s
