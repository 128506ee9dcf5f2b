"""The live detector: a sustained rise over the home's recent floor, or the car's own circuit."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from models.context import SiteContext
from models.local_time import DAY_S, HOUR_S
from models.messages.ev import EvSession
from models.series import Frame
from models.state import Floats, State


class EvDetector(State):
    floor_kw: float = 0.5
    run: EvSession | None = None
    ended: list[EvSession] = []
    charging_kw: float = 0.0
    car_probability: float = 0.2
    charger_kw: float | None = None

    def update(self, frame: Frame, context: SiteContext) -> Sequence[EvSession]:
        hours = frame.duration_s / HOUR_S
        metered = frame.ev_kwh is not None
        extra_kw = frame.load_kwh / hours - self.floor_kw if frame.ev_kwh is None else frame.ev_kwh / hours
        self.floor_kw += 0.0 if metered else hours * (0.05 if extra_kw > 0 else -0.05)
        is_high = extra_kw > (0.3 if metered else 2.0)
        events = []
        if self.run and not (is_high and self.run.end_s == frame.start_s):
            events += self.finish(context)
        if not is_high:
            return events
        name = f"{context.site}/{frame.start_s}"
        run = self.run or EvSession(name, context.site, "started", frame.start_s, 0, 0, 0, 0.5, 0, metered)
        energy_kwh, span_s = run.energy_kwh + extra_kw * hours, frame.end_s - run.start_s
        self.run = replace(
            run, end_s=frame.end_s, energy_kwh=energy_kwh, power_kw=energy_kwh * HOUR_S / span_s
        )
        if metered or span_s >= HOUR_S:
            status = "updated" if run.detected_s else "started"
            self.run = replace(self.run, status=status, detected_s=run.detected_s or frame.end_s)
            self.charging_kw = extra_kw
            events.append(self.run)
        return events

    def finish(self, context: SiteContext) -> Sequence[EvSession]:
        run, self.run, self.charging_kw = self.run, None, 0.0
        if run is None or not run.detected_s:
            return []
        self.ended = [past for past in self.ended if past.end_s > run.end_s - 6 * DAY_S] + [run]
        self.charger_kw = run.power_kw
        self.car_probability += (1 - self.car_probability) / 4
        return [replace(run, status="ended")]

    def charging_kwh(self, edges_s: np.ndarray) -> Floats:
        kwh = np.zeros(len(edges_s) - 1)
        for run in self.ended + ([self.run] if self.run and self.run.detected_s else []):
            kwh += np.diff(np.clip(edges_s, run.start_s, run.end_s)) * run.power_kw / HOUR_S
        return kwh
