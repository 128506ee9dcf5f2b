"""``wattshed demo``: the whole service on a simulated town."""

from typing import Annotated

from typer import Option

from wattshed.cli.options import service as service_options

_PORT_HELP = f"The dashboard's port. Default: {service_options.PORT}, or any free port if that is taken."


def command(
    port: Annotated[
        int | None,
        Option(metavar="N", min=0, max=65535, help=_PORT_HELP),
    ] = None,
    browser: Annotated[bool, Option(help="Open the dashboard in a browser.")] = True,
    homes: Annotated[int, Option(metavar="N", min=1, max=200, help="The number of homes in the town.")] = 24,
    speed: Annotated[
        float, Option(metavar="N", min=1, max=600, help="Simulated seconds per real second.")
    ] = 60,
    seed: Annotated[int, Option(metavar="N", min=0, help="Another seed gives another town.")] = 0,
    kafka: Annotated[
        bool,
        Option("--kafka", help="Run on Kafka, Mosquitto and two workers. Needs Java, Maven and Mosquitto."),
    ] = False,
) -> None:
    """Run the service on a simulated town, with a fast clock. Nothing is kept."""
    from wattshed.demo.launch import DemoOptions, run_demo

    with service_options.running_until_signal() as stop:
        options = DemoOptions(
            port=service_options.PORT if port is None else port,
            any_port=port is None,
            homes=homes,
            speed=speed,
            seed=seed,
        )
        run_demo(options, stop, on_kafka=kafka, open_browser=browser)
