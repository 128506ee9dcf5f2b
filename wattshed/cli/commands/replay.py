"""``wattshed replay``: run the engine over meter files, and write its results and a report."""

from pathlib import Path
from typing import Annotated

import typer

from wattshed.cli.options.files import FileInputs, file_command


@file_command(weather=True, prices=True)
def command(
    inputs: FileInputs,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the tables and the report.")],
    processes: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help="The number of processes to use. Default: one per core."),
    ] = None,
) -> None:
    """Run the live engine over meter files: cleaned intervals, profiles, EV sessions and forecasts.

    If --sites gives a site a battery, hot-water tank or car, the device is scheduled too. Its setpoints are
    only written to a file.
    """
    from wattshed.reporting.replay.report import ReplayReport
    from wattshed.studies.replay.fleet_run import replay_fleet

    weather, prices = inputs.weather(), inputs.prices()
    readings = inputs.readings()
    report = ReplayReport(site_count=readings["site"].nunique())
    replay_fleet(
        readings,
        inputs.history_for,
        weather=weather,
        prices=prices,
        out=out,
        on_site_done=report.add,
        processes=processes,
    )
    report.write(out / "report.html")
