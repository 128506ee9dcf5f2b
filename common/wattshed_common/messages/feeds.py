"""Inputs that do not come from a site's monitor: weather, prices, clock ticks and the end of data."""

from wattshed_common.messages.base import Message, Name, UnixSeconds


class Weather(Message, frozen=True, tag="weather"):
    """Observed or forecast air temperatures at one station, at times that need not be evenly spaced."""

    station: Name
    times_s: tuple[UnixSeconds, ...]
    temp_c: tuple[float, ...]
    is_forecast: bool = False
    latitude: float | None = None
    longitude: float | None = None

    def __post_init__(self) -> None:
        if len(self.times_s) != len(self.temp_c):
            raise ValueError(f"{len(self.times_s)} times but {len(self.temp_c)} temperatures")


class Prices(Message, frozen=True, tag="prices"):
    """Dynamic prices in dollars per kWh. A later message replaces the spans it covers."""

    #: The name by which a tariff refers to this series, such as a market region.
    feed: Name
    starts_s: tuple[UnixSeconds, ...]
    durations_s: tuple[int, ...]
    import_per_kwh: tuple[float, ...]
    #: Positive when the household is paid. If it is empty, exports are paid the import price.
    export_per_kwh: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        count = len(self.starts_s)
        lengths = {len(self.durations_s), len(self.import_per_kwh), len(self.export_per_kwh) or count}
        if lengths != {count}:
            raise ValueError(f"{count} starts but lists of another length")
        if any(not 0 < duration_s <= 86_400 for duration_s in self.durations_s):
            raise ValueError("a price lasts between a second and a day")


class Tick(Message, frozen=True, tag="tick"):
    """The service's current time, from which the engine keeps its only clock.

    A tick is written to every partition of the input log.
    """

    at_s: UnixSeconds


class EndOfData(Message, frozen=True, tag="end_of_data"):
    """Marks the end of a site's history, so that the engine finishes whatever is waiting for more data."""

    site: Name
