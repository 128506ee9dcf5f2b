"""The plain readings and weather layouts, and AEMO's price layout."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from models.messages.base import role_from_name
from models.messages.feeds import Prices, Weather
from wattshed.readers.options import ReadOptions


def _seconds(column: pd.Series) -> np.ndarray:
    codes, texts = pd.factorize(column)
    return pd.to_datetime(texts, utc=True).as_unit("s").asi8[codes]


def read_readings(paths: Iterable[Path | str], options: ReadOptions | None = None) -> pd.DataFrame:
    text = {"site": str, "channel": str}
    table = pd.concat(pd.read_csv(path, dtype=text, float_precision="round_trip") for path in paths)
    table["start_s"] = _seconds(table["start"])
    table["duration_s"] = (table["minutes"] * 60).round().astype(np.int64)
    if "role" not in table:
        table["role"] = table["channel"].map(
            {name: role_from_name(name) for name in table["channel"].unique()}
        )
    if "quality" not in table:
        table["quality"] = np.where(table["kwh"].isna(), "missing", "actual")
    table = table[["site", "channel", "role", "start_s", "duration_s", "kwh", "quality"]]
    return table.drop_duplicates().sort_values(["site", "channel", "start_s"], ignore_index=True)


def read_weather(paths: Iterable[Path | str], options: ReadOptions | None = None) -> list[Weather]:
    tables = [pd.read_csv(path).dropna() for path in paths]
    return [
        Weather("weather", tuple(_seconds(t["time"]).tolist()), tuple(t["temp_c"].tolist())) for t in tables
    ]


def read_prices(paths: Iterable[Path | str], options: ReadOptions | None = None) -> list[Prices]:
    return [
        Prices(
            table["REGION"].iloc[0],
            tuple((_seconds(table["SETTLEMENTDATE"]) - 36_000 - 1800).tolist()),
            (1800,) * len(table),
            tuple((table["RRP"] / 1000).tolist()),
        )
        for table in map(pd.read_csv, paths)
    ]
