"""``wattshed writer``: the part of a service on Kafka that fills the store."""

from wattshed.cli.options import service as service_options

METRICS_PORT = 9503


def command(
    kafka: service_options.Kafka = service_options.KAFKA,
    data: service_options.Data = service_options.DATA,
    store_url: service_options.StoreUrl = None,
    session_timeout_s: service_options.SessionTimeout = service_options.SESSION_TIMEOUT_S,
    prefix: service_options.Prefix = service_options.PREFIX,
    partitions: service_options.Partitions = service_options.PARTITIONS,
    metrics_port: service_options.MetricsPort = None,
    metrics_host: service_options.MetricsHost = service_options.LOOPBACK,
) -> None:
    """Copy the workers' outputs from Kafka into the store. Start more writers to share the load."""
    from wattshed_common.runtime.clock import Clock
    from wattshed_common.runtime.thread_group import ThreadGroup
    from wattshed_stream.kafka.cluster import Cluster
    from wattshed_stream.kafka.health.link import KafkaLink
    from wattshed_stream.kafka.writer import Writer
    from wattshed_stream.metrics import new_registry
    from wattshed_stream.store import store_location
    from wattshed_stream.store.readiness import store_check
    from wattshed_stream.store.waiting import open_when_reachable

    cluster, registry = Cluster.from_url(kafka, prefix), new_registry()
    link = KafkaLink(cluster, registry)
    with service_options.running_until_signal() as stop:
        store = open_when_reachable(store_location(data, store_url), stop)
        if store is None:
            return
        writer = Writer(cluster, store, Clock.from_environment(), registry)
        checks = {"kafka": link.problems, "store": store_check(store), "writing": writer.writing_problems}
        with (
            store,
            service_options.serving_metrics(
                registry,
                writer.problems,
                checks,
                host=metrics_host,
                port=metrics_port,
                default_port=METRICS_PORT,
            ),
            ThreadGroup(stop) as threads,
        ):
            threads.start("kafka-link", lambda: link.watch(stop))
            link.outlast_outages(lambda: writer.run(stop, partitions, session_timeout_s), stop)
