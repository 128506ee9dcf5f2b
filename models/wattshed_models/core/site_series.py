"""A site's whole history at once, for the commands and studies that work from files."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wattshed_common.messages.base import QUALITIES, Quality
from wattshed_common.messages.settings.history import SettingsHistory
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.local_time import Calendar, LocalDay, calendar_of
from wattshed_models.core.series import END_USES, Day, SiteInterval, rebin_kwh
from wattshed_models.core.state import Floats


class SeriesNote(NamedTuple):
    """Something that a total over any part of a span should state."""

    start_s: int
    end_s: int
    text: str
    #: True if it explains why the grid is unknown at a time when some channels have values.
    is_about_gap: bool = False
    #: True if the energy may be counted twice, so that no total can be given.
    is_doubt: bool = False


@dataclass(frozen=True, eq=False)
class Metering:
    """How a series was summed from a site's channels. It is all by time, so it holds for any part of it."""

    #: The start of each step that was summed. The next two arrays have an entry for each.
    starts_s: np.ndarray
    #: The worst quality in the grid's energy, as an index into ``QUALITIES``.
    grid_quality: np.ndarray
    #: The length of the longest interval in the grid's energy.
    interval_s: np.ndarray
    #: From the site's first reading to the end of its last, which may be far beyond the series.
    record_span_s: tuple[int, int]
    #: When a controlled-load channel is in service.
    controlled_spans_s: list[tuple[float, float]]
    #: When an import channel ends with no replacement, while another goes on.
    phase_ends_s: list[int]
    notes: list[SeriesNote]

    def notes_between(self, start_s: int, end_s: int) -> list[SeriesNote]:
        return [note for note in self.notes if note.start_s < end_s and start_s < note.end_s]

    def longest_interval_s(self, start_s: int, end_s: int) -> int:
        return int(self.interval_s[self._steps(start_s, end_s)].max(initial=0))

    def imputed_fraction(self, start_s: int, end_s: int) -> float:
        """The share of the span's known grid values that rest on an imputed one."""
        quality = self.grid_quality[self._steps(start_s, end_s)]
        known_count = int(np.count_nonzero(quality != QUALITIES.index("missing")))
        return float(np.count_nonzero(quality == QUALITIES.index("imputed")) / max(known_count, 1))

    def has_controlled_load(self, start_s: int, end_s: int) -> bool:
        return any(from_s < end_s and start_s < until_s for from_s, until_s in self.controlled_spans_s)

    def _steps(self, start_s: int, end_s: int) -> slice:
        return slice(*self.starts_s.searchsorted((start_s, end_s)))


@dataclass(frozen=True, eq=False)
class SiteSeries:
    """A site's energy by end use at a fixed step, NaN in the gaps. ``kwh`` always has the key ``grid``."""

    settings: SiteSettings
    start_s: int
    step_s: int
    kwh: dict[str, Floats]
    #: ``None`` for a series that was not summed from a meter's channels.
    metering: Metering | None = None
    #: ``None`` if ``settings`` hold throughout. Otherwise they are those of the last reading.
    settings_history: SettingsHistory | None = None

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

    def under_settings_at(self, time_s: int) -> "SiteSeries":
        """The series with the settings that the site had at this time."""
        return replace(self, settings=self.settings_history.at(time_s)) if self.settings_history else self

    def resampled(self, step_s: int) -> "SiteSeries":
        """The same energy at another step, aligned to the first day's local midnight."""
        midnight_s = self.calendar.day_at(self.start_s).start_s
        start_s = self.start_s - (self.start_s - midnight_s) % step_s
        edges_s = np.arange(start_s, self.end_s + step_s, step_s)
        kwh = {use: rebin_kwh(values, self.start_s, self.step_s, edges_s) for use, values in self.kwh.items()}
        return SiteSeries(self.settings, start_s, step_s, kwh)

    def grid_no_worse_than(self, worst: Quality) -> "SiteSeries":
        """The grid's energy alone, with NaN where its quality is worse than ``worst``."""
        grid_kwh = self.kwh["grid"]
        if self.metering is not None:
            is_good = self.metering.grid_quality >= QUALITIES.index(worst)
            grid_kwh = np.where(np.isin(self.starts_s, self.metering.starts_s[is_good]), grid_kwh, np.nan)
        return replace(self, kwh={"grid": grid_kwh})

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
