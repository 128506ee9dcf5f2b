"""The service's Prometheus metrics. No label ever identifies a site."""

from prometheus_client import CollectorRegistry, Counter, ProcessCollector, disable_created_metrics

#: Histogram buckets from a millisecond to a minute.
DURATION_BUCKETS_S = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60)


def new_registry() -> CollectorRegistry:
    """Return a registry that starts with only the process's CPU and memory metrics."""
    disable_created_metrics()
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    return registry


def labelled_counter(
    registry: CollectorRegistry, name: str, meaning: str, label: str, values: tuple[str, ...] = ()
) -> Counter:
    """Return a counter with one label, whose series for ``values`` exist from the start at zero.

    Prometheus's ``increase()`` would otherwise miss the first increment of each series.
    """
    counter = Counter(name, meaning, [label], registry=registry)
    for value in values:
        counter.labels(value)
    return counter
