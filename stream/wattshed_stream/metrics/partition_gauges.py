"""Gauges of the partitions that this process holds, read at each scrape.

Each is a sum over those partitions, or the same on every worker, so it survives a rebalance.
"""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Protocol

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from wattshed_common.messages.status import GroupStatus
from wattshed_stream.engine import Engine

_FLOWS = ("grid", "load", "solar", "battery", "ev")
#: Metric, meaning, and the field of ``GroupStatus`` that it sums by group.
_BY_GROUP = (
    ("sites", "Sites known", "sites"),
    ("sites_online", "Sites with a recent reading", "sites_online"),
    ("cars_charging", "Cars charging now", "cars_charging"),
    ("forecast_hours", "Hours of forecasts scored, older ones counting less", "forecast_hours"),
    ("forecast_pinball_kwh", "Pinball loss over those hours", "forecast_pinball_kwh"),
    ("forecast_covered_hours", "Those hours that fell between p10 and p90", "forecast_covered_hours"),
)
_Samples = Iterable[tuple[Sequence[object], float]]


class PartitionProgress(Protocol):
    """What the gauges read of a partition: its engine, and how far through the log it is."""

    index: int
    engine: Engine
    offset: int
    end_offset: int
    written_ms: int
    ticked_s: int


def _gauge(name: str, meaning: str, labels: Sequence[str], samples: _Samples) -> GaugeMetricFamily:
    """Samples with the same labels are added."""
    sums: dict[tuple[str, ...], float] = defaultdict(float)
    for values, amount in samples:
        sums[tuple(map(str, values))] += amount
    family = GaugeMetricFamily(f"wattshed_{name}", meaning, labels=labels)
    for values, amount in sums.items():
        family.add_metric(values, amount)
    return family


class FleetCollector(Collector):
    def __init__(self) -> None:
        #: Kept up to date by the owner.
        self.partitions: Mapping[int, PartitionProgress] = {}
        self._statuses: dict[int, dict[tuple[str, str], GroupStatus]] = defaultdict(dict)

    def note(self, partition: int, status: GroupStatus) -> None:
        self._statuses[partition][status.group, status.feeder] = status

    def collect(self) -> Iterator[GaugeMetricFamily]:
        held = list(self.partitions.values())
        statuses = [status for each in held for status in list(self._statuses.get(each.index, {}).values())]
        yield from _progress(held)
        yield from _groups(statuses)
        yield from _feeders(held, statuses)
        yield from _clocks(held)


def _progress(held: Sequence[PartitionProgress]) -> Iterator[GaugeMetricFamily]:
    behind = [([each.index], max(0, each.end_offset - each.offset)) for each in held]
    yield _gauge("lag_records", "Records logged and not yet processed", ["partition"], behind)
    waits = [
        ([each.index], time.time() - each.written_ms / 1000 if count and each.written_ms else 0)
        for each, (_, count) in zip(held, behind, strict=True)
    ]
    yield _gauge("lag_seconds", "Age of the last record processed, while more wait", ["partition"], waits)


def _groups(statuses: Sequence[GroupStatus]) -> Iterator[GaugeMetricFamily]:
    for name, meaning, field in _BY_GROUP:
        yield _gauge(name, meaning, ["group"], (([each.group], getattr(each, field)) for each in statuses))
    flows = (([each.group, flow], getattr(each, f"{flow}_kw")) for each in statuses for flow in _FLOWS)
    yield _gauge("fleet_power_kw", "Power of the online sites", ["group", "flow"], flows)
    alerts = (([each.group, kind], count) for each in statuses for kind, count in each.open_alerts.items())
    yield _gauge("open_alerts", "Alerts raised and not cleared", ["group", "kind"], alerts)


def _feeders(
    held: Sequence[PartitionProgress], statuses: Sequence[GroupStatus]
) -> Iterator[GaugeMetricFamily]:
    loads = (([each.feeder], each.grid_kw) for each in statuses if each.feeder)
    yield _gauge("feeder_power_kw", "Grid power of the online sites, import positive", ["feeder"], loads)
    feeders = {name: feeder for each in held for name, feeder in dict(each.engine.feeders).items()}
    limits = (
        ([name, direction], limit_kw)
        for name, feeder in feeders.items()
        for direction, limit_kw in (("import", feeder.import_limit_kw), ("export", feeder.export_limit_kw))
        if limit_kw is not None
    )
    yield _gauge("feeder_limit_kw", "A feeder's limit", ["feeder", "direction"], limits)


def _clocks(held: Sequence[PartitionProgress]) -> Iterator[GaugeMetricFamily]:
    ticks = [([each.index], each.ticked_s) for each in held if each.ticked_s]
    yield _gauge("tick_timestamp_seconds", "The last tick processed", ["partition"], ticks)
    ages_s = {
        station: each.ticked_s - newest_s
        for each in held
        if each.ticked_s
        for station, newest_s in dict(each.engine.newest_weather_s).items()
    }
    samples = (([station], age_s) for station, age_s in ages_s.items())
    yield _gauge("weather_age_seconds", "Age of a station's newest observation", ["station"], samples)
