"""A site's energy by end use, in the two shapes the online models learn from.

``SiteInterval`` is one interval, given in time order as it is measured. ``Day`` is one local day by
the hour, given once and in order when no more late readings are expected. Both hold measured values
only, so nothing imputed or estimated trains a model. An end use is ``None`` if it has no channel.

Energy is in kWh. ``grid`` is positive on import, ``solar`` on generation, ``battery`` on discharge,
and loads when they consume.
"""

from collections.abc import Container
from dataclasses import dataclass, field
from typing import TypeVar

import msgspec
import numpy as np

from wattshed_models.core.local_time import LocalDay
from wattshed_models.core.state import Floats

#: The series a site's channels are summed into, in the order of ``SiteInterval``'s fields.
END_USES = ("grid", "solar", "battery", "hot_water", "hvac", "ev", "controlled", "other", "export")
#: An overlap with less than this share of an interval is rounding error.
_NEGLIGIBLE_SHARE = 1e-9
_Kwh = TypeVar("_Kwh")


def water_heater_use(metered_uses: Container[str]) -> str | None:
    """The end use that measures the water heater: ``hot_water``, or else ``controlled``.

    A controlled-load circuit is nearly always an off-peak tank. ``None`` if the site meters neither.
    """
    if "hot_water" in metered_uses:
        return "hot_water"
    return "controlled" if "controlled" in metered_uses else None


class SiteInterval(msgspec.Struct, frozen=True, gc=False, array_like=True):
    """One interval in which the grid was measured. An end use missing from it is ``None``."""

    start_s: int
    duration_s: int
    #: Net import of the whole site, controlled load included.
    grid_kwh: float
    solar_kwh: float | None = None
    battery_kwh: float | None = None
    hot_water_kwh: float | None = None
    hvac_kwh: float | None = None
    ev_kwh: float | None = None
    #: The separately metered off-peak circuit.
    controlled_kwh: float | None = None
    other_kwh: float | None = None
    #: Export, if the meter records it separately from import. Import is then ``grid_kwh`` plus this.
    export_kwh: float | None = None

    @property
    def end_s(self) -> int:
        return self.start_s + self.duration_s

    @property
    def load_kwh(self) -> float:
        """Gross load: grid plus any metered solar and battery."""
        return self.grid_kwh + (self.solar_kwh or 0.0) + (self.battery_kwh or 0.0)

    @property
    def water_heater_kwh(self) -> float | None:
        """The energy of the end use that ``water_heater_use`` chooses."""
        return _water_heater_kwh(self.hot_water_kwh, self.controlled_kwh)


@dataclass(slots=True, eq=False)
class Day:
    """kWh for each elapsed hour of a local day, NaN where the hour was not wholly measured."""

    local: LocalDay
    grid_kwh: Floats
    solar_kwh: Floats | None = None
    battery_kwh: Floats | None = None
    hot_water_kwh: Floats | None = None
    hvac_kwh: Floats | None = None
    #: From the car's own channel, or else as the EV detector estimates it.
    ev_kwh: Floats | None = None
    controlled_kwh: Floats | None = None
    other_kwh: Floats | None = None
    #: Mean outdoor temperature of each hour, NaN where unknown. ``None`` with no weather at all.
    temp_c: Floats | None = None
    #: Devices that followed our setpoints on this day, so their timing is not the household's habit.
    steered: frozenset[str] = field(default_factory=frozenset)

    @property
    def load_kwh(self) -> Floats:
        """Gross load: grid plus solar plus battery."""
        load_kwh = self.grid_kwh
        for source_kwh in (self.solar_kwh, self.battery_kwh):
            if source_kwh is not None:
                load_kwh = load_kwh + source_kwh
        return load_kwh

    @property
    def load_without_ev_kwh(self) -> Floats:
        return self.load_kwh if self.ev_kwh is None else self.load_kwh - self.ev_kwh

    @property
    def water_heater_kwh(self) -> Floats | None:
        """The energy of the end use that ``water_heater_use`` chooses."""
        return _water_heater_kwh(self.hot_water_kwh, self.controlled_kwh)


def _water_heater_kwh(hot_water_kwh: _Kwh | None, controlled_kwh: _Kwh | None) -> _Kwh | None:
    by_use = {"hot_water": hot_water_kwh, "controlled": controlled_kwh}
    use = water_heater_use([use for use, kwh in by_use.items() if kwh is not None])
    return None if use is None else by_use[use]


def rebin_kwh(kwh: Floats, start_s: int, step_s: int, edges_s: np.ndarray) -> Floats:
    """Energy between consecutive edges, from a regular series along the last axis.

    An interval that straddles an edge is shared pro rata. A span not wholly known is NaN.

    >>> rebin_kwh(np.array([1.0, 2.0]), start_s=0, step_s=1800, edges_s=np.array([0, 900, 3600])).tolist()
    [0.5, 2.5]
    """
    count = kwh.shape[-1]
    # Each edge lies in the interval ``index``, and ``share`` of that interval comes before it.
    position = (np.asarray(edges_s) - start_s) / step_s
    if count == 0:
        return np.full((*kwh.shape[:-1], len(position) - 1), np.nan)
    index = np.clip(np.floor(position).astype(np.intp), 0, count - 1)
    share = position - index

    def between_edges(values: Floats) -> Floats:
        before = np.cumsum(values, axis=-1, dtype=np.float64) - values
        total_at_edges = before[..., index] + share * values[..., index]
        return np.diff(total_at_edges, axis=-1)

    unknown = np.isnan(kwh)
    sums = between_edges(np.where(unknown, 0.0, kwh))
    outside = (position[:-1] < 0) | (position[1:] > count)
    has_unknown = between_edges(unknown.astype(np.float64)) > _NEGLIGIBLE_SHARE
    sums[has_unknown | outside] = np.nan
    return sums
