"""``wattshed replay``."""

from pathlib import Path
from typing import Annotated

import typer

from wattshed.cli.file_options import FileInputs, file_command


@file_command(weather=True, prices=True)
def command(
    inputs: FileInputs,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Folder for the tables and the report.")],
    processes: Annotated[int | None, typer.Option(min=1, metavar="N", help="Cores to use [all].")] = None,
) -> None:
    """Run the live engine over meter files: cleaned intervals, profiles, EV sessions and forecasts.

    Sites that --sites gives a battery, tank or car are planned too, and get advisory setpoints.
    """
    from wattshed.reporting.replay import write_replay_report
    from wattshed.studies.replay.fleet_run import replay_fleet

    weather, prices = inputs.weather(), inputs.prices()
    digests = replay_fleet(inputs.readings(), inputs.settings_for, weather, prices, out, processes)
    write_replay_report(digests, out / "report.html")
