"""The names that ``models`` had in release 0.1.0: ``State``, and the types needed to call the models."""

from wattshed_common.messages.feeds import Weather
from wattshed_compat.renamed_fields import ReleasedFieldNames, field_alias
from wattshed_models.core import stations

NEW_NAMES = {
    "State": "wattshed_models.core.state.State",
    "Floats": "wattshed_models.core.state.Floats",
    "save": "wattshed_models.core.state.save",
    "restore": "wattshed_models.core.state.restore",
    "Frame": "wattshed_models.core.series.SiteInterval",
    "Day": "wattshed_models.core.series.Day",
    "SiteContext": "wattshed_models.core.context.SiteContext",
    "SiteSeries": "wattshed_models.core.site_series.SiteSeries",
    "Calendar": "wattshed_models.core.local_time.Calendar",
    "LocalDay": "wattshed_models.core.local_time.LocalDay",
    "calendar_of": "wattshed_models.core.local_time.calendar_of",
    "Station": "wattshed_models.core.stations.Station",
    "Stations": "wattshed_models.core.stations.Stations",
    "WattshedError": "wattshed_common.errors.WattshedError",
    "InputError": "wattshed_common.errors.InputError",
    "FormatVersionError": "wattshed_common.errors.FormatVersionError",
}


class Station(stations.Station):
    """A weather station that also accepts ``merge``, the name of ``update`` in release 0.1.0."""

    def merge(self, weather: Weather, most_points: int | None) -> None:
        self.update(weather, max_points=most_points)


class Stations(stations.Stations, metaclass=ReleasedFieldNames):
    """The weather stations, with the names ``most_points`` and ``places`` from release 0.1.0."""

    most_points = field_alias("max_points")

    def places(self) -> dict[str, tuple[float | None, float | None]]:
        return self.locations()
