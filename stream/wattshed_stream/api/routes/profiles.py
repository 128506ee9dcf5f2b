"""Routes for hourly load profiles, of one site or pooled over a group."""

import random
from dataclasses import asdict, dataclass
from typing import Annotated

import msgspec
from fastapi import Depends, Query

from wattshed_common.messages.profiles import DayType, EndUse, Profile
from wattshed_models.core.local_time import SEASONS, Season
from wattshed_models.profiles.pooling import eligible, pool_profiles
from wattshed_stream.api.parameters import FleetFilter, KnownSite, Paged, Paging
from wattshed_stream.api.routing import RouteSet
from wattshed_stream.api.service import Service, ServiceDependency

routes = RouteSet("profiles")

#: With more site-months than this, a sample of the sites is pooled.
_MAX_POOLED_PROFILES = 20_000


class GroupProfile(msgspec.Struct):
    """Statistics of the kWh per site in each local clock hour.

    They are pooled over site-months (one month of one site) that were at least 95% measured.
    """

    sites: int
    #: The number of site-months that were left out for being measured too little.
    left_out: int
    #: True if there were too many site-months to pool, so a fixed random sample of sites was used.
    is_sample: bool
    count: tuple[int, ...]
    mean: tuple[float | None, ...]
    deviation: tuple[float | None, ...]
    p10: tuple[float | None, ...]
    p50: tuple[float | None, ...]
    p90: tuple[float | None, ...]


@dataclass(frozen=True)
class _ProfileChoice:
    end_use: EndUse = "gross"
    day_type: DayType = "weekday"
    year: Annotated[int | None, Query(ge=1970, le=2200)] = None
    month: Annotated[int | None, Query(ge=1, le=12)] = None
    season: Season | None = None
    partial_months: Annotated[bool, Query(description="Also count months under 95% measured")] = False

    def may_include(self, month_number: int) -> bool:
        """Return whether a month, counted from January of the year 0, could match this choice."""
        year = month_number // 12
        month = month_number % 12 + 1
        # The hemisphere is not known yet, so accept both the chosen season and the opposite one, which is two
        # places from it in SEASONS. Each profile's own season is checked once it has been read.
        quarters_since_december = month % 12 // 3
        is_in_season = self.season is None or SEASONS.index(self.season) % 2 == quarters_since_december % 2
        return is_in_season and self.year in (None, year) and self.month in (None, month)


ProfileChoice = Annotated[_ProfileChoice, Depends()]


@routes.get("/fleet/profile")
def get_fleet_profile(
    choice: ProfileChoice, selection: FleetFilter, service: ServiceDependency
) -> GroupProfile:
    """Return the hourly profile of the selected sites, pooled over a month, a season, a year or all time."""
    return service.cached(
        ("profile", choice, selection), lambda: _pool_group_profile(service, choice, selection)
    )


def _pool_group_profile(service: Service, choice: ProfileChoice, selection: FleetFilter) -> GroupProfile:
    messages = service.store.messages
    months = list(filter(choice.may_include, messages.profile_months()))
    sites = service.store.sites.ids(selection.group, selection.feeder)
    sample = sites
    if len(sites) * len(months) > _MAX_POOLED_PROFILES:
        sample = random.Random(0).sample(sites, max(_MAX_POOLED_PROFILES // len(months), 1))
    profiles = messages.profiles(sample, months, choice.day_type, choice.end_use)
    # A profile with no counts is the default that a new site starts with, not a measurement.
    profiles = [
        profile for profile in profiles if any(profile.count) and choice.season in (None, profile.season)
    ]
    counted = profiles if choice.partial_months else eligible(profiles)
    pooled = asdict(pool_profiles(counted))
    return GroupProfile(left_out=len(profiles) - len(counted), is_sample=sample is not sites, **pooled)


@routes.get("/sites/{site}/profiles")
def list_site_profiles(
    site: KnownSite, paging: Paging, service: ServiceDependency, end_use: EndUse | None = None
) -> Paged[Profile]:
    """List the site's profiles for each month, day type and end use, newest month first.

    Until a day has been measured, a site has the average home of the Heyfield study (see docs/profiles.md),
    with no counts.
    """
    profiles = service.store.messages.history(Profile, site.site)
    return paging.cut([profile for profile in reversed(profiles) if end_use in (None, profile.end_use)])
