"""Use a site's other circuits: take out what cannot be the car, and read the car's own."""

import math

from msgspec.structs import replace

from wattshed_common.messages.ev import EvSession
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.series import SiteInterval
from wattshed_models.core.state import State
from wattshed_models.ev.window import HALF_HOUR_S

#: Solar and battery hide load from the grid meter; the other three are load that is not a car.
_SIGNS = (1.0, 1.0, -1.0, -1.0, -1.0)
_NO_CIRCUITS = (None,) * len(_SIGNS)
#: A circuit silent for longer than this is taken to have been removed.
CIRCUIT_PATIENCE_S = 3 * HOUR_S
#: Below this a circuit is on standby.
_IDLE_KW = 0.2


class Circuits(State):
    #: When each circuit last reported, if it was then running.
    running_until_s: list[int] = []

    def unexplained_kw(self, frame: SiteInterval) -> float:
        """Load that no circuit accounts for; NaN while a running one is silent, as that would fake a step."""
        hours = frame.duration_s / HOUR_S
        circuits_kwh = (
            frame.solar_kwh, frame.battery_kwh, frame.hot_water_kwh, frame.hvac_kwh, frame.controlled_kwh,
        )  # fmt: skip
        total_kwh = frame.grid_kwh
        if not self.running_until_s:
            if circuits_kwh == _NO_CIRCUITS:
                return total_kwh / hours
            self.running_until_s = [0] * len(_SIGNS)
        for index, kwh in enumerate(circuits_kwh):
            if kwh is not None:
                total_kwh += _SIGNS[index] * kwh
                self.running_until_s[index] = frame.end_s if abs(kwh) > _IDLE_KW * hours else 0
            elif frame.start_s - self.running_until_s[index] < CIRCUIT_PATIENCE_S:
                total_kwh = math.nan
        return total_kwh / hours


class CarCircuit(State):
    """Sessions as an ``ev`` circuit shows them. A gap ends one, so every kWh in it was measured."""

    session: EvSession | None = None
    #: The end of the circuit's latest reading.
    read_until_s: int = 0
    told_until_s: int = 0

    def update(self, frame: SiteInterval, kwh: float, site: str) -> list[EvSession]:
        power_kw = kwh * HOUR_S / frame.duration_s
        is_charging = power_kw > _IDLE_KW
        events = [] if is_charging and frame.start_s == self.read_until_s else self.finish()
        self.read_until_s = frame.end_s
        if not is_charging:
            return events
        if self.session is None:
            self.session = EvSession(
                f"{site}/{frame.start_s}/metered", site, "started", frame.start_s, frame.end_s,
                power_kw, kwh, confidence=1.0, detected_s=frame.end_s, metered=True,
            )  # fmt: skip
        else:
            self.session = replace(
                self.session,
                status="updated",
                end_s=frame.end_s,
                power_kw=max(self.session.power_kw, power_kw),
                energy_kwh=self.session.energy_kwh + kwh,
            )
        if self.session.status == "started" or frame.end_s - self.told_until_s >= HALF_HOUR_S:
            self.told_until_s = frame.end_s
            events.append(self.session)
        return events

    def finish(self) -> list[EvSession]:
        session, self.session = self.session, None
        return [] if session is None else [replace(session, status="ended")]
