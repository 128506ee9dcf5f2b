"""The tables that take a whole history or a whole group: profiles by season, and load factors."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from typing import get_args

import numpy as np
import pandas as pd

from wattshed.studies.replay.digest import QUALITY_ORDER, SiteDigest
from wattshed_common.messages.profiles import EndUse
from wattshed_models.profiles.factors import Factors, factors_of
from wattshed_models.profiles.groups import group_days
from wattshed_models.profiles.hours import SiteHours

_STATISTICS = ["mean", "deviation", "p10", "p50", "p90"]
_COLUMNS = ["period", "day_type", "end_use", "sites", "hour", "days", *_STATISTICS]
_COLUMNS += ["outliers", "mean_with_outliers"]


def hours_by_group(digests: Sequence[SiteDigest]) -> dict[str, list[SiteHours]]:
    groups = defaultdict(list)
    for digest in digests:
        if digest.hours is not None:
            groups[digest.settings.group].append(digest.hours)
    return dict(sorted(groups.items()))


def site_tables(digest: SiteDigest) -> dict[str, pd.DataFrame]:
    sites, summary = [digest.hours] if digest.hours else [], digest.summary
    seasons = pd.DataFrame(_profile_rows(sites, is_group=False), columns=_COLUMNS).drop(columns="sites")
    seasons.insert(0, "site", digest.settings.site)
    factors = _rounded(factors_of(sites))
    row = {
        "site": digest.settings.site,
        "group": digest.settings.group,
        **dict(zip(QUALITY_ORDER, digest.quality.shares.astype(float).round(4), strict=True)),
        **{name: factors[name] for name in ("mean_kw", "peak_kw", "load_factor")},
        "unmetered_solar": bool(digest.hours and digest.hours.hides_solar),
        "hot_water_type": summary.hot_water_type if summary else "",
        "hot_water_tariff": summary.hot_water_tariff if summary else "",
    }
    return {
        "season_profiles": seasons.rename(columns={"period": "season"}),
        "site_summary": pd.DataFrame([row]),
    }


def group_tables(digests: Sequence[SiteDigest]) -> dict[str, pd.DataFrame]:
    groups = hours_by_group(digests)
    profiles = [(name, *row) for name, sites in groups.items() for row in _profile_rows(sites, is_group=True)]
    factors = [
        (name, *_rounded(factors_of(sites)).values(), sum(site.hides_solar for site in sites))
        for name, sites in groups.items()
    ]
    return {
        "group_profiles": pd.DataFrame(profiles, columns=["group", *_COLUMNS]),
        "group_summary": pd.DataFrame(
            factors, columns=["group", *asdict(Factors(0)), "sites_with_unmetered_solar"]
        ),
    }


def _rounded(factors: Factors) -> dict[str, float]:
    return {name: round(value, 4) for name, value in asdict(factors).items()}


def _profile_rows(sites: Sequence[SiteHours], is_group: bool) -> Iterator[tuple]:
    """A group has months and seasons, from eligible months. A site has seasons, from all its days."""
    for use in get_args(EndUse):
        if (days := group_days(sites, use, eligible_only=is_group)) is None:
            continue
        for period, in_period in (*(days.by_month() if is_group else ()), *days.by_season()):
            for day_type, rows in days.by_day_type(in_period):
                profile = days.profile(rows)
                kwh = np.round([getattr(profile, name) for name in (*_STATISTICS, "mean_with_outliers")], 5)
                for hour in np.flatnonzero(profile.count).tolist():
                    *statistics, with_outliers = (kwh[:, hour] + 0.0).tolist()
                    yield (
                        period, day_type, use, profile.sites, hour, profile.count[hour], *statistics,
                        profile.outliers[hour], with_outliers,
                    )  # fmt: skip
