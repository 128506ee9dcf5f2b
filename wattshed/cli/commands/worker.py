"""``wattshed worker``: the engine, as one part of a service on Kafka."""

from wattshed.cli.options import service as service_options

METRICS_PORT = 9502


def command(
    kafka: service_options.Kafka = service_options.KAFKA,
    checkpoint_s: service_options.Checkpoint = service_options.CHECKPOINT_S,
    session_timeout_s: service_options.SessionTimeout = service_options.SESSION_TIMEOUT_S,
    accept_loss: service_options.AcceptLoss = False,
    record_timeout_s: service_options.RecordTimeout = service_options.RECORD_TIMEOUT_S,
    prefix: service_options.Prefix = service_options.PREFIX,
    partitions: service_options.Partitions = service_options.PARTITIONS,
    metrics_port: service_options.MetricsPort = None,
    metrics_host: service_options.MetricsHost = service_options.LOOPBACK,
) -> None:
    """Run the engine on some of Kafka's partitions. Start more workers to share the load."""
    from wattshed_common.runtime.thread_group import ThreadGroup
    from wattshed_stream.kafka.cluster import Cluster
    from wattshed_stream.kafka.health.link import KafkaLink
    from wattshed_stream.kafka.worker import Worker, WorkerOptions
    from wattshed_stream.metrics import new_registry

    registry = new_registry()
    options = WorkerOptions(
        partitions=partitions,
        checkpoint_s=checkpoint_s,
        session_timeout_s=session_timeout_s,
        accept_loss=accept_loss,
        record_timeout_s=record_timeout_s,
    )
    cluster = Cluster.from_url(kafka, prefix)
    link = KafkaLink(cluster, registry)
    worker = Worker(cluster, options, registry, link)
    checks = {"kafka": link.problems, "processing": worker.processing_problems}
    with (
        service_options.running_until_signal() as stop,
        service_options.serving_metrics(
            registry, worker.problems, checks, host=metrics_host, port=metrics_port, default_port=METRICS_PORT
        ),
        ThreadGroup(stop) as threads,
    ):
        threads.start("kafka-link", lambda: link.watch(stop))
        link.outlast_outages(lambda: worker.run(stop), stop)
