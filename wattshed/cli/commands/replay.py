"""``wattshed replay``: run the engine over meter files, and write its results and a report."""

from pathlib import Path
from typing import Annotated

import typer

from wattshed.cli.options.files import FileInputs, file_command


@file_command(weather=True, prices=True)
def command(
    inputs: FileInputs,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the tables and the report.")],
    processes: Annotated[int | None, typer.Option(min=1, metavar="N", help="Cores to use [all].")] = None,
) -> None:
    """Run the live engine over meter files: cleaned intervals, profiles, EV sessions and forecasts.

    Sites that --sites gives a battery, tank or car are planned too, and get advisory setpoints.
    """
    from wattshed.reporting.replay.report import ReplayReport
    from wattshed.studies.replay.fleet_run import replay_fleet

    weather, prices = inputs.weather(), inputs.prices()
    readings = inputs.readings()
    report = ReplayReport(site_count=readings["site"].nunique())
    replay_fleet(
        readings,
        inputs.settings_for,
        weather=weather,
        prices=prices,
        out=out,
        on_site_done=report.add,
        processes=processes,
    )
    report.write(out / "report.html")
