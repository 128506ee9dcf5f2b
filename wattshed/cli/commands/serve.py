"""``wattshed serve``: the whole service in one process."""

from typing import Annotated

from typer import Option

from wattshed.cli.live import live_weather, openadr_option
from wattshed.cli.options import service as service_options


def command(
    port: service_options.Port = service_options.PORT,
    host: service_options.Host = service_options.LOOPBACK,
    data: service_options.Data = service_options.DATA,
    store: service_options.StoreUrl = None,
    sites: service_options.Sites = None,
    open_meteo: live_weather.OpenMeteo = None,
    openadr: openadr_option.OpenAdr = None,
    mqtt: Annotated[
        str | None,
        Option(
            metavar="URL", envvar="WATTSHED_MQTT", help="Use this MQTT broker in place of the embedded one."
        ),
    ] = None,
    mqtt_port: Annotated[
        int | None,
        Option(
            metavar="N",
            min=0,
            max=65535,
            help="The embedded broker's port. Default: 1883, or any free port if that is taken.",
        ),
    ] = None,
    client_id: service_options.ClientId = service_options.CLIENT_ID,
    tick_s: service_options.Tick = service_options.TICK_S,
    checkpoint_s: service_options.Checkpoint = service_options.CHECKPOINT_S,
    accept_loss: service_options.AcceptLoss = False,
    record_timeout_s: service_options.RecordTimeout = service_options.RECORD_TIMEOUT_S,
) -> None:
    """Run the whole service in one process, with an embedded MQTT broker and SQLite.

    WATTSHED_TOKEN sets an operator's token for the API and the dashboard.
    """
    from wattshed_common.errors import InputError
    from wattshed_common.runtime.clock import Clock
    from wattshed_common.runtime.mqtt import Broker
    from wattshed_stream.api.server import start_web_server
    from wattshed_stream.embedded.service import EmbeddedOptions, run_embedded

    if mqtt and mqtt_port is not None:
        raise InputError("--mqtt-port is for the embedded broker, which --mqtt turns off")
    broker = Broker.from_url(mqtt) if mqtt else None
    options = EmbeddedOptions(
        data,
        store_url=store,
        broker=broker,
        mqtt_port=mqtt_port,
        client_id=client_id,
        tick_s=tick_s,
        checkpoint_s=checkpoint_s,
        accept_loss=accept_loss,
        record_timeout_s=record_timeout_s,
    )
    with (
        service_options.running_until_signal() as stop,
        run_embedded(options, Clock.from_environment(), stop) as service,
    ):
        service_options.watch_sites(service.threads, service.backend, sites)
        live_weather.poll_open_meteo(service.threads, service.backend, open_meteo)
        openadr_option.start_openadr_client(service.threads, service.backend, openadr)
        url = start_web_server(service.threads, service.backend, host, port)
        print(f"Dashboard: {url}\nMQTT: {service.broker}", flush=True)
        stop.wait()
