"""``wattshed api``: the API and dashboard, as one part of a service on Kafka."""

from contextlib import ExitStack
from typing import Annotated

from typer import Option

from wattshed.cli.live import live_weather, openadr_option
from wattshed.cli.options import service as service_options

_TICK_POLL_S = 1.0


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
    tick_s: Annotated[
        float | None,
        Option(
            "--tick",
            metavar="SECONDS",
            min=0,
            help="Send the current time to the engine this often, as a service with no bridge needs. "
            "0 turns this off. Default: only keep the time while the bridge is down.",
        ),
    ] = None,
) -> None:
    """Serve the API and the dashboard of a service that runs on Kafka.

    WATTSHED_TOKEN sets an operator's token.
    """
    from wattshed_common.runtime.clock import Clock
    from wattshed_common.runtime.thread_group import ThreadGroup
    from wattshed_stream.api.server import Backend, start_web_server
    from wattshed_stream.history.link import EngineLink
    from wattshed_stream.history.restorer import POLL_EVERY_S, Restorer
    from wattshed_stream.kafka.cluster import Cluster
    from wattshed_stream.kafka.health.link import KafkaLink
    from wattshed_stream.kafka.log import KafkaLog
    from wattshed_stream.log.ticks import TickingLog
    from wattshed_stream.metrics import new_registry
    from wattshed_stream.store import store_location
    from wattshed_stream.store.readiness import results_check
    from wattshed_stream.store.waiting import open_when_reachable

    cluster = Cluster.from_url(kafka, prefix)
    registry, now_s = new_registry(), Clock.from_environment()
    link = KafkaLink(cluster, registry, watch_groups=True)
    with service_options.running_until_signal() as stop, ExitStack() as stack:
        store = open_when_reachable(store_location(data, store_url), stop)
        if store is None:
            return
        stack.enter_context(store)
        input_log = stack.enter_context(KafkaLog(cluster, partitions, link))
        threads = stack.enter_context(ThreadGroup(stop))

        def prepare_log() -> None:
            link.outlast_outages(input_log.prepare, stop)
            stop.wait()

        every_s = service_options.TICK_S if tick_s is None else tick_s
        ticking_log = TickingLog(input_log.append, now_s, every_s=every_s, is_standby=tick_s is None)
        checks = {
            "kafka": link.problems,
            "log": input_log.problems,
            "consumers": lambda: list(link.empty_groups.values()),
            "results": results_check(store, now_s, every_s, lambda: input_log.partitions),
        }
        restorer = Restorer(EngineLink(store, ticking_log.append, now_s, stop))
        backend = Backend(store, restorer.submit, now_s, registry, checks=checks)
        threads.start("kafka-link", lambda: link.watch(stop))
        threads.start("topics", prepare_log)
        threads.repeat("ticks", _TICK_POLL_S, ticking_log.append)
        threads.repeat("restore", POLL_EVERY_S, restorer.poll)
        service_options.watch_sites(threads, backend, sites)
        live_weather.poll_open_meteo(threads, backend, open_meteo)
        openadr_option.start_openadr_client(threads, backend, openadr)
        print(f"Dashboard: {start_web_server(threads, backend, host, port)}", flush=True)
        stop.wait()
