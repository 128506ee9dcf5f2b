"""Hourly load profiles, of a site and pooled over a group."""

import random
from dataclasses import asdict, dataclass
from typing import Annotated

import msgspec
from fastapi import Depends, Query

from wattshed_common.messages.profiles import DayType, EndUse, Profile
from wattshed_models.core.local_time import SEASONS, Season
from wattshed_models.profiles.pooling import eligible, pool_profiles
from wattshed_stream.api.parameters import FleetPart, KnownSite, Paged, Paging
from wattshed_stream.api.routing import Routes
from wattshed_stream.api.service import Service, TheService

routes = Routes("profiles")

_MOST_PROFILES = 20_000


class GroupProfile(msgspec.Struct):
    """A site's kWh in each local clock hour, over the sites' months that were 95% measured."""

    sites: int
    #: Months of single sites that were measured too little to count.
    left_out: int
    #: There were too many months of single sites, so the sites are a fixed random sample.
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
        year, month = month_number // 12, month_number % 12 + 1
        # A month is one of two seasons, by the site's hemisphere.
        is_in_season = self.season is None or SEASONS.index(self.season) % 2 == month % 12 // 3 % 2
        return is_in_season and self.year in (None, year) and self.month in (None, month)


ProfileChoice = Annotated[_ProfileChoice, Depends()]


@routes.get("/fleet/profile")
def get_fleet_profile(choice: ProfileChoice, part: FleetPart, service: TheService) -> GroupProfile:
    """Pooled over a month, a season, a year or everything."""
    return service.cached(("profile", choice, part), lambda: _pooled(service, choice, part))


def _pooled(service: Service, choice: ProfileChoice, part: FleetPart) -> GroupProfile:
    messages = service.store.messages
    months = list(filter(choice.may_include, messages.profile_months()))
    sites = service.store.sites.ids(part.group, part.feeder)
    sample = sites
    if len(sites) * len(months) > _MOST_PROFILES:
        sample = random.Random(0).sample(sites, max(_MOST_PROFILES // len(months), 1))
    profiles = messages.profiles(sample, months, choice.day_type, choice.end_use)
    # A profile with no counts is a new site's published starting point, not a measurement.
    profiles = [one for one in profiles if any(one.count) and choice.season in (None, one.season)]
    counted = profiles if choice.partial_months else eligible(profiles)
    pooled = asdict(pool_profiles(counted))
    return GroupProfile(left_out=len(profiles) - len(counted), is_sample=sample is not sites, **pooled)


@routes.get("/sites/{site}/profiles")
def list_site_profiles(
    site: KnownSite, paging: Paging, service: TheService, end_use: EndUse | None = None
) -> Paged[Profile]:
    """One for each month, day type and end use, the newest month first.

    A new site's has no counts: it is the Heyfield study's average home, until a day is measured.
    """
    profiles = service.store.messages.history(Profile, site.site)
    return paging.cut([profile for profile in reversed(profiles) if end_use in (None, profile.end_use)])
