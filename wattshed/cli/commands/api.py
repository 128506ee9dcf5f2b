"""``wattshed api``."""

from wattshed.cli.live import live_weather, openadr_option
from wattshed.cli.options import service as shared


def command(
    port: shared.Port = shared.PORT,
    host: shared.Host = shared.LOOPBACK,
    kafka: shared.Kafka = shared.KAFKA,
    data: shared.Data = shared.DATA,
    store_url: shared.StoreUrl = None,
    sites: shared.Sites = None,
    open_meteo: live_weather.OpenMeteo = None,
    openadr: openadr_option.OpenAdr = None,
    prefix: shared.Prefix = shared.PREFIX,
    partitions: shared.Partitions = shared.PARTITIONS,
) -> None:
    """Serve the API and the dashboard of a service that runs on Kafka.

    WATTSHED_TOKEN sets an operator's token.
    """
    from wattshed_common.runtime.clock import Clock
    from wattshed_common.runtime.thread_group import ThreadGroup
    from wattshed_stream.api.server import Backend, start_front
    from wattshed_stream.kafka.cluster import Cluster
    from wattshed_stream.kafka.log import KafkaLog
    from wattshed_stream.metrics import new_registry
    from wattshed_stream.store import Store, store_location

    cluster = Cluster.from_url(kafka, prefix)
    with (
        shared.running() as stop,
        KafkaLog(cluster, partitions) as input_log,
        Store(store_location(data, store_url)) as store,
        ThreadGroup(stop) as threads,
    ):
        backend = Backend(store, input_log.append, Clock.from_environment(), new_registry())
        shared.watch_sites(threads, backend, sites)
        live_weather.poll_open_meteo(threads, backend, open_meteo)
        openadr_option.answer_vtn(threads, backend, openadr)
        print(f"Dashboard: {start_front(threads, backend, host, port)}", flush=True)
        stop.wait()
