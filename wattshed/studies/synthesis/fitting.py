"""From meter files or the store to a fitted fleet."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from wattshed.io.terminal import track, warn
from wattshed.studies.parallel import map_on_cores
from wattshed_common.errors import InputError
from wattshed_models.core.local_time import HOUR_S, SEASONS
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.synthesis.days import FEWEST_DAYS, Dates, MeasuredHome
from wattshed_models.synthesis.esog import EsogModel
from wattshed_models.synthesis.synthesiser import FleetModel, Method, fit_fleet

_HALF_HOUR_S = 1800
#: Starting other processes takes as long as fitting this many homes.
_WORTH_SPREADING = 40
_NAMES_SHOWN = 5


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


def in_group(all_series: Iterable[SiteSeries], group: str | None) -> Iterable[SiteSeries]:
    if group is None:
        return all_series
    if members := [series for series in all_series if series.settings.group == group]:
        return members
    raise InputError(f"no site is in group {group!r}; groups are set in the --sites registry")


def measured_homes(
    all_series: Iterable[SiteSeries], without_water_heater: bool = False
) -> list[MeasuredHome]:
    """The sites with enough whole days: by the half hour, or all by the hour if any meter is hourly."""
    homes, unusable, step_s = [], [], _HALF_HOUR_S
    for series in all_series:
        home = (
            MeasuredHome.of(series, _HALF_HOUR_S, without_water_heater) if series.step_s <= HOUR_S else None
        )
        if home is None or len(home.load) < FEWEST_DAYS:
            unusable.append(series.site)
        else:
            homes.append(home)
            step_s = HOUR_S if series.step_s > _HALF_HOUR_S else step_s
    need = f"{FEWEST_DAYS} whole days of measured grid readings, hourly or finer"
    if not homes:
        raise InputError(f"no site has the {need}, that a model needs")
    if unusable:
        warn(f"left out for want of {need}: {some_of(unusable)}")
    return homes if step_s == _HALF_HOUR_S else [home.hourly() for home in homes]


def some_of(names: Sequence[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")


def fitted(homes: Sequence[MeasuredHome], method: Method, as_published: bool = False) -> FleetModel:
    if method == "markov":
        return fit_fleet(homes, as_published=as_published)
    fits = map_on_cores(
        partial(EsogModel.fit, as_published=as_published),
        [home.load for home in homes],
        processes=None if len(homes) >= _WORTH_SPREADING else 1,
    )
    return fit_fleet(homes, list(track(fits, "Fitting", len(homes))), as_published)


def warn_of_unmeasured_seasons(homes: Sequence[MeasuredHome], wanted: Dates) -> None:
    for season in np.unique(wanted.season):
        lacking = [
            home.settings.site for home in homes if np.sum(home.load.dates.season == season) < FEWEST_DAYS
        ]
        if lacking:
            warn(f"{SEASONS[season]} is not measured, so other seasons stand in for it at {some_of(lacking)}")
