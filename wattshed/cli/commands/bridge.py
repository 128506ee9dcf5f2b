"""``wattshed bridge``."""

from typing import Annotated

from typer import Option

from wattshed.cli.options import service as shared

METRICS_PORT = 9501


def command(
    mqtt: Annotated[
        str, Option(metavar="URL", envvar="WATTSHED_MQTT", help="The MQTT broker; mqtts:// for TLS.")
    ] = "mqtt://127.0.0.1:1883",
    kafka: shared.Kafka = shared.KAFKA,
    client_id: shared.ClientId = shared.CLIENT_ID,
    tick_s: shared.Tick = shared.TICK_S,
    prefix: shared.Prefix = shared.PREFIX,
    partitions: shared.Partitions = shared.PARTITIONS,
    metrics_port: shared.MetricsPort = None,
    metrics_host: shared.MetricsHost = shared.LOOPBACK,
) -> None:
    """Carry readings from MQTT to Kafka, and receipts and setpoints back. Run one for each MQTT broker."""
    import asyncio

    from wattshed_common.runtime.clock import Clock
    from wattshed_common.runtime.mqtt import Broker
    from wattshed_common.runtime.thread_group import ThreadGroup
    from wattshed_stream.bridge.bridge import Bridge
    from wattshed_stream.kafka.cluster import Cluster
    from wattshed_stream.kafka.log import KafkaLog
    from wattshed_stream.kafka.setpoints import follow_setpoints
    from wattshed_stream.metrics import new_registry

    broker, cluster, registry = Broker.from_url(mqtt), Cluster.from_url(kafka, prefix), new_registry()
    with shared.running() as stop, KafkaLog(cluster, partitions) as input_log:
        bridge = Bridge(broker, input_log, Clock.from_environment(), registry, client_id, tick_s)
        with (
            shared.monitored(registry, bridge.problems, metrics_host, metrics_port, METRICS_PORT),
            ThreadGroup(stop) as threads,
        ):
            threads.start("bridge", lambda: bridge.run(stop))
            asyncio.run(follow_setpoints(cluster, input_log.partitions, bridge.downlink.notice, stop))
