"""Split each hour's load into heating, cooling, the metered end uses and a residual, which is what is left.

This follows the end-use segmentation of Feilberg, Sæle and Morch, SINTEF TR A7340 (2013), section 5.3.
The report gives each metered end use a constant. We give each a whole weather model, so that a water
heater's extra winter energy is not also counted as space heating.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wattshed_models.core.series import Day, water_heater_use
from wattshed_models.core.state import Floats
from wattshed_models.weather.batch import WeatherResponse, fit_weather
from wattshed_models.weather.fitting import Method
from wattshed_models.weather.parameters import LoadSplit
from wattshed_models.weather.search import Grid
from wattshed_models.weather.table import EXPORT_THRESHOLD_KWH, WeatherDays

#: The metered end uses that are known not to be space heating or cooling.
END_USES = ("hot_water", "ev", "controlled")
#: The name of the load that remains without those end uses. Heating and cooling are found in it.
HOUSE = "house"


@dataclass(frozen=True, eq=False)
class Segments:
    """A site's load and its parts, in kWh for each elapsed hour of its days."""

    #: The gross load, or NaN in a gap.
    measured_kwh: Floats
    #: The model's gross load, with the heating and cooling of the house.
    expected: LoadSplit
    #: Each end use as metered, or as modelled where its own meter has a gap.
    end_use_kwh: dict[str, Floats]

    @property
    def rest_kwh(self) -> Floats:
        """The gross load less heating and cooling. In a gap, the expected load is used."""
        kwh = np.where(np.isnan(self.measured_kwh), self.expected.kwh, self.measured_kwh)
        return kwh - self.expected.heating_kwh - self.expected.cooling_kwh

    @property
    def residual_kwh(self) -> Floats:
        """``rest_kwh`` less the metered end uses. It is negative where the parts exceed the whole."""
        return self.rest_kwh - sum(self.end_use_kwh.values())


@dataclass(frozen=True, eq=False)
class SiteResponse:
    """A site's weather models, and the split of its load that they give."""

    #: A model for ``HOUSE``, and one for each of the ``END_USES`` that the site meters.
    parts: dict[str, WeatherResponse]
    segments: Segments
    #: The site's days, with the whole gross load.
    table: WeatherDays

    def in_weather(self, table: WeatherDays) -> LoadSplit:
        """The gross load, and the heating and cooling of the house, by day and clock hour in any weather."""
        splits = {name: part.in_weather(table) for name, part in self.parts.items()}
        total_kwh = np.sum([split.kwh for split in splits.values()], axis=0)
        return splits[HOUSE]._replace(kwh=total_kwh)


def segment(
    days: Sequence[Day], method: Method = "pooled", by_season: bool = False, grid: Grid | None = None
) -> SiteResponse:
    """Fit each part of a site's gross load, and split it. The options are as in ``fit_weather``."""
    day_starts = np.cumsum([day.local.hours for day in days[:-1]], dtype=np.intp)

    def fit(hourly_kwh: Floats) -> WeatherResponse:
        return fit_weather(
            days, np.split(hourly_kwh, day_starts), method=method, by_season=by_season, grid=grid
        )

    measured_kwh = np.concatenate([day.load_kwh for day in days])
    parts = {}
    end_use_kwh = {}
    expected_end_uses_kwh = np.zeros(len(measured_kwh))
    for use in END_USES:
        metered_kwh = np.concatenate([_metered_kwh(day, use) for day in days])
        if np.isnan(metered_kwh).all():
            continue
        parts[use] = fit(metered_kwh)
        expected_kwh = parts[use].predict(days).kwh
        end_use_kwh[use] = np.where(np.isnan(metered_kwh), expected_kwh, metered_kwh)
        expected_end_uses_kwh += expected_kwh

    # Subtracting a modelled end use can leave a negative load, so export is judged on the measured total.
    has_exported = bool((measured_kwh < EXPORT_THRESHOLD_KWH).any())
    parts[HOUSE] = replace(fit(measured_kwh - sum(end_use_kwh.values())), exports=has_exported)
    house = parts[HOUSE].predict(days)
    segments = Segments(
        measured_kwh=measured_kwh,
        expected=house._replace(kwh=house.kwh + expected_end_uses_kwh),
        end_use_kwh=end_use_kwh,
    )
    return SiteResponse(parts, segments, table=WeatherDays.of(days))


def _metered_kwh(day: Day, use: str) -> Floats:
    """An end use's energy in each elapsed hour, or NaN if it is not counted on this day."""
    by_use = {"hot_water": day.hot_water_kwh, "ev": day.ev_kwh, "controlled": day.controlled_kwh}
    metered = {name: kwh for name, kwh in by_use.items() if kwh is not None}
    # If a site meters both hot water and a controlled load, they are most likely the same tank. Only the
    # hot-water channel is then counted.
    if use in metered and use in ("ev", water_heater_use(metered)):
        return metered[use]
    return np.full(day.local.hours, np.nan)
