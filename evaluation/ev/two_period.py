"""Score the two-period method on ``ev_mix``.

``ev_mix`` is a data set of measured households, with car charging added to some. The method compares a
period that has the car with one that does not.

The households were measured for eight more months, to which no car or solar was added. Those later months
serve as the period "before" the car, and the same months of ``ev_mix`` as the period "after".
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from evaluation.ev.cases import read_homes
from evaluation.ev.scoring import EvCase, EvScore, score
from training.measured_data import data_file
from wattshed.io.feeds.weather import read_weather
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.stations import Stations
from wattshed_models.ev.study import Period, StudyHome, StudyOptions, run_study

_OPTIONS = StudyOptions(
    before=Period(dt.date(2013, 7, 1), dt.date(2014, 2, 28)),
    after=Period(dt.date(2012, 7, 1), dt.date(2013, 2, 28)),
    min_coverage=0.5,
)


def _with_later_months(series: SiteSeries) -> SiteSeries:
    """Append the household's later readings. The home ``mix-N`` is called ``sgsc-N`` in the later data."""
    later = read_homes("sydney_homes_later")[series.site.replace("mix", "sgsc")]
    gap_kwh = np.full((later.start_s - series.end_s) // series.step_s, np.nan)
    return replace(series, kwh={"grid": np.concatenate([series.kwh["grid"], gap_kwh, later.kwh["grid"]])})


def _score_home(case: EvCase, home: StudyHome) -> EvScore:
    """A home that one of the method's filters dropped is scored as having no charging in that period."""
    study_kw = 0 * home.uplift_kw if home.dropped_by else home.charging_kw
    study_starts_s = home.halves.edges_s[:-1]
    found_kw = np.interp(case.series.starts_s, study_starts_s, study_kw, left=np.nan, right=np.nan)
    return score(case, found_kw)


def score_two_period(cases: Sequence[EvCase]) -> dict[str, dict[str, EvScore]]:
    """The scores by site of two studies: one of the homes without solar, as published, and one of all.

    The method is not told which homes have a car.
    """
    stations = Stations.holding(read_weather([data_file("sydney_weather.csv.gz")]))
    scores = {}
    for name, keep_solar in (("homes without solar", False), ("all homes", True)):
        chosen = [case for case in cases if keep_solar or not case.has_solar]
        options = replace(_OPTIONS, keep_solar=keep_solar)
        study = run_study((_with_later_months(case.series) for case in chosen), options, stations=stations)
        scores[name] = {
            home.site: _score_home(case, home) for case, home in zip(chosen, study.homes, strict=True)
        }
    return scores
