"""``wattshed demo``."""

from typing import Annotated

from typer import Option

from wattshed.cli.options import service as shared


def command(
    port: Annotated[
        int | None,
        Option(metavar="N", min=0, max=65535, help=f"The page's port. [default: {shared.PORT}, or any free]"),
    ] = None,
    browser: Annotated[bool, Option(help="Open the page.")] = True,
    homes: Annotated[int, Option(metavar="N", min=1, max=200, help="Size of the town.")] = 24,
    speed: Annotated[float, Option(metavar="N", min=1, max=600, help="Simulated seconds in a second.")] = 60,
    seed: Annotated[int, Option(metavar="N", min=0, help="Another seed gives another town.")] = 0,
    kafka: Annotated[
        bool,
        Option("--kafka", help="Run on Kafka, Mosquitto and two workers. Needs Java, Maven and Mosquitto."),
    ] = False,
) -> None:
    """Run the service on a simulated town, with a fast clock. Nothing is kept."""
    from wattshed.demo.launch import DemoOptions, run_demo

    with shared.running() as stop:
        options = DemoOptions(shared.PORT if port is None else port, port is None, homes, speed, seed)
        run_demo(options, stop, on_kafka=kafka, open_browser=browser)
