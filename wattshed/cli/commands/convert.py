"""``wattshed convert``: write what was read from meter files as one plain table."""

import io
import sys
from pathlib import Path
from typing import Annotated

import typer

from wattshed.cli.options.files import FileInputs, file_command
from wattshed_common.errors import InputError


@file_command()
def command(
    inputs: FileInputs,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The file to write: .csv, .csv.gz or .parquet. Default: stdout."),
    ] = None,
) -> None:
    """Write meter data of any supported format as one plain table, in CSV or Parquet."""
    from wattshed.io.csv_output import table_writer
    from wattshed.io.meters.by_site import plain_layout, with_overrides

    if (
        out
        and out.exists()
        and any(path.exists() and path.samefile(out) for path in (*inputs.files, *inputs.registry.paths))
    ):
        raise InputError(f"--out: {out} is one of the files to read, and would be overwritten")
    if isinstance(sys.stdout, io.TextIOWrapper):
        # The output is a file format, so it must not follow the locale's encoding or line ends.
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    by_site = inputs.readings().groupby("site", sort=False)
    doubts = inputs.doubts()
    with table_writer(out) as write:
        for site, rows in by_site:
            zone = inputs.settings_for(str(site)).zone
            table = plain_layout(with_overrides(rows, inputs.history_for(str(site))), zone)
            if doubts:
                # Without this column, the new file would be billed as if its roles were certain.
                table["doubt"] = ["; ".join(doubts.get(str(site), []))] + [""] * (len(table) - 1)
            write(table)
