"""Where the measured data is."""

import os
import sys
from pathlib import Path


def data_file(name: str) -> Path:
    """A file or folder of the measured data, such as ``sydney_homes.csv.gz``."""
    folder = os.environ.get("WATTSHED_DATA")
    if not folder:
        sys.exit("set WATTSHED_DATA to the folder that holds data/ and formats/")
    nested = Path(folder, "data", name)
    return nested if nested.exists() else Path(folder, name)
