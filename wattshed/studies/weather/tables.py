"""The CSV files of ``wattshed weather``."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from wattshed.io.csv_output import iso_times, write_csv
from wattshed.studies.weather.study import SiteStudy, WeatherStudy
from wattshed_models.core.local_time import SEASONS
from wattshed_models.core.nan_stats import known_mean
from wattshed_models.core.state import Floats
from wattshed_models.weather.population import Peak, cell_moments
from wattshed_models.weather.search import Term
from wattshed_models.weather.segmentation import END_USES
from wattshed_models.weather.table import DAY_TYPES


def write_tables(study: WeatherStudy, out: Path) -> None:
    out.mkdir(parents=True, exist_ok=True)
    _write_parts(map(_expected, study.sites), out / "expected.csv")
    _write_parts(map(_segments, study.sites), out / "segments.csv")
    _write_parts(map(_parameters, study.sites), out / "parameters.csv")
    typical = study.typical
    cells = _cells(
        typical.base_kwh, typical.heating, typical.cooling, typical.mean_kwh, typical.deviation_kwh
    )
    write_csv(cells, out / "typical.csv")
    write_csv(summary_table(study), out / "summary.csv")
    peaks = pd.DataFrame(study.peaks, columns=Peak._fields).assign(confidence=study.options.confidence)
    write_csv(peaks, out / "peaks.csv")


def _write_parts(parts: Iterable[pd.DataFrame], path: Path) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        for number, part in enumerate(parts):
            write_csv(part, file, header=number == 0)


def _hourly(site: SiteStudy, columns: dict[str, Floats]) -> pd.DataFrame:
    named = {"site": site.settings.site, "start": iso_times(site.starts_s, site.settings.zone)}
    return pd.DataFrame(named | columns)[site.in_span]


def _expected(site: SiteStudy) -> pd.DataFrame:
    return _hourly(site, site.response.segments.expected._asdict())


def _segments(site: SiteStudy) -> pd.DataFrame:
    segments = site.response.segments
    unmetered = np.full(len(site.starts_s), np.nan)
    columns = {
        "temp_c": site.temp_c.round(2),
        "measured_kwh": segments.measured_kwh,
        "heating_kwh": segments.expected.heating_kwh,
        "cooling_kwh": segments.expected.cooling_kwh,
        "rest_kwh": segments.rest_kwh,
        **{f"{use}_kwh": segments.end_use_kwh.get(use, unmetered) for use in END_USES},
        "residual_kwh": segments.residual_kwh,
    }
    return _hourly(site, columns)


def _cells(
    base_kwh: Floats, heating: Floats, cooling: Floats, mean_kwh: Floats, deviation_kwh: Floats
) -> pd.DataFrame:
    levels = [SEASONS if len(base_kwh) > 1 else ("all",), DAY_TYPES, range(24)]
    cells = pd.MultiIndex.from_product(levels, names=["season", "day_type", "hour"]).to_frame(index=False)
    cells["base_kwh"] = base_kwh.ravel()
    for side, term in (("heating", heating), ("cooling", cooling)):
        for name, values in zip(Term._fields, term, strict=True):
            cells[f"{side}_{name}"] = values.ravel()
        cells.loc[cells[f"{side}_thermostat_c"].isna(), f"{side}_weight"] = np.nan
    return cells.assign(mean_kwh=mean_kwh.ravel(), deviation_kwh=deviation_kwh.ravel())


def _parameters(site: SiteStudy) -> pd.DataFrame:
    frames = []
    for name, part in reversed(site.response.parts.items()):
        fit = part.parameters
        mean_kwh, variance = cell_moments(part.table.kwh, part.table, len(fit.base_kwh))
        cells = _cells(fit.base_kwh, fit.heating, fit.cooling, mean_kwh, np.sqrt(variance))
        cells.insert(0, "part", name)
        cells.insert(0, "site", site.settings.site)
        frames.append(cells)
    return pd.concat(frames)


def summary_table(study: WeatherStudy) -> pd.DataFrame:
    """A row for each site. Its errors are on the days it was fitted to."""
    weights = dict(zip(study.sample, study.weights.tolist(), strict=True))
    rows = []
    for site in study.sites:
        segments = site.response.segments
        errors_kwh = segments.measured_kwh - segments.expected.kwh
        size_kwh = float(known_mean(np.abs(segments.measured_kwh)))
        normal = site.normal or (np.nan,) * 3
        rows.append(
            {
                "site": site.settings.site,
                "stratum": site.settings.group,
                "weight": weights.get(site, 0.0),
                "days": site.days,
                "hourly_cvrmse": np.sqrt(known_mean(errors_kwh**2)) / size_kwh if size_kwh else np.nan,
                **{name: kwh[site.in_span].sum() for name, kwh in segments.expected._asdict().items()},
                **dict(zip(("normal_kwh", "normal_heating_kwh", "normal_cooling_kwh"), normal, strict=True)),
                "extrapolated_share": site.extrapolated_share,
            }
        )
    table = pd.DataFrame(rows)
    table.loc[table["days"] == 0, ["heating_kwh", "cooling_kwh"]] = np.nan
    return table
