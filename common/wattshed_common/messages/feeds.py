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


#: The fields of ``Prices`` that have a value for each span.
PRICE_COLUMNS = ("starts_s", "durations_s", "import_per_kwh", "export_per_kwh", "controlled_per_kwh")


class Prices(Message, frozen=True, tag="prices"):
    """Dynamic prices in dollars per kWh.

    A later message replaces the spans it covers, except that a forecast never replaces a final price.
    """

    #: The name by which a tariff refers to this series, such as a market region.
    feed: Name
    starts_s: tuple[UnixSeconds, ...]
    durations_s: tuple[int, ...]
    import_per_kwh: tuple[float, ...]
    #: Positive when the household is paid. If it is empty, exports are paid the import price. ``None`` is a
    #: price that is not known.
    export_per_kwh: tuple[float | None, ...] = ()
    #: The price of a separately metered controlled load. If it is empty, that is the import price.
    controlled_per_kwh: tuple[float | None, ...] = ()
    #: A forecast is used for planning, and is never billed.
    is_forecast: bool = False
    #: When a forecast was made, if that is known.
    issued_s: UnixSeconds | None = None

    def __post_init__(self) -> None:
        count = len(self.starts_s)
        optional_lengths = (len(self.export_per_kwh) or count, len(self.controlled_per_kwh) or count)
        lengths = {len(self.durations_s), len(self.import_per_kwh), *optional_lengths}
        if lengths != {count}:
            raise ValueError(f"{count} starts but lists of another length")
        if any(not 0 < duration_s <= 86_400 for duration_s in self.durations_s):
            raise ValueError("a price lasts between a second and a day")
        if self.issued_s is not None and not self.is_forecast:
            raise ValueError("only a forecast has issued_s; set is_forecast")


#: Ticks count as stopped after three of their usual periods.
_STANDBY_AFTER_S = 30


class Tick(Message, frozen=True, tag="tick"):
    """The service's current time, from which the engine keeps its only clock.

    A tick is written to every partition of the input log.
    """

    at_s: UnixSeconds
    #: True if it is to be used only when the ordinary ticks have stopped.
    is_standby: bool = False

    def applies_after(self, previous_s: int | None) -> bool:
        """Whether it sets a clock that reads ``previous_s``. A standby tick never starts a clock."""
        if not self.is_standby:
            return True
        return previous_s is not None and self.at_s - previous_s >= _STANDBY_AFTER_S


class EndOfData(Message, frozen=True, tag="end_of_data"):
    """Marks the end of a site's history, so that the engine finishes whatever is waiting for more data."""

    site: Name
