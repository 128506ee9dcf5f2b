"""Synthetic homes against measured ones: ``python -m benchmarks.synthesis``.

Each figure is a percentage error, and the worst of three seeds.
"""

import datetime as dt
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.measured import data_file
from wattshed.io.meters.by_site import site_series
from wattshed.io.meters.readings import read_readings
from wattshed.io.options import ReadOptions
from wattshed.io.registry.settings import Registry
from wattshed.studies.synthesis.fitting import measured_homes
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.synthesis.checks import FleetSummary, copied_days, errors_percent
from wattshed_models.synthesis.days import Dates, DayTable, MeasuredHome, whole_days
from wattshed_models.synthesis.esog import EsogModel
from wattshed_models.synthesis.synthesiser import FleetModel, Synthesiser, fit_fleet

SEEDS = (1, 2, 3)
HEADINGS = (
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
    registry = Registry(defaults=SiteSettings("default", zone=zone))
    return measured_homes(site_series(read_readings([path], ReadOptions(tz=zone)), registry.settings_for))


def fit(homes: Sequence[MeasuredHome], method: str, as_published: bool = False) -> FleetModel:
    esog = [EsogModel.fit(home.load, as_published) for home in homes] if method == "esog" else []
    return fit_fleet(homes, esog, as_published)


def score(
    model: FleetModel, measured: Sequence[MeasuredHome], seeds: Sequence[int] = SEEDS
) -> dict[str, float]:
    """Over the measured homes' whole span. The synthetic homes have no gaps, and the measured ones do."""
    ordinals = np.concatenate([home.load.dates.ordinal for home in measured])
    first, days = dt.date.fromordinal(ordinals.min()), int(np.ptp(ordinals)) + 1
    scores = []
    for seed in seeds:
        homes = Synthesiser(model, first, days, seed).homes()
        made = [whole_days(home.series(), home.load_kwh, model.step_s) for home in homes]
        scores.append(compared(made, [home.load for home in measured]))
    return {name: max((each[name] for each in scores), key=abs) for name in HEADINGS}


def compared(made: Sequence[DayTable], real: Sequence[DayTable]) -> dict[str, float]:
    errors = errors_percent(FleetSummary.of(made), FleetSummary.of(real))
    copies = copied_days(*(np.vstack([table.kwh for table in side]) for side in (made, real)))
    return dict(zip(HEADINGS, (*errors.values(), copies), strict=True))


def a_year_before(table: DayTable, last_ordinal: int) -> DayTable:
    kept = table.dates.ordinal <= last_ordinal - 365
    return DayTable(Dates(*(column[kept] for column in vars(table.dates).values())), table.kwh[kept])


def show(label: str, scores: dict[str, float]) -> None:
    *errors, copies = scores.values()
    print(f"{label:44}", *(f"{error:12.1f}" for error in errors), f"{copies:12.0f}", flush=True)


def main() -> None:
    first, later = (homes_in(data_file(f"{name}.csv.gz")) for name in ("sydney_homes", "sydney_homes_later"))
    london = homes_in(data_file("london_homes.csv.gz"), "Europe/London")
    print(" " * 44, *(f"{heading:>12}" for heading in HEADINGS))
    for method in ("esog", "markov"):
        model = fit(first, method)
        show(f"{method}: sydney_homes", score(model, first))
        show(f"{method}: sydney_homes, as published", score(fit(first, method, as_published=True), first))
        show(f"{method}: sydney_homes against _later", score(model, later))
        show(f"{method}: sydney_homes_later", score(fit(later, method), later))
        show(f"{method}: london_homes", score(fit(london, method), london))
    last_ordinal = max(home.load.dates.ordinal[-1] for home in later)
    before = [a_year_before(home.load, last_ordinal) for home in first]
    show("measured: the year before, against _later", compared(before, [home.load for home in later]))


if __name__ == "__main__":
    main()
