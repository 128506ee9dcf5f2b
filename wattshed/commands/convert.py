"""``wattshed convert``."""

import io
import sys

from wattshed.commands._file_options import FileInputs, file_command


@file_command()
def command(inputs: FileInputs) -> None:
    """Write meter data of any supported format to stdout as one plain CSV."""
    from wattshed.readers import plain_layout, with_overrides
    from wattshed.tables import write_csv

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", newline="")
    for number, (site, rows) in enumerate(inputs.readings().groupby("site", sort=False)):
        settings = inputs.settings_for(str(site))
        write_csv(plain_layout(with_overrides(rows, settings), settings.zone), header=number == 0)
