"""Gauges of flexibility and running events, which are read from the store at each scrape.

Firm flexibility is the part of the sites' offers that can be promised, allowing for sites that fail to
deliver.
"""

from collections.abc import Callable, Iterator

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from wattshed_models.core.local_time import HOUR_S
from wattshed_models.dispatch.offers import flexibility_by_group
from wattshed_stream.dispatch.coordinator import Coordinator
from wattshed_stream.dispatch.event_service import EventService
from wattshed_stream.dispatch.progress import progress_of
from wattshed_stream.store import StoreUnavailable

#: Scrapes within one period of this length share one read of the store.
_CACHE_S = 10
#: Each gauge's help text, followed by its label names.
_GAUGES = {
    "flexibility_firm_kw": (
        "Change in import that a group of sites can be relied on to sustain for the next hour",
        "group",
        "direction",
    ),
    "flexibility_offered_kw": (
        "Change in import that a group's sites offer to sustain for the next hour",
        "group",
        "direction",
    ),
    "dispatch_target_kw": ("Change in import that a running dispatch event calls for", "event", "group"),
    "dispatch_delivered_kw": (
        "Mean change in import that a running dispatch event delivered in its latest 15 metered minutes",
        "event",
        "group",
    ),
    "dispatch_shortfall_kw": (
        "Target less delivered power of a running dispatch event in its latest 15 metered minutes, or 0",
        "event",
        "group",
    ),
    "dispatch_events": ("Dispatch events that are scheduled or running", "state"),
    "dispatch_released": ("1 while an operator has released every device from control",),
}


class DispatchCollector(Collector):
    """A Prometheus collector for the dispatch gauges."""

    def __init__(self, coordinator: Coordinator, now_s: Callable[[], float]) -> None:
        self._coordinator = coordinator
        self._now_s = now_s
        self._cached_period: float | None = None
        self._cached_gauges: list[GaugeMetricFamily] = []

    def describe(self) -> list[GaugeMetricFamily]:
        return list(_families().values())

    def collect(self) -> Iterator[GaugeMetricFamily]:
        period = self._now_s() // _CACHE_S
        if period != self._cached_period:
            try:
                self._cached_gauges = self._read(int(self._now_s()))
            except StoreUnavailable:
                return  # Do not fail the scrape, since the other metrics matter most during an outage.
            self._cached_period = period
        yield from self._cached_gauges

    def _read(self, now_s: int) -> list[GaugeMetricFamily]:
        gauges = _families()
        live = EventService(self._coordinator).live(now_s)
        events = [event for event in live if event.terms.kind != "release"]
        is_released = len(events) < len(live)
        gauges["dispatch_released"].add_metric([], is_released)
        phases = [event.phase(now_s) for event in events]
        for state in ("scheduled", "running"):
            gauges["dispatch_events"].add_metric([state], phases.count(state))

        offers = {} if is_released else self._coordinator.view.offers(now_s)
        sums = {total.group: total for total in flexibility_by_group(offers.values(), now_s, now_s + HOUR_S)}
        for group in self._coordinator.store.sites.count_by("group_name"):
            for direction in ("lower", "raise"):
                for gauge, field in (("firm", f"firm_{direction}_kw"), ("offered", f"{direction}_kw")):
                    power_kw = getattr(sums[group], field) if group in sums else 0.0
                    gauges[f"flexibility_{gauge}_kw"].add_metric([group, direction], power_kw)

        for event in events:
            if event.phase(now_s) != "running":
                continue
            labels = [event.id, event.terms.group or ""]
            progress = progress_of(self._coordinator, event, now_s)
            gauges["dispatch_target_kw"].add_metric(labels, event.target_kw_at(now_s))
            if progress.delivered_kw is not None and progress.shortfall_kw is not None:
                gauges["dispatch_delivered_kw"].add_metric(labels, progress.delivered_kw)
                gauges["dispatch_shortfall_kw"].add_metric(labels, progress.shortfall_kw)
        return list(gauges.values())


def _families() -> dict[str, GaugeMetricFamily]:
    return {
        name: GaugeMetricFamily(f"wattshed_{name}", meaning, labels=labels)
        for name, (meaning, *labels) in _GAUGES.items()
    }
