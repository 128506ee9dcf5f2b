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
    """Write every table to the folder ``out``."""
    out.mkdir(parents=True, exist_ok=True)
    _write_concatenated(map(_expected_table, study.sites), out / "expected.csv")
    _write_concatenated(map(_segments_table, study.sites), out / "segments.csv")
    _write_concatenated(map(_parameters_table, study.sites), out / "parameters.csv")
    typical = study.typical
    cells = _coefficient_table(
        base_kwh=typical.base_kwh,
        heating=typical.heating,
        cooling=typical.cooling,
        mean_kwh=typical.mean_kwh,
        deviation_kwh=typical.deviation_kwh,
    )
    write_csv(cells, out / "typical.csv")
    write_csv(summary_table(study), out / "summary.csv")
    peaks = pd.DataFrame(study.peaks, columns=Peak._fields).assign(confidence=study.options.confidence)
    write_csv(peaks, out / "peaks.csv")


def _write_concatenated(parts: Iterable[pd.DataFrame], path: Path) -> None:
    """Write tables to one file, one at a time, so that a large fleet's are never all in memory."""
    with path.open("w", encoding="utf-8", newline="") as file:
        for number, part in enumerate(parts):
            write_csv(part, file, header=number == 0)


def _hourly_table(site: SiteStudy, columns: dict[str, Floats]) -> pd.DataFrame:
    labels = {"site": site.settings.site, "start": iso_times(site.starts_s, site.settings.zone)}
    return pd.DataFrame(labels | columns)[site.in_span]


def _expected_table(site: SiteStudy) -> pd.DataFrame:
    return _hourly_table(site, site.response.segments.expected._asdict())


def _segments_table(site: SiteStudy) -> pd.DataFrame:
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
    return _hourly_table(site, columns)


def _coefficient_table(
    base_kwh: Floats, heating: Floats, cooling: Floats, mean_kwh: Floats, deviation_kwh: Floats
) -> pd.DataFrame:
    """The model's coefficients, with a row for each season, day type and hour."""
    levels = [SEASONS if len(base_kwh) > 1 else ("all",), DAY_TYPES, range(24)]
    cells = pd.MultiIndex.from_product(levels, names=["season", "day_type", "hour"]).to_frame(index=False)
    cells["base_kwh"] = base_kwh.ravel()
    for side, term in (("heating", heating), ("cooling", cooling)):
        for name, values in zip(Term._fields, term, strict=True):
            cells[f"{side}_{name}"] = values.ravel()
        # With no thermostat temperature there is no heating or cooling, so the weight of today's temperature
        # (against yesterday's temperature) is left empty too.
        cells.loc[cells[f"{side}_thermostat_c"].isna(), f"{side}_weight"] = np.nan
    return cells.assign(mean_kwh=mean_kwh.ravel(), deviation_kwh=deviation_kwh.ravel())


def _parameters_table(site: SiteStudy) -> pd.DataFrame:
    tables = []
    for name, part in reversed(site.response.parts.items()):
        fit = part.parameters
        mean_kwh, variance = cell_moments(part.table.kwh, part.table, len(fit.base_kwh))
        cells = _coefficient_table(
            base_kwh=fit.base_kwh,
            heating=fit.heating,
            cooling=fit.cooling,
            mean_kwh=mean_kwh,
            deviation_kwh=np.sqrt(variance),
        )
        cells.insert(0, "part", name)
        cells.insert(0, "site", site.settings.site)
        tables.append(cells)
    return pd.concat(tables)


def summary_table(study: WeatherStudy) -> pd.DataFrame:
    """A row for each site.

    ``hourly_cvrmse`` is the root-mean-square error divided by the mean absolute load, on the days that were
    fitted. ``normal_*`` columns are for a year of average weather, and ``stratum`` is the site's group.
    """
    weights = dict(zip(study.sample, study.weights.tolist(), strict=True))
    rows = []
    for site in study.sites:
        segments = site.response.segments
        errors_kwh = segments.measured_kwh - segments.expected.kwh
        mean_load_kwh = float(known_mean(np.abs(segments.measured_kwh)))
        rmse_kwh = np.sqrt(known_mean(errors_kwh**2))
        normal_kwh, normal_heating_kwh, normal_cooling_kwh = site.normal or (np.nan, np.nan, np.nan)
        rows.append(
            {
                "site": site.settings.site,
                "stratum": site.settings.group,
                "weight": weights.get(site, 0.0),
                "days": site.days,
                "hourly_cvrmse": rmse_kwh / mean_load_kwh if mean_load_kwh else np.nan,
                **{name: kwh[site.in_span].sum() for name, kwh in segments.expected._asdict().items()},
                "normal_kwh": normal_kwh,
                "normal_heating_kwh": normal_heating_kwh,
                "normal_cooling_kwh": normal_cooling_kwh,
                "extrapolated_share": site.extrapolated_share,
            }
        )
    table = pd.DataFrame(rows)
    table.loc[table["days"] == 0, ["heating_kwh", "cooling_kwh"]] = np.nan
    return table
