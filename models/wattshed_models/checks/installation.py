"""Find wiring and installation faults in a day of hourly values.

The thresholds are our choices. They are loose, so that only a fault that justifies a site visit raises an
alert.

A clamp is the current transformer that measures one channel. A channel's throughput is the sum of the
magnitudes of its hourly energies.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from wattshed_common.messages.status import Alert
from wattshed_models.core.alerts import AlertKind, OpenAlerts, alert_key
from wattshed_models.core.history.channels import ONE_WAY_ROLES, Channel
from wattshed_models.core.series import Day
from wattshed_models.core.state import Floats, State

REVERSED_CLAMP = AlertKind(
    "reversed_clamp",
    severity="warning",
    advice="Turn the clamp round, or set sign = -1 for the channel in the site's settings.",
)
STUCK_CHANNEL = AlertKind(
    "stuck_channel",
    severity="warning",
    advice="Restart the monitor, and check what feeds this channel.",
)
DEAD_CHANNEL = AlertKind(
    "dead_channel",
    severity="warning",
    advice="Check that the clamp is closed and plugged in.",
)
CIRCUITS_EXCEED_TOTAL = AlertKind(
    "circuits_exceed_total",
    severity="warning",
    advice="Check the clamps' ratings and roles, and that every grid phase is measured.",
)
UNMONITORED_SOLAR = AlertKind(
    "unmonitored_solar",
    severity="info",
    advice="Add a solar channel. Until then the site's load is known only net of solar.",
)
SOLAR_STOPPED = AlertKind("solar_stopped", severity="warning", advice="Check the inverter and its isolators.")

#: A day with fewer measured hours than this is not tested.
_MIN_MEASURED_HOURS = 20
#: With more hours than this missing from the grid, channels are not compared with it.
_MAX_MISSING_GRID_HOURS = 4
#: Hours since local midnight.
_NIGHT_HOURS = slice(0, 4)
_SUNNY_HOURS = slice(8, 17)
_DAYLIGHT_HOURS = slice(6, 20)
#: Energy this small, in an hour or in a night, is within a clamp's error.
_NOISE_KWH = 0.05
#: A channel that carries less than this in a day is not tested for being reversed or stuck.
_MIN_DAILY_KWH = 0.5
#: A channel is stuck if its highest and lowest hours differ by less than this.
_STUCK_SPREAD_KWH = 1e-7
#: A channel has stopped if it usually carries over 1 kWh a day and now carries under 2% of that.
_MIN_USUAL_KWH = 1.0
_STOPPED_SHARE = 0.02
#: The weight of each new day in a channel's usual daily energy.
_USUAL_WEIGHT = 0.1
#: A channel whose power flows only one way, such as solar or a load, is reversed if its net energy is
#: negative by more than this share of its throughput.
_REVERSED_SHARE = 0.8
#: A grid channel is reversed if it exports in every night hour, and more than this in total.
_MIN_NIGHT_EXPORT_KWH = 0.1
#: Export in this many sunny hours, with no solar channel, indicates unmonitored solar.
_MIN_EXPORTING_HOURS = 2
#: Circuits may add up to 5% more than the whole site, for the error of their clamps.
_CIRCUIT_SUM_TOLERANCE = 1.05
#: The circuits must exceed that tolerance in at least this many hours of a day.
_MIN_EXCEEDING_HOURS = 3


class _Finding(NamedTuple):
    """The result of one test on one day."""

    kind: AlertKind
    is_faulty: bool
    cause: str
    #: The channel, or empty for the whole site.
    subject: str = ""
    #: How many days in a row must give this result before the alert is raised, and before it is cleared.
    days_to_raise: int = 1
    days_to_clear: int = 1


class InstallationCheck(State):
    """Tests each day of one site, and raises or clears an alert once enough days give the same result."""

    #: By alert key, the days in a row whose finding differs from the alert's present state.
    streaks: dict[str, int] = {}
    #: By channel, the moving mean of daily throughput on the days that the channel worked.
    usual_kwh: dict[str, float] = {}

    def learn(
        self, site: str, *, day: Day, channels: list[Channel], channel_kwh: Floats, alerts: OpenAlerts
    ) -> list[Alert]:
        """Test a day, given its hourly kWh by channel. A test with too little data changes no alert."""
        self.usual_kwh = {channel.name: self.usual_kwh.get(channel.name, 0.0) for channel in channels}
        measured_kwh = [[kwh for kwh in row if not math.isnan(kwh)] for row in channel_kwh.tolist()]
        if max(map(len, measured_kwh), default=0) < _MIN_MEASURED_HOURS:
            return []
        is_car_metered = any(channel.role == "ev" for channel in channels)
        findings = list(_site_findings(day, is_car_metered))
        for channel, kwh in zip(channels, measured_kwh, strict=True):
            findings += self._channel_findings(day, channel, kwh)

        changed_alerts = []
        for finding in findings:
            key = alert_key(finding.kind.name, finding.subject)
            streak = self.streaks.pop(key, 0) + 1
            is_open = key in alerts.by_key
            if finding.is_faulty == is_open:
                continue
            days_needed = finding.days_to_raise if finding.is_faulty else finding.days_to_clear
            if streak >= days_needed:
                cause = finding.cause if finding.is_faulty else None
                changed_alerts += alerts.report(site, finding.kind, day.local.end_s, cause, finding.subject)
            else:
                self.streaks[key] = streak
        return changed_alerts

    def _channel_findings(self, day: Day, channel: Channel, kwh: list[float]) -> Iterator[_Finding]:
        """Test one channel, given the energy of its measured hours."""
        name, role, local = channel.name, channel.role, day.local
        if not kwh and channel.filled_until_s <= local.start_s and channel.first_s < local.start_s:
            cause = f"{name} sent no values on {local.date}, while others did"
            yield _Finding(DEAD_CHANNEL, is_faulty=True, cause=cause, subject=name)
        if len(kwh) < _MIN_MEASURED_HOURS:
            return
        net_kwh = sum(kwh)
        throughput_kwh = sum(map(abs, kwh))
        usual_kwh = self.usual_kwh[name]

        is_stuck = throughput_kwh > _MIN_DAILY_KWH and max(kwh) - min(kwh) < _STUCK_SPREAD_KWH
        yield _Finding(STUCK_CHANNEL, is_stuck, cause=f"{name} gave the same value all day", subject=name)

        has_stopped = usual_kwh > _MIN_USUAL_KWH and throughput_kwh < _STOPPED_SHARE * usual_kwh
        if role == "solar":
            cause = f"{name} made {net_kwh:.1f} kWh, against a usual {usual_kwh:.1f} kWh a day"
            yield _Finding(SOLAR_STOPPED, has_stopped, cause, subject=name, days_to_raise=2)
        # A car or an air conditioner may be off for weeks. A grid connection or a tank is not.
        is_always_used = role in ("grid", "grid_import", "hot_water")
        yield _Finding(
            DEAD_CHANNEL,
            is_faulty=has_stopped and throughput_kwh == 0 and is_always_used,
            cause=f"{name} reads zero, against a usual {usual_kwh:.1f} kWh a day",
            subject=name,
            days_to_raise=3 if role == "hot_water" else 1,
        )
        if not has_stopped:
            weight = _USUAL_WEIGHT if usual_kwh else 1.0
            self.usual_kwh[name] = usual_kwh + weight * (throughput_kwh - usual_kwh)

        if role in ONE_WAY_ROLES and throughput_kwh > _MIN_DAILY_KWH:
            yield _Finding(
                REVERSED_CLAMP,
                is_faulty=net_kwh < -_REVERSED_SHARE * throughput_kwh,
                cause=f"{name} ({role}) totalled {net_kwh:.1f} kWh on {local.date}, and cannot be negative",
                subject=name,
            )
        elif role == "grid" and len(kwh) == local.hours and _is_battery_idle_at_night(day):
            night_kwh = kwh[_NIGHT_HOURS]
            yield _Finding(
                REVERSED_CLAMP,
                is_faulty=max(night_kwh) < 0 and sum(night_kwh) < -_MIN_NIGHT_EXPORT_KWH,
                cause=f"{name} shows export all night, when nothing generates",
                subject=name,
                days_to_raise=2,
                days_to_clear=2,
            )


def _is_battery_idle_at_night(day: Day) -> bool:
    return day.battery_kwh is None or float(np.abs(day.battery_kwh[_NIGHT_HOURS]).sum()) < _NOISE_KWH


def _site_findings(day: Day, is_car_metered: bool) -> Iterator[_Finding]:
    """The tests that compare channels with the grid. They need a grid channel that is not reversed."""
    exports_all_night = (day.grid_kwh[_NIGHT_HOURS] < 0).all()
    if np.isnan(day.grid_kwh).sum() > _MAX_MISSING_GRID_HOURS or exports_all_night:
        return
    has_solar_channel = day.solar_kwh is not None
    exporting_hours = int((day.load_kwh[_SUNNY_HOURS] < -_NOISE_KWH).sum())
    yield _Finding(
        UNMONITORED_SOLAR,
        is_faulty=not has_solar_channel and exporting_hours >= _MIN_EXPORTING_HOURS,
        cause="the site exports in daylight but has no solar channel",
        # Weeks of cloud can hide an array that is still there.
        days_to_clear=1 if has_solar_channel else 30,
    )

    metered_car_kwh = day.ev_kwh if is_car_metered else None
    circuits = (day.hot_water_kwh, day.hvac_kwh, metered_car_kwh, day.other_kwh)
    circuits_kwh = [kwh for kwh in circuits if kwh is not None]
    if not circuits_kwh:
        return
    excess_kwh = np.sum(circuits_kwh, axis=0) - _CIRCUIT_SUM_TOLERANCE * np.abs(day.load_kwh)
    if not has_solar_channel:
        excess_kwh[_DAYLIGHT_HOURS] = 0.0  # Unmonitored solar could cause an excess in daylight.
    hours = int((excess_kwh > _NOISE_KWH).sum())
    yield _Finding(
        CIRCUITS_EXCEED_TOTAL,
        is_faulty=hours >= _MIN_EXCEEDING_HOURS,
        cause=f"the circuits added up to more than the whole site in {hours} hours of {day.local.date}",
        days_to_clear=2,
    )
