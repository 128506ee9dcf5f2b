"""The two-period method on ``ev_mix``.

It needs a period without the car. The same households were measured for eight more months, with no
car or solar laid over them, so those months stand as that period, against the same months of ``ev_mix``.
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from benchmarks.ev_cases import read_homes
from benchmarks.ev_scoring import Case, EvScore, score
from benchmarks.measured import data_file
from wattshed.io.feeds.weather import read_weather
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.stations import Stations
from wattshed_models.ev.study import Period, StudyHome, StudyOptions, run_study

_OPTIONS = StudyOptions(
    before=Period(dt.date(2013, 7, 1), dt.date(2014, 2, 28)),
    after=Period(dt.date(2012, 7, 1), dt.date(2013, 2, 28)),
    min_coverage=0.5,
)


def _joined(series: SiteSeries) -> SiteSeries:
    later = read_homes("sydney_homes_later")[series.site.replace("mix", "sgsc")]
    between = np.full((later.start_s - series.end_s) // series.step_s, np.nan)
    return replace(series, kwh={"grid": np.concatenate([series.kwh["grid"], between, later.kwh["grid"]])})


def _score(case: Case, home: StudyHome) -> EvScore:
    """A home that a filter dropped counts as one in which nothing was found."""
    found_kw = 0 * home.uplift_kw if home.dropped_by else home.charging_kw
    starts_s = home.halves.edges_s[:-1]
    return score(case, np.interp(case.series.starts_s, starts_s, found_kw, left=np.nan, right=np.nan))


def two_period_on_mix(cases: Sequence[Case]) -> dict[str, dict[str, EvScore]]:
    """Scores by site, for the homes that the paper would take, and for all. It is given no list of owners."""
    stations = Stations.holding(read_weather([data_file("sydney_weather.csv.gz")]))
    scores = {}
    for name, keep_solar in (("homes without solar", False), ("all homes", True)):
        chosen = [case for case in cases if keep_solar or not case.has_solar]
        options = replace(_OPTIONS, keep_solar=keep_solar)
        study = run_study((_joined(case.series) for case in chosen), options, stations=stations)
        scores[name] = {home.site: _score(case, home) for case, home in zip(chosen, study.homes, strict=True)}
    return scores
