"""``wattshed writer``."""

from wattshed.cli.options import service as shared

METRICS_PORT = 9503


def command(
    kafka: shared.Kafka = shared.KAFKA,
    data: shared.Data = shared.DATA,
    store_url: shared.StoreUrl = None,
    session_timeout_s: shared.SessionTimeout = shared.SESSION_TIMEOUT_S,
    prefix: shared.Prefix = shared.PREFIX,
    partitions: shared.Partitions = shared.PARTITIONS,
    metrics_port: shared.MetricsPort = None,
    metrics_host: shared.MetricsHost = shared.LOOPBACK,
) -> None:
    """Copy the workers' outputs from Kafka into the store. Start more to share the load."""
    import asyncio

    from wattshed_common.runtime.clock import Clock
    from wattshed_stream.kafka.cluster import Cluster
    from wattshed_stream.kafka.writer import Writer
    from wattshed_stream.metrics import new_registry
    from wattshed_stream.store import Store, store_location

    cluster, registry = Cluster.from_url(kafka, prefix), new_registry()
    with shared.running() as stop, Store(store_location(data, store_url)) as store:
        writer = Writer(cluster, store, Clock.from_environment(), registry)
        with shared.monitored(registry, writer.problems, metrics_host, metrics_port, METRICS_PORT):
            asyncio.run(writer.run(stop, partitions, session_timeout_s))
