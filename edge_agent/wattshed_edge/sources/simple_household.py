"""A plain simulated day for ``wattshed edge --simulate``: enough to try the plumbing, and no more."""

import datetime as dt
import math
import random

import msgspec

from wattshed_common.control import CarTrip, SimulatedHome
from wattshed_common.messages.devices import Battery, Car, HotWater, Solar
from wattshed_common.messages.sites import SiteSettings, zone_named
from wattshed_edge.sources.simulated import HouseholdConditions

_SHOWERS = ((7.0, 35.0), (19.5, 40.0))
_SHOWER_HOURS = 0.25
_HOME_FROM_HOUR = 18


def with_example_devices(settings: SiteSettings) -> SiteSettings:
    """The same site, with one of each device if it has none."""
    if settings.has_devices:
        return settings
    return msgspec.structs.replace(
        settings,
        battery=Battery(capacity_kwh=13.5, power_kw=5.0),
        hot_water=HotWater(),
        car=Car(),
        solar=Solar(capacity_kw=6.6, curtailable=True),
    )


class SimpleHousehold:
    """Morning and evening peaks, sun under passing cloud, two showers and a commute. Seeded by the site."""

    def __init__(self, settings: SiteSettings) -> None:
        self.home = SimulatedHome(settings)
        self._site = settings.site
        self._zone = zone_named(settings.zone)
        self._solar_kw = settings.solar.capacity_kw if settings.solar else 0.0
        self._car = settings.car
        self._date: dt.date | None = None

    def __call__(self, start_s: int, duration_s: int) -> HouseholdConditions:
        local = dt.datetime.fromtimestamp(start_s, self._zone)
        hour = local.hour + local.minute / 60 + local.second / 3600
        if local.date() != self._date:
            self._date = local.date()
            self._plan_commute(local)
        chance = random.Random(f"{self._site}/{start_s // 300}")
        kettle_kw = 2.0 if 6 < hour < 22 and chance.random() < 0.06 else 0.0
        base_kw = (0.25 + 0.7 * _bump(hour, 7.5, 1.0) + 1.3 * _bump(hour, 18.5, 2.0)) * chance.uniform(
            0.8, 1.2
        )
        hvac_kw = 1.6 * _bump(hour, 17.0, 2.5) if chance.random() < 0.7 else 0.0
        sun = max(0.0, math.sin(math.pi * (hour - 6) / 13)) * chance.uniform(0.6, 0.85)
        shower_l = sum(litres for at, litres in _SHOWERS if 0 <= hour - at < _SHOWER_HOURS)
        drawn_l = shower_l * duration_s / 3600 / _SHOWER_HOURS
        return HouseholdConditions(base_kw + kettle_kw + hvac_kw, self._solar_kw * sun, drawn_l, hvac_kw)

    def _plan_commute(self, local: dt.datetime) -> None:
        if self.home.car and self._car:
            midnight_s = int(local.replace(hour=0, minute=0, second=0).timestamp())
            leaves_s = midnight_s + int(self._car.departure_hour * 3600)
            returns_s = max(midnight_s + _HOME_FROM_HOUR * 3600, leaves_s + 3600)
            self.home.car.add_trips([CarTrip(leaves_s, returns_s, self._car.daily_kwh)])


def _bump(hour: float, centre: float, width: float) -> float:
    return math.exp(-(((hour - centre) / width) ** 2))
