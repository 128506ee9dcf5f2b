"""Group the days of a replay into periods, so that a plot over time has a readable number of points."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes

from wattshed.reporting.figures import set_date_axis
from wattshed.studies.replay.digest import SiteDigest
from wattshed_models.core.state import Floats

#: Two years of weeks still fit across a panel.
_MAX_PERIODS = 110


@dataclass(frozen=True)
class PlotPeriods:
    """The dates from ``first`` to ``last``, cut into days, or into whole weeks if there are many."""

    first: np.datetime64
    last: np.datetime64

    @classmethod
    def covering(cls, digests: Sequence[SiteDigest]) -> "PlotPeriods":
        dates = np.concatenate([digest.quality.dates for digest in digests])
        return cls(dates.min(), dates.max())

    @property
    def length_days(self) -> int:
        total_days = int((self.last - self.first).astype(int)) + 1
        if total_days <= _MAX_PERIODS:
            return 1
        return 7 * math.ceil(total_days / 7 / _MAX_PERIODS)

    @property
    def name(self) -> str:
        """What to call one period: ``day``, ``week``, ``2 weeks`` and so on."""
        return {1: "day", 7: "week"}.get(self.length_days, f"{self.length_days // 7} weeks")

    @property
    def edges(self) -> np.ndarray:
        """The start of each period and the end of the last, in days since 1970."""
        end = self.last + 1
        return np.append(np.arange(self.first, end, self.length_days), end).astype(int)

    @property
    def middles(self) -> Floats:
        return (self.edges[1:] + self.edges[:-1]) / 2

    def set_axis(self, axes: Axes, max_ticks: int = 4) -> None:
        """Make the x axis span these periods."""
        set_date_axis(axes, self.first, self.last, max_ticks=max_ticks)

    def sums(self, dates: np.ndarray, values: Floats) -> Floats:
        """Sum ``values``, which has a row for each of ``dates``, into a row for each period."""
        sums = np.zeros((len(self.edges) - 1, *values.shape[1:]))
        period_of_date = (dates - self.first).astype(int) // self.length_days
        np.add.at(sums, np.clip(period_of_date, 0, len(sums) - 1), values)
        return sums
