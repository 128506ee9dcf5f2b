"""A site's whole history at once, for the commands and studies that work from files."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.local_time import Calendar, LocalDay, calendar_of
from wattshed_models.core.series import END_USES, Day, SiteInterval, rebin_kwh
from wattshed_models.core.state import Floats


@dataclass(frozen=True, eq=False)
class SiteSeries:
    """A site's energy by end use at a fixed step, NaN in the gaps. ``kwh`` always has the key ``grid``."""

    settings: SiteSettings
    start_s: int
    step_s: int
    kwh: dict[str, Floats]

    @property
    def site(self) -> str:
        return self.settings.site

    @property
    def calendar(self) -> Calendar:
        return calendar_of(self.settings)

    @property
    def starts_s(self) -> np.ndarray:
        return self.start_s + self.step_s * np.arange(len(self.kwh["grid"]))

    @property
    def end_s(self) -> int:
        return self.start_s + self.step_s * len(self.kwh["grid"])

    @property
    def load_kwh(self) -> Floats:
        """Gross load: grid plus solar plus battery."""
        return self.kwh["grid"] + self.kwh.get("solar", 0.0) + self.kwh.get("battery", 0.0)

    def resampled(self, step_s: int) -> "SiteSeries":
        """The same energy at another step, aligned to the first day's local midnight."""
        midnight_s = self.calendar.day_at(self.start_s).start_s
        start_s = self.start_s - (self.start_s - midnight_s) % step_s
        edges_s = np.arange(start_s, self.end_s + step_s, step_s)
        kwh = {use: rebin_kwh(values, self.start_s, self.step_s, edges_s) for use, values in self.kwh.items()}
        return SiteSeries(self.settings, start_s, step_s, kwh)

    def frames(self) -> Iterator[SiteInterval]:
        """The intervals in which the grid was measured, in time order."""
        absent = [math.nan] * len(self.kwh["grid"])
        columns = [self.kwh[use].tolist() if use in self.kwh else absent for use in END_USES]
        for start_s, grid_kwh, *others in zip(self.starts_s.tolist(), *columns, strict=True):
            if not math.isnan(grid_kwh):
                known = [None if math.isnan(kwh) else kwh for kwh in others]
                yield SiteInterval(start_s, self.step_s, grid_kwh, *known)

    def days(self, temperatures: Callable[[LocalDay], Floats | None] | None = None) -> Iterator[Day]:
        """Every local day from the first reading to the last, empty ones included."""
        days = self.calendar.days_between(self.start_s, self.end_s)
        edges_s = np.concatenate([*(day.hour_edges_s[:-1] for day in days), [days[-1].end_s]])
        hourly = {
            f"{use}_kwh": rebin_kwh(values, self.start_s, self.step_s, edges_s)
            for use, values in self.kwh.items()
            if use != "export"
        }
        first = 0
        for local in days:
            day = Day(local, hourly["grid_kwh"], temp_c=temperatures(local) if temperatures else None)
            for name, values in hourly.items():
                setattr(day, name, values[first : first + local.hours])
            first += local.hours
            yield day
