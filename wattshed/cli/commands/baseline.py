"""``wattshed baseline``: settle dispatch events from meter files."""

import math
from pathlib import Path
from typing import Annotated, Literal

import typer

from wattshed.cli.options.files import FileInputs, file_command
from wattshed_common.errors import InputError


@file_command(weather=True)
def command(
    inputs: FileInputs,
    events: Annotated[
        Path, typer.Option(metavar="FILE", help="A table with the columns event, start and end.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the tables and the report.")],
    method: Annotated[
        Literal["weather", "10-of-10"],
        typer.Option(
            help="How to estimate the load without the event: weather-adjusted, or the mean of the ten "
            "latest days of the same type (10-of-10)."
        ),
    ] = "weather",
    price: Annotated[
        float,
        typer.Option(
            metavar="DOLLARS",
            min=0,
            help="The price paid for each kWh delivered, for events that have no price in --events.",
        ),
    ] = 0.0,
) -> None:
    """Estimate each event's baseline (the load with no event), and settle the energy delivered."""
    from wattshed.io.events import read_events
    from wattshed.reporting.settlement import settlement_report
    from wattshed.studies.settlement import meters_of, settle_events, write_tables

    if not math.isfinite(price):
        raise InputError("--price: expected a number of dollars")
    file_events = read_events(events, inputs.options)
    inputs.refuse_doubts()
    meters = meters_of(inputs.readings(), inputs.history_for, stations=inputs.stations(), events=file_events)
    settled = settle_events(meters, file_events, method=method, default_price_per_kwh=price)
    zone = meters[0].measured.settings.zone
    write_tables(settled, zone, out)
    settlement_report(settled, zone).write(out / "report.html")
