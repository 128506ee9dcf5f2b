"""Whether a site is being heard from, and what it is drawing now."""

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
    "warning",
    "Check the site's power and link. An edge agent keeps its readings until it is back.",
)
_SHORT_LASTS_S = 300


class Presence(State):
    is_online: bool = False
    #: The last tick before the site's latest reading.
    heard_s: int | None = None
    #: When its edge agent's last will came, unless it has been back since.
    lost_s: int | None = None
    frame: SiteInterval | None = None
    #: Time, then grid, solar and battery kW.
    short: tuple[int, float, float, float] | None = None

    def hear_short(self, reading: ShortReading, settings: SiteSettings) -> None:
        roles, signs = roles_and_signs(reading.channels, reading.roles, settings)
        terms = end_use_terms(roles)
        power_kw = []
        for use in ("grid", "solar", "battery"):
            parts = [(reading.power_kw[column], sign * signs[column]) for column, sign in terms.get(use, ())]
            if any(kw is None or not abs(kw) <= settings.max_power_kw for kw, _ in parts):
                return
            power_kw.append(sum(((kw or 0.0) * sign for kw, sign in parts), 0.0))
        if "grid" in terms:
            self.short = reading.at_s, power_kw[0], power_kw[1], power_kw[2]

    def power_kw(self, now_s: int) -> tuple[float, float, float] | None:
        """Grid, solar and battery, or ``None`` if nothing recent enough says."""
        frame = self.frame
        if (
            self.short
            and abs(now_s - self.short[0]) <= _SHORT_LASTS_S
            and (frame is None or self.short[0] >= frame.end_s)
        ):
            return self.short[1:]
        if frame is None or now_s > _lasts_until_s(frame):
            return None
        per_hour = HOUR_S / frame.duration_s
        return (
            frame.grid_kwh * per_hour,
            (frame.solar_kwh or 0.0) * per_hour,
            (frame.battery_kwh or 0.0) * per_hour,
        )

    def silence(self, now_s: int, silent_after_s: int) -> str | None:
        """Why the site counts as silent, if it does."""
        if self.heard_s is None:
            self.heard_s = now_s
        if self.lost_s is not None and now_s - self.lost_s >= 120:
            return "its edge agent has lost the link"
        limit_s = self._patience_s(silent_after_s)
        return f"no reading for more than {limit_s // 60} minutes" if now_s - self.heard_s > limit_s else None

    def steady_until_s(self, now_s: int, silent_after_s: int) -> int:
        """The first time at which an online site's power or silence may differ, if nothing is heard."""
        until_s = (self.heard_s or now_s) + self._patience_s(silent_after_s)
        if self.frame is not None and now_s <= (stale_s := _lasts_until_s(self.frame)) < until_s:
            until_s = stale_s
        if self.short and now_s <= self.short[0] + _SHORT_LASTS_S:
            is_ahead = now_s < self.short[0] - _SHORT_LASTS_S
            until_s = min(until_s, now_s if is_ahead else self.short[0] + _SHORT_LASTS_S)
        return until_s + 1

    def _patience_s(self, silent_after_s: int) -> int:
        intervals_s = 0 if self.frame is None else 3 * self.frame.duration_s
        return intervals_s if intervals_s > silent_after_s else silent_after_s


def _lasts_until_s(frame: SiteInterval) -> int:
    """How long an interval's mean power stands for the present."""
    return frame.start_s + frame.duration_s + (2 * frame.duration_s if frame.duration_s > 600 else 1200)
