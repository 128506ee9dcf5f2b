"""``wattshed convert``: show what was read from meter files, as a plain CSV."""

import io
import sys

from wattshed.cli.options.files import FileInputs, file_command


@file_command()
def command(inputs: FileInputs) -> None:
    """Write meter data of any supported format to stdout as one plain CSV."""
    from wattshed.io.csv_output import write_csv
    from wattshed.io.meters.by_site import plain_layout, with_overrides

    if isinstance(sys.stdout, io.TextIOWrapper):
        # The output is a file format, so it must not follow the locale's encoding or line ends.
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    for number, (site, rows) in enumerate(inputs.readings().groupby("site", sort=False)):
        settings = inputs.settings_for(str(site))
        table = plain_layout(with_overrides(rows, settings), settings.zone)
        write_csv(table, header=number == 0)
