"""Score synthetic homes by comparing the statistics of their load with those of measured homes."""

import datetime as dt
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from wattshed.io.meters.by_site import site_series
from wattshed.io.meters.readings import read_readings
from wattshed.io.options import ReadOptions
from wattshed.io.registry.settings import Registry
from wattshed.studies.synthesis.fitting import measured_homes
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.synthesis.checks import FleetSummary, copied_days, errors_percent
from wattshed_models.synthesis.days import DayTable, MeasuredHome, whole_days
from wattshed_models.synthesis.esog import EsogModel
from wattshed_models.synthesis.synthesiser import FleetModel, Synthesiser, fit_fleet

SEEDS = (1, 2, 3)
#: Short names for the figures of ``errors_percent``, in its order, and then for that of ``copied_days``.
FIGURE_NAMES = (
    "mean day",
    "worst hour",
    "energy",
    "mean peak",
    "p95 peak",
    "home spread",
    "fleet spread",
    "copies",
)


def homes_in(path: Path, zone: str = "Australia/Sydney") -> list[MeasuredHome]:
    """Read a meter file into the form that the synthesiser is fitted to."""
    registry = Registry(defaults=SiteSettings("default", zone=zone))
    readings = read_readings([path], ReadOptions(tz=zone))
    return measured_homes(site_series(readings, registry.settings_for))


def fit(homes: Sequence[MeasuredHome], method: str, as_published: bool = False) -> FleetModel:
    """Fit a fleet model by the method ``esog`` (an enveloped sum of Gaussians) or ``markov``."""
    esog_models = [EsogModel.fit(home.load, as_published) for home in homes] if method == "esog" else []
    return fit_fleet(homes, esog_models, as_published)


def score(
    model: FleetModel, measured: Sequence[MeasuredHome], seeds: Sequence[int] = SEEDS
) -> dict[str, float]:
    """Synthesise a fleet with each seed, and return the worst value of each figure of ``compare``.

    The synthetic homes cover every day of the measured homes' span, though the measured ones have gaps.
    """
    ordinals = np.concatenate([home.load.dates.ordinal for home in measured])
    first_day = dt.date.fromordinal(ordinals.min())
    day_count = int(np.ptp(ordinals)) + 1
    seed_scores = []
    for seed in seeds:
        homes = Synthesiser(model, first_day, day_count, seed).homes()
        synthetic = [whole_days(home.series(), home.load_kwh, model.step_s) for home in homes]
        seed_scores.append(compare(synthetic, [home.load for home in measured]))
    return {name: max((figures[name] for figures in seed_scores), key=abs) for name in FIGURE_NAMES}


def compare(synthetic: Sequence[DayTable], measured: Sequence[DayTable]) -> dict[str, float]:
    """The percentage error of each fleet statistic, and how many synthetic days copy a measured one."""
    errors = errors_percent(FleetSummary.of(synthetic), FleetSummary.of(measured))
    synthetic_kwh = np.vstack([table.kwh for table in synthetic])
    measured_kwh = np.vstack([table.kwh for table in measured])
    figures = (*errors.values(), copied_days(synthetic_kwh, measured_kwh))
    return dict(zip(FIGURE_NAMES, figures, strict=True))
