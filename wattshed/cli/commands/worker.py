"""``wattshed worker``."""

from wattshed.cli.options import service as shared

METRICS_PORT = 9502


def command(
    kafka: shared.Kafka = shared.KAFKA,
    checkpoint_s: shared.Checkpoint = shared.CHECKPOINT_S,
    session_timeout_s: shared.SessionTimeout = shared.SESSION_TIMEOUT_S,
    accept_loss: shared.AcceptLoss = False,
    prefix: shared.Prefix = shared.PREFIX,
    partitions: shared.Partitions = shared.PARTITIONS,
    metrics_port: shared.MetricsPort = None,
    metrics_host: shared.MetricsHost = shared.LOOPBACK,
) -> None:
    """Run the engine on a share of Kafka's partitions, under Faust. Start more to share the load."""
    import asyncio

    from wattshed_stream.kafka.cluster import Cluster
    from wattshed_stream.kafka.worker import Worker, WorkerOptions
    from wattshed_stream.metrics import new_registry

    registry = new_registry()
    options = WorkerOptions(partitions, checkpoint_s, session_timeout_s, accept_loss)
    worker = Worker(Cluster.from_url(kafka, prefix), options, registry)
    with (
        shared.running() as stop,
        shared.monitored(registry, worker.problems, metrics_host, metrics_port, METRICS_PORT),
    ):
        asyncio.run(worker.run(stop))
