"""Alerts, site summaries, and each partition's totals for a group and feeder.

The sites are divided among partitions, each of which is processed separately and reports its own totals.
"""

from typing import Literal

from wattshed_common.messages.base import Message, Name, SiteResult, UnixSeconds

Severity = Literal["info", "warning", "critical"]
#: The ``partition`` of a ``GroupLoad`` that corrects the real partitions' sums for a change to the past.
CORRECTION_PARTITION = -1


class Alert(Message, frozen=True, tag="alert"):
    """A fault or warning. It is sent when raised, and again with the same id when cleared."""

    id: str
    #: This is empty if the alert is not about one site.
    site: str
    kind: str
    severity: Severity
    raised_s: int
    cause: str
    advice: str
    #: The channel, device or station concerned.
    subject: str = ""
    cleared_s: int | None = None


class AlertReport(Message, frozen=True, tag="alert_report"):
    """An input by which code outside the engine raises an alert, or clears it by giving no cause.

    A report that repeats the last one changes nothing. One with a new cause updates the open alert.
    """

    #: This is empty for an alert about the whole fleet.
    site: str
    kind: Name
    at_s: UnixSeconds
    cause: str | None = None
    severity: Severity = "warning"
    advice: str = ""
    #: Tells apart several alerts of one kind.
    subject: str = ""


class SiteSummary(SiteResult, frozen=True, tag="site_summary"):
    """What the models have learned about a site.

    It is sent on the site's first reading, and again each time that the models are trained on one more day.
    """

    site: str
    at_s: int
    zone: str
    group: str
    feeder: str = ""
    days_learned: int = 0
    #: Share of the last learned day that was measured.
    measured_fraction: float | None = None
    #: The probability that an electric car charges at the site, and its charger's estimated power.
    car_probability: float | None = None
    charger_kw: float | None = None
    hot_water_type: str = ""
    hot_water_tariff: str = ""


class GroupLoad(Message, frozen=True, tag="group_load"):
    """One partition's measured energy for a half hour.

    Totals may be added across partitions, groups or feeders. Energy is positive for grid import, solar
    generation, battery discharge and use.
    """

    partition: int
    group: str
    feeder: str
    start_s: int
    duration_s: int
    #: The total duration of the readings summed. Divided by ``duration_s``, it is the number of sites.
    site_seconds: int
    grid_kwh: float
    load_kwh: float
    solar_kwh: float
    battery_kwh: float
    ev_kwh: float


class GroupForecast(Message, frozen=True, tag="group_forecast"):
    """One partition's forecasts, summed for each UTC hour from ``start_s``."""

    partition: int
    group: str
    feeder: str
    issued_s: int
    start_s: int
    sites: int
    grid_kwh: tuple[float, ...]
    load_kwh: tuple[float, ...]
    solar_kwh: tuple[float, ...]
    #: Each site's forecast error has a part that is common to all sites and an independent part. This is the
    #: sum of the standard deviations of the common parts.
    deviation_kwh: tuple[float, ...]
    #: The sum of the variances of the independent parts. The two sums give a group's percentiles.
    variance_kwh2: tuple[float, ...]


class GroupStatus(Message, frozen=True, tag="group_status"):
    """The state of one partition's sites at one time. Every figure may be added across partitions."""

    partition: int
    group: str
    feeder: str
    at_s: int
    sites: int = 0
    sites_online: int = 0
    #: Sums of the online sites' latest readings, with the same signs as in ``GroupLoad``.
    grid_kw: float = 0.0
    load_kw: float = 0.0
    solar_kw: float = 0.0
    battery_kw: float = 0.0
    ev_kw: float = 0.0
    cars_charging: int = 0
    #: Count of open alerts by kind.
    open_alerts: dict[str, int] = {}
    #: Running scores of the daily grid forecasts: the hours scored, their total pinball loss (the error
    #: measure for percentile forecasts), and how many of them fell between the 10th and 90th percentiles.
    forecast_hours: float = 0.0
    forecast_pinball_kwh: float = 0.0
    forecast_covered_hours: float = 0.0
    #: False until the partition has been given the settings and feeds in the store, which it needs if it
    #: started with no state.
    has_read_store: bool = False
