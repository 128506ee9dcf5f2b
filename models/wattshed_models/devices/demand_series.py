"""A household's demand over a span that is known in advance, for studies and simulations."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wattshed_common.control import CarTrip, HouseholdDemand
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.state import Floats


class DemandStep(NamedTuple):
    """One step of a ``DemandSeries``."""

    position: int
    start_s: int
    demand: HouseholdDemand


@dataclass(frozen=True, eq=False)
class DemandSeries:
    """The load, sunshine, hot-water use and trips at a home, which do not depend on how its devices run.

    Each array has a value for each regular step from ``start_s``.
    """

    settings: SiteSettings
    start_s: int
    step_s: int
    #: The load without the devices. NaN marks a gap, across which the devices' states do not change.
    load_kw: Floats
    #: The generation available before any curtailment.
    solar_kw: Floats | None = None
    #: The hot water used.
    drawn_l: Floats | None = None
    trips: Sequence[CarTrip] = ()

    @property
    def starts_s(self) -> np.ndarray:
        return self.start_s + self.step_s * np.arange(len(self.load_kw))

    @property
    def net_load_kw(self) -> Floats:
        return self.load_kw if self.solar_kw is None else self.load_kw - self.solar_kw

    @property
    def known_steps(self) -> np.ndarray:
        """The indices of the steps that are not gaps."""
        return np.flatnonzero(~np.isnan(self.net_load_kw))

    def from_step(self, first: int) -> "DemandSeries":
        """The part of the series from this step on."""
        start_s = self.start_s + first * self.step_s
        return replace(
            self,
            start_s=start_s,
            load_kw=self.load_kw[first:],
            solar_kw=None if self.solar_kw is None else self.solar_kw[first:],
            drawn_l=None if self.drawn_l is None else self.drawn_l[first:],
            trips=[trip for trip in self.trips if trip.leaves_s >= start_s],
        )

    def steps(self) -> Iterator[DemandStep]:
        """Each step that is not a gap. The trips are left out: a simulated home takes them at its start."""
        zeros = np.zeros(len(self.load_kw))
        starts_s = self.starts_s.tolist()
        load_kw = self.load_kw.tolist()
        solar_kw = (zeros if self.solar_kw is None else self.solar_kw).tolist()
        drawn_l = (zeros if self.drawn_l is None else self.drawn_l).tolist()
        for index in self.known_steps.tolist():
            demand = HouseholdDemand(load_kw[index], solar_kw[index], drawn_l[index])
            yield DemandStep(index, starts_s[index], demand)
