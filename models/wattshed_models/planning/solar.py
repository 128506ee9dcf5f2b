"""The part of an inverter that can be told to make less."""

from dataclasses import dataclass

import numpy as np

from wattshed_models.core.state import Floats
from wattshed_models.planning.part import Model, Part, Schedule

#: Sun is not thrown away for nothing, such as at a feed-in price of exactly zero.
_RELUCTANCE_PER_KWH = 1e-3


@dataclass(eq=False)
class SolarPart(Part):
    available_kw: Floats

    def draw_range_kw(self) -> tuple[float, Floats]:
        return 0.0, np.maximum(self.available_kw, 0.0)

    def add_to(self, model: Model) -> None:
        cost = model.hours * (_RELUCTANCE_PER_KWH if model.method == "fast" else 1e-6)
        self._curtailed = model.program.add_columns(len(cost), upper=self.draw_range_kw()[1], cost=cost)
        model.program.put(model.balance, self._curtailed, -1.0)

    def report(self, model: Model, schedule: Schedule) -> None:
        schedule.curtailed_kw = np.clip(model.program.values[self._curtailed], *self.draw_range_kw()) + 0.0
