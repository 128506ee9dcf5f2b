"""``wattshed convert``."""

import io
import sys

from wattshed.cli.options.files import FileInputs, file_command


@file_command()
def command(inputs: FileInputs) -> None:
    """Write meter data of any supported format to stdout as one plain CSV."""
    from wattshed.io.csv_output import write_csv
    from wattshed.io.meters.by_site import plain_layout, with_overrides

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    for number, (site, rows) in enumerate(inputs.readings().groupby("site", sort=False)):
        settings = inputs.settings_for(str(site))
        write_csv(plain_layout(with_overrides(rows, settings), settings.zone), header=number == 0)
