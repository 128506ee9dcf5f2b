"""``wattshed api``: the API and dashboard, as one part of a service on Kafka."""

from wattshed.cli.live import live_weather, openadr_option
from wattshed.cli.options import service as service_options


def command(
    port: service_options.Port = service_options.PORT,
    host: service_options.Host = service_options.LOOPBACK,
    kafka: service_options.Kafka = service_options.KAFKA,
    data: service_options.Data = service_options.DATA,
    store_url: service_options.StoreUrl = None,
    sites: service_options.Sites = None,
    open_meteo: live_weather.OpenMeteo = None,
    openadr: openadr_option.OpenAdr = None,
    prefix: service_options.Prefix = service_options.PREFIX,
    partitions: service_options.Partitions = service_options.PARTITIONS,
) -> None:
    """Serve the API and the dashboard of a service that runs on Kafka.

    WATTSHED_TOKEN sets an operator's token.
    """
    from wattshed_common.runtime.clock import Clock
    from wattshed_common.runtime.thread_group import ThreadGroup
    from wattshed_stream.api.server import Backend, start_web_server
    from wattshed_stream.kafka.cluster import Cluster
    from wattshed_stream.kafka.log import KafkaLog
    from wattshed_stream.metrics import new_registry
    from wattshed_stream.store import Store, store_location

    cluster = Cluster.from_url(kafka, prefix)
    with (
        service_options.running_until_signal() as stop,
        KafkaLog(cluster, partitions) as input_log,
        Store(store_location(data, store_url)) as store,
        ThreadGroup(stop) as threads,
    ):
        backend = Backend(store, input_log.append, Clock.from_environment(), new_registry())
        service_options.watch_sites(threads, backend, sites)
        live_weather.poll_open_meteo(threads, backend, open_meteo)
        openadr_option.start_openadr_client(threads, backend, openadr)
        print(f"Dashboard: {start_web_server(threads, backend, host, port)}", flush=True)
        stop.wait()
