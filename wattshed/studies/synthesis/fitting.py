"""Choose the measured homes to learn from, in meter files or the store, and fit a model to them.

There are two models. ``esog`` describes a day's load as an enveloped sum of Gaussian peaks (Ritchie,
Engelbrecht and Booysen). ``markov`` uses Markov chains (Azuatalam, Chapman and Verbič, 2020).
``docs/synthesis.md`` describes both, and our corrections to them.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from wattshed.io.terminal import abridged_list, track, warn
from wattshed.studies.parallel import map_on_cores
from wattshed_common.errors import InputError
from wattshed_models.core.local_time import HOUR_S, SEASONS
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.synthesis.days import MIN_WHOLE_DAYS, Dates, MeasuredHome
from wattshed_models.synthesis.esog import EsogModel
from wattshed_models.synthesis.synthesiser import FleetModel, Method, fit_fleet

_HALF_HOUR_S = 1800
#: Fewer homes than this are fitted in one process, because starting others would take longer than it saves.
_MIN_HOMES_FOR_PARALLEL_FIT = 40


def stored_series(location: str | Path, group: str | None) -> Iterator[SiteSeries]:
    """The measured values of every site in a store, or in one of its groups."""
    from wattshed_stream.store import Store

    with Store(location) as store:
        sites = store.sites.ids(group=group)
        if not sites:
            raise InputError("the store has no sites" + (f" in group {group!r}" if group else ""))
        for site in track(sites, "Reading the store"):
            if (series := store.series(site)) is not None:
                yield series


def series_in_group(all_series: Iterable[SiteSeries], group: str | None) -> Iterable[SiteSeries]:
    """The series of one group's sites, or all of them if ``group`` is None."""
    if group is None:
        return all_series
    if members := [series for series in all_series if series.settings.group == group]:
        return members
    raise InputError(f"no site is in group {group!r}; groups are set in the --sites registry")


def measured_homes(
    all_series: Iterable[SiteSeries], without_water_heater: bool = False
) -> list[MeasuredHome]:
    """The sites that have enough whole days to fit.

    All are resampled to half hours, or to hours if any of their meters is coarser than half-hourly.
    """
    homes, unusable, step_s = [], [], _HALF_HOUR_S
    for series in all_series:
        home = None
        if series.step_s <= HOUR_S:
            home = MeasuredHome.of(series, _HALF_HOUR_S, without_water_heater)
        if home is None or len(home.load) < MIN_WHOLE_DAYS:
            unusable.append(series.site)
        else:
            homes.append(home)
            if series.step_s > _HALF_HOUR_S:
                step_s = HOUR_S
    requirement = f"{MIN_WHOLE_DAYS} whole days of measured grid readings, hourly or finer"
    if not homes:
        raise InputError(f"no site has the {requirement}, that a model needs")
    if unusable:
        warn(f"left out for want of {requirement}: {abridged_list(unusable)}")
    return homes if step_s == _HALF_HOUR_S else [home.hourly() for home in homes]


def fit_model(homes: Sequence[MeasuredHome], method: Method, as_published: bool = False) -> FleetModel:
    """Fit a Markov or an ESOG model. ``as_published`` leaves out our corrections to the papers."""
    if method == "markov":
        return fit_fleet(homes, as_published=as_published)
    fits = map_on_cores(
        partial(EsogModel.fit, as_published=as_published),
        [home.load for home in homes],
        processes=None if len(homes) >= _MIN_HOMES_FOR_PARALLEL_FIT else 1,
    )
    return fit_fleet(homes, list(track(fits, "Fitting", len(homes))), as_published)


def warn_of_unmeasured_seasons(homes: Sequence[MeasuredHome], dates: Dates) -> None:
    """Warn of each season in ``dates`` for which some home has too few measured days."""
    for season in np.unique(dates.season):
        unmeasured_sites = [
            home.settings.site for home in homes if np.sum(home.load.dates.season == season) < MIN_WHOLE_DAYS
        ]
        if unmeasured_sites:
            sites = abridged_list(unmeasured_sites)
            warn(f"{SEASONS[season]} is not measured, so other seasons stand in for it at {sites}")
