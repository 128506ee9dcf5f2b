"""How sites and groups are doing: alerts, and sums that add up across partitions."""

from typing import Literal

from wattshed_common.messages.base import Message, SiteResult

Severity = Literal["info", "warning", "critical"]


class Alert(Message, frozen=True, tag="alert"):
    """Sent when raised, and again with the same id when cleared."""

    id: str
    #: Empty for an alert about no one site.
    site: str
    kind: str
    severity: Severity
    raised_s: int
    cause: str
    advice: str
    #: The channel, device or station concerned.
    subject: str = ""
    cleared_s: int | None = None


class SiteSummary(SiteResult, frozen=True, tag="site_summary"):
    """What has been learned of a site: sent on its first reading and as each day is learned."""

    site: str
    at_s: int
    zone: str
    group: str
    feeder: str = ""
    days_learned: int = 0
    #: Share of the last learned day that was measured.
    measured_fraction: float | None = None
    car_probability: float | None = None
    charger_kw: float | None = None
    hot_water_type: str = ""
    hot_water_tariff: str = ""


class GroupLoad(Message, frozen=True, tag="group_load"):
    """One partition's measured energy for a half hour. Add across partitions, groups or feeders."""

    partition: int
    group: str
    feeder: str
    start_s: int
    duration_s: int
    #: Seconds of readings in the sums; over ``duration_s``, the number of sites they stand for.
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
    #: Sums of the error the sites share, and of each one's own variance: a group's band follows from them.
    deviation_kwh: tuple[float, ...]
    variance_kwh2: tuple[float, ...]


class GroupStatus(Message, frozen=True, tag="group_status"):
    """One partition's sites as of a tick. Every figure adds across partitions."""

    partition: int
    group: str
    feeder: str
    at_s: int
    sites: int = 0
    sites_online: int = 0
    #: Power is summed over the online sites' latest readings.
    grid_kw: float = 0.0
    load_kw: float = 0.0
    solar_kw: float = 0.0
    battery_kw: float = 0.0
    ev_kw: float = 0.0
    cars_charging: int = 0
    #: Count of open alerts by kind.
    open_alerts: dict[str, int] = {}
    #: Running scores of the daily grid forecasts, as sums over ``forecast_hours``.
    forecast_hours: float = 0.0
    forecast_pinball_kwh: float = 0.0
    forecast_covered_hours: float = 0.0
