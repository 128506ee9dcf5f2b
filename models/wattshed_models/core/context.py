"""What an online model may know of its site besides the readings."""

from dataclasses import dataclass, field

import numpy as np

from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.local_time import Calendar, calendar_of
from wattshed_models.core.state import Floats
from wattshed_models.core.stations import Station


@dataclass(slots=True)
class SiteContext:
    """A site's settings, weather station and calendar.

    It is passed to a model with each call and never saved with it, so settings can change at any time.
    """

    settings: SiteSettings
    station: Station | None = None
    calendar: Calendar = field(init=False)

    def __post_init__(self) -> None:
        self.calendar = calendar_of(self.settings)

    @property
    def site(self) -> str:
        return self.settings.site

    def hourly_temp_c(self, start_s: int, hours: int, known_at_s: int) -> Floats:
        """Outdoor temperatures, observed up to ``known_at_s`` and forecast after it. NaN if neither."""
        if self.station is None:
            return np.full(hours, np.nan)
        return self.station.hourly_temp_c(start_s, hours, known_at_s)
