"""Prometheus metrics of the service's parts. No label ever holds a site."""

from prometheus_client import CollectorRegistry, Counter, ProcessCollector, disable_created_metrics

#: From a millisecond to a minute.
SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)


def new_registry() -> CollectorRegistry:
    disable_created_metrics()
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    return registry


def labelled_counter(
    registry: CollectorRegistry, name: str, meaning: str, label: str, values: tuple[str, ...] = ()
) -> Counter:
    """A counter that shows ``values`` from zero, since ``increase()`` misses a series' first step."""
    counter = Counter(name, meaning, [label], registry=registry)
    for value in values:
        counter.labels(value)
    return counter
