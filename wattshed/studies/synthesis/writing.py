"""Synthetic homes as a readings table, a table of hot-water draws, and entries in a site registry."""

import gzip
import io
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

import msgspec
import numpy as np
import pandas as pd

from wattshed.io.csv_output import iso_times
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.synthesis.synthesiser import SyntheticHome

_KWH_DECIMALS = 5


@contextmanager
def created(path: Path) -> Iterator[TextIO]:
    """A new text file. One that ends ``.gz`` is gzipped with no name or time, so that it repeats exactly."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("wb") as raw:
        binary = gzip.GzipFile("", "wb", 5, raw, mtime=0) if path.suffix == ".gz" else raw
        with io.TextIOWrapper(binary, "utf-8", newline="") as text:
            yield text


def readings_table(home: SyntheticHome) -> pd.DataFrame:
    series = home.series()
    starts = iso_times(series.starts_s, home.settings.zone)
    columns = {
        "site": home.settings.site,
        "channel": np.repeat(list(series.kwh), len(starts)),
        "start": np.tile(starts, len(series.kwh)),
        "minutes": home.step_s // 60,
        "kwh": np.concatenate(list(series.kwh.values())).round(_KWH_DECIMALS) + 0.0,
    }
    return pd.DataFrame(columns)


def draws_table(home: SyntheticHome) -> pd.DataFrame:
    """The intervals in which water is drawn."""
    steps = np.flatnonzero(home.drawn_l)
    columns = {
        "site": home.settings.site,
        "start": iso_times(home.start_s + home.step_s * steps, home.settings.zone),
        "minutes": home.step_s // 60,
        "litres": home.drawn_l[steps].round(2),
    }
    return pd.DataFrame(columns)


def registry_entry(settings: SiteSettings) -> str:
    """The site's table in a TOML registry."""
    keys = {"zone": settings.zone} | msgspec.to_builtins(settings)
    if tank := settings.hot_water:
        keys["hot_water"] = {"volume_l": tank.volume_l, "power_kw": tank.power_kw}
    lines = [f"{key} = {_toml(value)}" for key, value in keys.items() if key not in ("type", "site")]
    return "\n".join([f"[sites.{json.dumps(settings.site)}]", *lines, "", ""])


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(each)}" for key, each in value.items()) + " }"
    return json.dumps(value)
