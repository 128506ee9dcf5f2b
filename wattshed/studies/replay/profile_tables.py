"""The tables of ``replay`` that need a whole history or a whole group: profiles and load factors."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict, fields
from typing import get_args

import numpy as np
import pandas as pd

from wattshed.io.csv_output import rounded
from wattshed.studies.replay.digest import QUALITY_ORDER, SiteDigest
from wattshed_common.messages.profiles import EndUse
from wattshed_models.profiles.factors import Factors, factors_of
from wattshed_models.profiles.groups import group_days
from wattshed_models.profiles.hours import SiteHours

_STATISTICS = ["mean", "deviation", "p10", "p50", "p90"]
_PROFILE_COLUMNS = [
    "period",
    "day_type",
    "end_use",
    "sites",
    "hour",
    "days",
    *_STATISTICS,
    "outliers",
    "mean_with_outliers",
]


def hours_by_group(digests: Sequence[SiteDigest]) -> dict[str, list[SiteHours]]:
    """The hourly energy of each site that has any, by the name of its group."""
    groups = defaultdict(list)
    for digest in digests:
        if digest.hours is not None:
            groups[digest.settings.group].append(digest.hours)
    return dict(sorted(groups.items()))


def site_tables(digest: SiteDigest) -> dict[str, pd.DataFrame]:
    """One site's rows of ``season_profiles.csv`` and ``site_summary.csv``."""
    sites = [digest.hours] if digest.hours else []
    summary = digest.summary
    seasons = pd.DataFrame(_profile_rows(sites, is_group=False), columns=_PROFILE_COLUMNS).drop(
        columns="sites"
    )
    seasons.insert(0, "site", digest.settings.site)
    factors = _rounded_factors(factors_of(sites))
    row = {
        "site": digest.settings.site,
        "group": digest.settings.group,
        **dict(zip(QUALITY_ORDER, digest.quality.shares.astype(float).round(4), strict=True)),
        **{name: factors[name] for name in ("mean_kw", "peak_kw", "load_factor")},
        "unmetered_solar": bool(digest.hours and digest.hours.has_unmetered_solar),
        "hot_water_type": summary.hot_water_type if summary else "",
        "hot_water_tariff": summary.hot_water_tariff if summary else "",
    }
    return {
        "season_profiles": seasons.rename(columns={"period": "season"}),
        "site_summary": pd.DataFrame([row]),
    }


def group_tables(digests: Sequence[SiteDigest]) -> dict[str, pd.DataFrame]:
    """The whole of ``group_profiles.csv`` and ``group_summary.csv``."""
    groups = hours_by_group(digests)
    profiles = [(name, *row) for name, sites in groups.items() for row in _profile_rows(sites, is_group=True)]
    summaries = []
    for name, sites in groups.items():
        factors = _rounded_factors(factors_of(sites))
        summaries.append((name, *factors.values(), sum(site.has_unmetered_solar for site in sites)))
    factor_names = [field.name for field in fields(Factors)]
    return {
        "group_profiles": pd.DataFrame(profiles, columns=["group", *_PROFILE_COLUMNS]),
        "group_summary": pd.DataFrame(
            summaries, columns=["group", *factor_names, "sites_with_unmetered_solar"]
        ),
    }


def _rounded_factors(factors: Factors) -> dict[str, float]:
    return {name: round(value, 4) for name, value in asdict(factors).items()}


def _profile_rows(sites: Sequence[SiteHours], is_group: bool) -> Iterator[tuple]:
    """Rows of ``_PROFILE_COLUMNS``.

    A group has a profile for each month and season, from the months that are 95% measured. A single site has
    one for each season, from all its days.
    """
    for use in get_args(EndUse):
        days = group_days(sites, use, eligible_only=is_group)
        if days is None:
            continue
        periods = [*days.by_month(), *days.by_season()] if is_group else days.by_season()
        for period, rows_in_period in periods:
            for day_type, rows in days.by_day_type(rows_in_period):
                profile = days.profile(rows)
                labels = (period, day_type, use, profile.sites)
                statistics_kwh = rounded(np.array([getattr(profile, name) for name in _STATISTICS]), 5)
                with_outliers_kwh = rounded(profile.mean_with_outliers, 5).tolist()
                for hour in np.flatnonzero(profile.count).tolist():
                    statistics = statistics_kwh[:, hour].tolist()
                    outliers = (profile.outliers[hour], with_outliers_kwh[hour])
                    yield (*labels, hour, profile.count[hour], *statistics, *outliers)
