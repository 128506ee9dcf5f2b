"""Gauges of the partitions that this process holds, which are computed at each scrape.

Each is either a sum over those partitions or the same on every worker, so moving a partition to another
worker does not change the figure for the fleet.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Protocol

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from wattshed_common.messages.status import GroupStatus
from wattshed_stream.engine import Engine

_FLOWS = ("grid", "load", "solar", "battery", "ev")
#: The metric's name, its help text, and the field of ``GroupStatus`` that it sums by group.
_BY_GROUP = (
    ("sites", "Sites that the engine knows of", "sites"),
    ("sites_online", "Sites with a recent reading", "sites_online"),
    ("cars_charging", "Cars charging now", "cars_charging"),
    (
        "forecast_hours",
        "Site-hours of daily forecasts scored, with older hours weighted less",
        "forecast_hours",
    ),
    (
        "forecast_pinball_kwh",
        "Total pinball loss (percentile forecast error) of the scored forecast hours",
        "forecast_pinball_kwh",
    ),
    (
        "forecast_covered_hours",
        "Scored forecast hours whose reading fell between the 10th and 90th percentiles",
        "forecast_covered_hours",
    ),
)
_Samples = Iterable[tuple[Sequence[object], float]]


class PartitionProgress(Protocol):
    """What the gauges read of a partition: its engine, and how far through the log it is."""

    index: int
    engine: Engine
    offset: int
    end_offset: int
    last_tick_s: int

    @property
    def lag_s(self) -> float: ...


def _gauge(name: str, meaning: str, labels: Sequence[str], samples: _Samples) -> GaugeMetricFamily:
    """Return a gauge in which samples with the same labels are added together."""
    sums: dict[tuple[str, ...], float] = defaultdict(float)
    for values, amount in samples:
        sums[tuple(map(str, values))] += amount
    family = GaugeMetricFamily(f"wattshed_{name}", meaning, labels=labels)
    for values, amount in sums.items():
        family.add_metric(values, amount)
    return family


class FleetCollector(Collector):
    """A collector of the engine's backlog, and of the sites' totals from each partition's latest statuses."""

    def __init__(self) -> None:
        #: The partitions now held. The worker or the embedded service sets this.
        self.partitions: Mapping[int, PartitionProgress] = {}
        self._statuses: dict[int, dict[tuple[str, str], GroupStatus]] = defaultdict(dict)

    def add_status(self, partition: int, status: GroupStatus) -> None:
        self._statuses[partition][status.group, status.feeder] = status

    def collect(self) -> Iterator[GaugeMetricFamily]:
        partitions = list(self.partitions.values())
        statuses = [
            status
            for partition in partitions
            for status in list(self._statuses.get(partition.index, {}).values())
        ]
        yield from _lag_gauges(partitions)
        yield from _group_gauges(statuses)
        yield from _feeder_gauges(partitions, statuses)
        yield from _time_gauges(partitions)


def _lag_gauges(partitions: Sequence[PartitionProgress]) -> Iterator[GaugeMetricFamily]:
    lags_records = []
    lags_s = []
    for partition in partitions:
        waiting = max(0, partition.end_offset - partition.offset)
        lags_records.append(([partition.index], waiting))
        lags_s.append(([partition.index], partition.lag_s))
    yield _gauge(
        name="lag_records",
        meaning="Records in the input log that are not yet processed",
        labels=["partition"],
        samples=lags_records,
    )
    yield _gauge(
        name="lag_seconds",
        meaning="Age of the last input record processed, or 0 if no more are waiting",
        labels=["partition"],
        samples=lags_s,
    )


def _group_gauges(statuses: Sequence[GroupStatus]) -> Iterator[GaugeMetricFamily]:
    for name, meaning, field in _BY_GROUP:
        samples = (([status.group], getattr(status, field)) for status in statuses)
        yield _gauge(name=name, meaning=meaning, labels=["group"], samples=samples)
    flows = (([status.group, flow], getattr(status, f"{flow}_kw")) for status in statuses for flow in _FLOWS)
    yield _gauge(
        name="fleet_power_kw",
        meaning="Total power of the online sites, by flow",
        labels=["group", "flow"],
        samples=flows,
    )
    alerts = (
        ([status.group, kind], count) for status in statuses for kind, count in status.open_alerts.items()
    )
    yield _gauge(
        name="open_alerts", meaning="Alerts raised and not cleared", labels=["group", "kind"], samples=alerts
    )


def _feeder_gauges(
    partitions: Sequence[PartitionProgress], statuses: Sequence[GroupStatus]
) -> Iterator[GaugeMetricFamily]:
    loads = (([status.feeder], status.grid_kw) for status in statuses if status.feeder)
    yield _gauge(
        name="feeder_power_kw",
        meaning="Total grid power of a feeder's online sites, positive on import",
        labels=["feeder"],
        samples=loads,
    )
    feeders = {
        name: feeder for partition in partitions for name, feeder in dict(partition.engine.feeders).items()
    }
    limits = (
        ([name, direction], limit_kw)
        for name, feeder in feeders.items()
        for direction, limit_kw in (("import", feeder.import_limit_kw), ("export", feeder.export_limit_kw))
        if limit_kw is not None
    )
    yield _gauge(
        name="feeder_limit_kw",
        meaning="A feeder's import or export limit",
        labels=["feeder", "direction"],
        samples=limits,
    )


def _time_gauges(partitions: Sequence[PartitionProgress]) -> Iterator[GaugeMetricFamily]:
    ticks = [([partition.index], partition.last_tick_s) for partition in partitions if partition.last_tick_s]
    yield _gauge(
        name="tick_timestamp_seconds",
        meaning="Unix time of the last clock tick that the partition processed",
        labels=["partition"],
        samples=ticks,
    )
    ages_s = {
        station: partition.last_tick_s - newest_s
        for partition in partitions
        if partition.last_tick_s
        for station, newest_s in dict(partition.engine.newest_weather_s).items()
    }
    samples = (([station], age_s) for station, age_s in ages_s.items())
    yield _gauge(
        name="weather_age_seconds",
        meaning="Age of a weather station's newest observation",
        labels=["station"],
        samples=samples,
    )
