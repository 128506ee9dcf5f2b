"""Notice what installers get wrong, from a day of hourly values."""

from collections.abc import Iterator

import numpy as np

from wattshed_common.messages.status import Alert
from wattshed_models.core.alerts import AlertKind, OpenAlerts
from wattshed_models.core.history.channels import ONE_WAY_ROLES, Channel
from wattshed_models.core.series import Day
from wattshed_models.core.state import Floats, State

REVERSED_CLAMP = AlertKind(
    "reversed_clamp",
    "warning",
    "Turn the clamp round, or set sign = -1 for the channel in the site's settings.",
)
STUCK_CHANNEL = AlertKind(
    "stuck_channel", "warning", "Restart the monitor, and check what feeds this channel."
)
DEAD_CHANNEL = AlertKind("dead_channel", "warning", "Check that the clamp is closed and plugged in.")
CIRCUITS_EXCEED_TOTAL = AlertKind(
    "circuits_exceed_total",
    "warning",
    "Check the clamps' ratings and roles, and that every grid phase is measured.",
)
UNMONITORED_SOLAR = AlertKind(
    "unmonitored_solar", "info", "Add a solar channel. Until then the site's load is known only net of solar."
)
SOLAR_STOPPED = AlertKind("solar_stopped", "warning", "Check the inverter and its isolators.")

#: A kind of fault, its subject, the cause if the day shows it, and the days in a row to raise and to clear.
_Finding = tuple[AlertKind, str, str | None, int, int]


class InstallationCheck(State):
    #: Days in a row that contradict each alert's present state.
    streaks: dict[str, int] = {}
    #: Slow mean of each channel's daily kWh in either direction, over the days it worked.
    usual_kwh: dict[str, float] = {}

    def check(
        self, site: str, day: Day, channels: list[Channel], hourly_kwh: Floats, alerts: OpenAlerts
    ) -> list[Alert]:
        """Judge a day. A day with too little data for a test neither raises nor clears it."""
        self.usual_kwh = {channel.name: self.usual_kwh.get(channel.name, 0.0) for channel in channels}
        rows = hourly_kwh.tolist()
        measured = [[kwh for kwh in row if kwh == kwh] for row in rows]
        if max(map(len, measured), default=0) < 20:
            return []
        findings = list(_site_findings(day, any(channel.role == "ev" for channel in channels)))
        for channel, values in zip(channels, measured, strict=True):
            findings += self._channel_findings(day, channel, values)
        changes = []
        for kind, subject, cause, days_to_raise, days_to_clear in findings:
            key = f"{kind.name}:{subject}"
            streak = self.streaks.pop(key, 0) + 1
            if (cause is not None) == (key in alerts.by_key):
                continue
            if streak >= (days_to_clear if cause is None else days_to_raise):
                changes += alerts.report(site, kind, day.local.end_s, cause, subject)
            else:
                self.streaks[key] = streak
        return changes

    def _channel_findings(self, day: Day, channel: Channel, kwh: list[float]) -> Iterator[_Finding]:
        name, role = channel.name, channel.role
        if not kwh and channel.filled_until_s <= day.local.start_s and channel.first_s < day.local.start_s:
            yield DEAD_CHANNEL, name, f"{name} sent no values on {day.local.date}, while others did", 1, 1
        if len(kwh) < 20:
            return
        net_kwh, moved_kwh, usual_kwh = sum(kwh), sum(map(abs, kwh)), self.usual_kwh[name]

        is_stuck = moved_kwh > 0.5 and max(kwh) - min(kwh) < 1e-7
        yield STUCK_CHANNEL, name, f"{name} gave the same value all day" if is_stuck else None, 1, 1

        has_stopped = usual_kwh > 1.0 and moved_kwh < 0.02 * usual_kwh
        if role == "solar":
            cause = f"{name} made {net_kwh:.1f} kWh, against a usual {usual_kwh:.1f} kWh a day"
            yield SOLAR_STOPPED, name, cause if has_stopped else None, 2, 1
        # A car or an air conditioner may rest for weeks; a grid connection or a tank does not.
        is_flat = has_stopped and moved_kwh == 0 and role in ("grid", "grid_import", "hot_water")
        cause = f"{name} reads zero, against a usual {usual_kwh:.1f} kWh a day"
        yield DEAD_CHANNEL, name, cause if is_flat else None, 3 if role == "hot_water" else 1, 1
        if not has_stopped:
            self.usual_kwh[name] = usual_kwh + (0.1 if usual_kwh else 1.0) * (moved_kwh - usual_kwh)

        if role in ONE_WAY_ROLES and moved_kwh > 0.5:
            cause = f"{name} ({role}) totalled {net_kwh:.1f} kWh on {day.local.date}, and cannot be negative"
            yield REVERSED_CLAMP, name, cause if net_kwh < -0.8 * moved_kwh else None, 1, 1
        elif role == "grid" and len(kwh) == day.local.hours:
            battery_kwh = 0.0 if day.battery_kwh is None else float(np.abs(day.battery_kwh[:4]).sum())
            if battery_kwh < 0.05:
                exports_at_night = max(kwh[:4]) < 0 and sum(kwh[:4]) < -0.1
                cause = f"{name} shows export all night, when nothing generates"
                yield REVERSED_CLAMP, name, cause if exports_at_night else None, 2, 2


def _site_findings(day: Day, is_car_metered: bool) -> Iterator[_Finding]:
    grid_kwh = day.grid_kwh
    if np.isnan(grid_kwh).sum() > 4 or (grid_kwh[:4] < 0).all():
        return
    exports_by_day = day.solar_kwh is None and int((day.load_kwh[8:17] < -0.05).sum()) >= 2
    cause = "the site exports in daylight but has no solar channel"
    yield UNMONITORED_SOLAR, "", cause if exports_by_day else None, 1, 1 if day.solar_kwh is not None else 30

    metered = (day.hot_water_kwh, day.hvac_kwh, day.ev_kwh if is_car_metered else None, day.other_kwh)
    circuits = [kwh for kwh in metered if kwh is not None]
    if circuits:
        excess_kwh = np.sum(circuits, axis=0) - 1.05 * np.abs(day.load_kwh)
        if day.solar_kwh is None:
            excess_kwh[6:20] = 0.0  # Unmonitored solar would look the same.
        hours = int((excess_kwh > 0.05).sum())
        cause = f"the circuits added up to more than the whole site in {hours} hours of {day.local.date}"
        yield CIRCUITS_EXCEED_TOTAL, "", cause if hours >= 3 else None, 1, 2
