"""Use a site's sub-metered circuits in EV detection.

``OtherCircuits`` removes the load that cannot be the car. ``CarCircuit`` reads sessions directly where
the car has a circuit of its own.
"""

import math

import msgspec
from msgspec.structs import replace

from wattshed_common.messages.ev import EvSession
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.series import SiteInterval
from wattshed_models.core.state import State
from wattshed_models.ev.window import HALF_HOUR_S

#: The sign of each circuit, in the order solar, battery, hot water, HVAC and controlled load. Solar and
#: battery output hide load from the grid meter, so they are added. Hot water, HVAC and controlled load are
#: not the car, so they are subtracted.
_SIGNS = (1.0, 1.0, -1.0, -1.0, -1.0)
_NO_CIRCUITS = (None,) * len(_SIGNS)
#: A circuit that sends no reading for this long is taken to have been removed.
CIRCUIT_TIMEOUT_S = 3 * HOUR_S
#: A circuit at or below this power is on standby.
_STANDBY_KW = 0.2


class OtherCircuits(State):
    """Tracks the solar, battery, hot-water, HVAC and controlled-load circuits of one site."""

    #: For each circuit, the end of its last reading if it was running then, and otherwise 0.
    running_until_s: list[int] = []

    def update(self, interval: SiteInterval) -> float:
        """Return the interval's load, in kW, that none of these circuits accounts for.

        The result is NaN while the reading of a running circuit is missing, because that circuit's power
        would otherwise look like a step in the remaining load.
        """
        hours = interval.duration_s / HOUR_S
        circuits_kwh = (
            interval.solar_kwh,
            interval.battery_kwh,
            interval.hot_water_kwh,
            interval.hvac_kwh,
            interval.controlled_kwh,
        )
        remaining_kwh = interval.grid_kwh
        if not self.running_until_s:
            if circuits_kwh == _NO_CIRCUITS:
                return remaining_kwh / hours
            self.running_until_s = [0] * len(_SIGNS)
        for index, kwh in enumerate(circuits_kwh):
            if kwh is not None:
                remaining_kwh += _SIGNS[index] * kwh
                is_running = abs(kwh) > _STANDBY_KW * hours
                self.running_until_s[index] = interval.end_s if is_running else 0
            elif interval.start_s - self.running_until_s[index] < CIRCUIT_TIMEOUT_S:
                remaining_kwh = math.nan
        return remaining_kwh / hours


class CarCircuit(State):
    """Charging sessions from an ``ev`` circuit. A gap ends a session, so all of its energy is measured."""

    #: The session in progress.
    session: EvSession | None = None
    #: The end of the circuit's latest reading.
    read_until_s: int = 0
    #: The session's end when it was last emitted. ``name=`` is the field's key in stored snapshots.
    emitted_until_s: int = msgspec.field(default=0, name="told_until_s")

    def update(self, interval: SiteInterval, kwh: float, site: str) -> list[EvSession]:
        """Take the circuit's energy in one interval, and return the session messages to send.

        A session is emitted when it starts, every half hour while it runs, and when it ends.
        """
        power_kw = kwh * HOUR_S / interval.duration_s
        is_charging = power_kw > _STANDBY_KW
        can_continue = is_charging and interval.start_s == self.read_until_s
        events = [] if can_continue else self.finish()
        self.read_until_s = interval.end_s
        if not is_charging:
            return events

        if self.session is None:
            self.session = EvSession(
                id=f"{site}/{interval.start_s}/metered",
                site=site,
                status="started",
                start_s=interval.start_s,
                end_s=interval.end_s,
                power_kw=power_kw,
                energy_kwh=kwh,
                confidence=1.0,
                detected_s=interval.end_s,
                metered=True,
            )
        else:
            self.session = replace(
                self.session,
                status="updated",
                end_s=interval.end_s,
                power_kw=max(self.session.power_kw, power_kw),
                energy_kwh=self.session.energy_kwh + kwh,
            )
        if self.session.status == "started" or interval.end_s - self.emitted_until_s >= HALF_HOUR_S:
            self.emitted_until_s = interval.end_s
            events.append(self.session)
        return events

    def finish(self) -> list[EvSession]:
        """End the session in progress, if there is one, and return its last message."""
        session, self.session = self.session, None
        return [] if session is None else [replace(session, status="ended")]
