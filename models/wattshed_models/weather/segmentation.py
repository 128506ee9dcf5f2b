"""Split each hour into heating, cooling and the rest, and the rest into metered end uses and a residual."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from wattshed_models.core.series import Day
from wattshed_models.core.state import Floats
from wattshed_models.weather.batch import WeatherResponse, fit_weather
from wattshed_models.weather.fitting import Method
from wattshed_models.weather.parameters import Split
from wattshed_models.weather.search import Grid
from wattshed_models.weather.table import EXPORT_KWH, WeatherDays

#: Metered end uses that are not heating or cooling. A channel with no role might be either.
END_USES = ("hot_water", "ev", "controlled")
#: What the load leaves when they are taken out. Heating and cooling are found in this.
HOUSE = "house"


@dataclass(frozen=True, eq=False)
class Segments:
    """kWh for each elapsed hour of a site's days."""

    measured_kwh: Floats
    expected: Split
    #: As metered, or as expected in the hours when an end use's own meter has a gap.
    end_use_kwh: dict[str, Floats]

    @property
    def rest_kwh(self) -> Floats:
        """What was measured, or in a gap expected, less heating and cooling."""
        kwh = np.where(np.isnan(self.measured_kwh), self.expected.kwh, self.measured_kwh)
        return kwh - self.expected.heating_kwh - self.expected.cooling_kwh

    @property
    def residual_kwh(self) -> Floats:
        """What nothing accounts for. It is negative when the parts come to more than the whole."""
        return self.rest_kwh - sum(self.end_use_kwh.values())


@dataclass(frozen=True, eq=False)
class SiteResponse:
    """A model for the house and one for each metered end use, so a tank's winter is not taken for heating."""

    parts: dict[str, WeatherResponse]
    segments: Segments
    #: The whole gross load.
    table: WeatherDays

    def in_weather(self, table: WeatherDays) -> Split:
        """The whole load, and the house's heating and cooling, by day and clock hour in other weather."""
        splits = {name: part.in_weather(table) for name, part in self.parts.items()}
        return splits[HOUSE]._replace(kwh=np.sum([split.kwh for split in splits.values()], axis=0))


def segment(
    days: Sequence[Day], method: Method = "pooled", by_season: bool = False, grid: Grid | None = None
) -> SiteResponse:
    """Fit and split a site's gross load."""

    def fit(kwh: Floats) -> WeatherResponse:
        by_day = np.split(kwh, np.cumsum([day.local.hours for day in days[:-1]], dtype=np.intp))
        return fit_weather(days, by_day, method=method, by_season=by_season, grid=grid)

    measured_kwh = np.concatenate([day.load_kwh for day in days])
    parts, end_use_kwh, expected_kwh = {}, {}, np.zeros(len(measured_kwh))
    for use in END_USES:
        metered_kwh = np.concatenate([_metered_kwh(day, use) for day in days])
        if not np.isnan(metered_kwh).all():
            parts[use] = fit(metered_kwh)
            own_kwh = parts[use].predict(days).kwh
            end_use_kwh[use] = np.where(np.isnan(metered_kwh), own_kwh, metered_kwh)
            expected_kwh += own_kwh
    # Taking out an expected end use can leave less than nothing, which is not export.
    parts[HOUSE] = replace(
        fit(measured_kwh - sum(end_use_kwh.values())), exports=bool((measured_kwh < EXPORT_KWH).any())
    )
    house = parts[HOUSE].predict(days)
    segments = Segments(measured_kwh, house._replace(kwh=house.kwh + expected_kwh), end_use_kwh)
    return SiteResponse(parts, segments, WeatherDays.of(days))


def _metered_kwh(day: Day, use: str) -> Floats:
    kwh = getattr(day, f"{use}_kwh")
    # A tank's own channel beside a controlled circuit is most likely the same load metered twice.
    if kwh is None or (use == "controlled" and day.hot_water_kwh is not None):
        return np.full(day.local.hours, np.nan)
    return kwh
