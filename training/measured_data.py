"""Find and read the measured data sets, which are kept in the folder that ``WATTSHED_DATA`` names."""

import os
import sys
from pathlib import Path

from wattshed.io.meters.by_site import site_series
from wattshed.io.meters.readings import read_readings
from wattshed_common.messages.sites import DEFAULT_ZONE, SiteSettings
from wattshed_models.core.site_series import SiteSeries


def data_file(name: str) -> Path:
    """The path of a file or folder of the measured data, such as ``sydney_homes.csv.gz``.

    ``WATTSHED_DATA`` may name the ``data`` folder itself or its parent. If it is not set, the program exits.
    """
    folder = os.environ.get("WATTSHED_DATA")
    if not folder:
        sys.exit("set WATTSHED_DATA to the folder that holds data/ and formats/")
    nested = Path(folder, "data", name)
    return nested if nested.exists() else Path(folder, name)


def read_data_set(name: str, zone: str = DEFAULT_ZONE) -> list[SiteSeries]:
    """Every site of a data set, such as ``sydney_homes``, in order of site id."""
    readings = read_readings([data_file(f"{name}.csv.gz")])
    return list(site_series(readings, lambda site: SiteSettings(site, zone=zone)))
