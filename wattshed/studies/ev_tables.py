"""The CSV files of ``wattshed ev-study``."""

import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from wattshed.io.csv_output import iso_times, write_csv
from wattshed_models.ev.sessions import runs_of
from wattshed_models.ev.study import Study, StudyHome, figures
from wattshed_models.ev.study.homes import HALF_HOUR_H


class _SessionRow(NamedTuple):
    site: str
    start: str
    end: str
    kwh: float
    kw: float | None


def write_tables(study: Study, out: Path) -> None:
    """Write ``filters.csv``, ``homes.csv``, ``sessions.csv`` and ``charging.csv`` to the folder ``out``."""
    out.mkdir(parents=True, exist_ok=True)
    filters = [(stage.name, stage.rule, stage.homes) for stage in study.stages]
    write_csv(pd.DataFrame(filters, columns=["filter", "rule", "homes"]), out / "filters.csv")
    homes = [_home_row(home, study.options.kwh_per_km) for home in study.homes]
    write_csv(pd.DataFrame(homes), out / "homes.csv")
    sessions = [row for home in study.kept for row in _session_rows(home)]
    write_csv(pd.DataFrame(sessions, columns=_SessionRow._fields), out / "sessions.csv")
    with (out / "charging.csv").open("w", encoding="utf-8", newline="") as file:
        file.write("site,channel,start,minutes,kwh\n")
        for home in study.kept:
            write_csv(_charging_table(home), file, header=False)


def _home_row(home: StudyHome, kwh_per_km: float) -> dict[str, object]:
    """One row of ``homes.csv``. The uplift is the rise in load from the period without the car.

    ``instability_kw`` is the RMS difference between two periods without the car, and ``struck_out_kwh`` is
    the apparent charging that was removed because it came with extreme weather.
    """
    return {
        "site": home.site,
        "dropped_by": home.dropped_by,
        "coverage": home.coverage,
        "earlier_daily_kwh": home.earlier_daily_kwh,
        "earlier_peak_kw": home.earlier_peak_kw,
        "instability_kw": home.instability_kw,
        "charger_kw": home.charger_kw or math.nan,
        "kwh_a_year": home.kwh_a_year,
        "km_a_year": home.kwh_a_year / kwh_per_km,
        "hours_a_year": home.hours_a_year,
        "share_of_uplift": figures.share_of_uplift([home]) if home.charger_kw else math.nan,
        "struck_out_kwh": home.struck_out_kwh,
    }


def _session_rows(home: StudyHome) -> list[_SessionRow]:
    """A row for each run of half hours with charging."""
    edges = iso_times(home.halves.edges_s, home.calendar.zone.key)
    rows = []
    for first, end in runs_of(home.charging_kw > 0):
        kwh = home.charging_kw[first:end].sum() * HALF_HOUR_H
        rows.append(_SessionRow(home.site, start=edges[first], end=edges[end], kwh=kwh, kw=home.charger_kw))
    return rows


def _charging_table(home: StudyHome) -> pd.DataFrame:
    """The home's charging as the ``ev`` channel of a plain readings file."""
    is_known = ~np.isnan(home.charging_kw)
    starts = iso_times(home.halves.edges_s[:-1][is_known], home.calendar.zone.key)
    kwh = home.charging_kw[is_known] * HALF_HOUR_H
    return pd.DataFrame({"site": home.site, "channel": "ev", "start": starts, "minutes": 30, "kwh": kwh})
