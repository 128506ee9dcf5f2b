"""``wattshed bridge``: the link between an MQTT broker and Kafka."""

from typing import Annotated

from typer import Option

from wattshed.cli.options import service as service_options

METRICS_PORT = 9501


def command(
    mqtt: Annotated[
        str, Option(metavar="URL", envvar="WATTSHED_MQTT", help="The MQTT broker. Use mqtts:// for TLS.")
    ] = "mqtt://127.0.0.1:1883",
    kafka: service_options.Kafka = service_options.KAFKA,
    client_id: service_options.ClientId = service_options.CLIENT_ID,
    tick_s: service_options.Tick = service_options.TICK_S,
    prefix: service_options.Prefix = service_options.PREFIX,
    partitions: service_options.Partitions = service_options.PARTITIONS,
    metrics_port: service_options.MetricsPort = None,
    metrics_host: service_options.MetricsHost = service_options.LOOPBACK,
) -> None:
    """Carry readings from MQTT to Kafka, and receipts and setpoints back. Run one for each MQTT broker."""
    from wattshed_common.runtime.clock import Clock
    from wattshed_common.runtime.mqtt import Broker
    from wattshed_common.runtime.thread_group import ThreadGroup
    from wattshed_stream.bridge.bridge import Bridge
    from wattshed_stream.kafka.cluster import Cluster
    from wattshed_stream.kafka.health.link import KafkaLink
    from wattshed_stream.kafka.log import KafkaLog
    from wattshed_stream.kafka.setpoints import follow_setpoints
    from wattshed_stream.metrics import new_registry

    broker = Broker.from_url(mqtt)
    cluster = Cluster.from_url(kafka, prefix)
    registry = new_registry()
    link = KafkaLink(cluster, registry)
    with service_options.running_until_signal() as stop, KafkaLog(cluster, partitions, link) as input_log:
        bridge = Bridge(broker, input_log, Clock.from_environment(), registry, client_id, tick_s)

        def problems() -> list[str]:
            return bridge.problems() if input_log.prepared.is_set() else ["starting"]

        async def send_setpoints() -> None:
            await input_log.prepare()
            await follow_setpoints(cluster, input_log.partitions, bridge.downlink.process, stop)

        checks = {"kafka": link.problems, "mqtt": bridge.mqtt_problems, "log": input_log.problems}
        with (
            service_options.serving_metrics(
                registry, problems, checks, host=metrics_host, port=metrics_port, default_port=METRICS_PORT
            ),
            ThreadGroup(stop) as threads,
        ):
            threads.start("kafka-link", lambda: link.watch(stop))
            threads.start("bridge", lambda: bridge.run(stop))
            link.outlast_outages(send_setpoints, stop)
