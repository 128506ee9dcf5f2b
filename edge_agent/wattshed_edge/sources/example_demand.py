"""The household demand behind ``wattshed edge --simulate``.

The figures in this file are invented. They make a plausible day with which to try an installation, and are
not fit for a study.
"""

import datetime as dt
import math
import random

import msgspec

from wattshed_common.control import CarTrip, HouseholdDemand
from wattshed_common.messages.devices import Battery, Car, HotWater, Solar
from wattshed_common.messages.sites import SiteSettings, zone_named

#: The random part of the demand changes this often.
_RANDOM_STEP_S = 300
_STANDBY_KW = 0.25
_KETTLE_KW = 2.0
_KETTLE_PROBABILITY = 0.06
_HVAC_PEAK_KW = 1.6
_HVAC_ON_PROBABILITY = 0.7
_SUNRISE_HOUR = 6
_DAYLIGHT_HOURS = 13
#: The litres of hot water in each shower, by the local hour at which it starts.
_SHOWER_L_BY_HOUR = {7.0: 35.0, 19.5: 40.0}
_SHOWER_HOURS = 0.25
_CAR_RETURN_HOUR = 18


def with_example_devices(settings: SiteSettings) -> SiteSettings:
    """The same site, with one device of each kind if it has none."""
    if settings.has_devices:
        return settings
    return msgspec.structs.replace(
        settings,
        battery=Battery(capacity_kwh=13.5, power_kw=5.0),
        hot_water=HotWater(),
        car=Car(),
        solar=Solar(capacity_kw=6.6, curtailable=True),
    )


class ExampleDemand:
    """A ``DemandSource`` with morning and evening peaks, passing cloud, two showers and a daily commute.

    It is seeded by the site's name and the time, so a restart gives the same demand again.
    """

    def __init__(self, settings: SiteSettings) -> None:
        self._site = settings.site
        self._zone = zone_named(settings.zone)
        self._solar_capacity_kw = settings.solar.capacity_kw if settings.solar else 0.0
        self._car = settings.car
        self._date: dt.date | None = None

    def __call__(self, start_s: int, duration_s: int) -> HouseholdDemand:
        local = dt.datetime.fromtimestamp(start_s, self._zone)
        hour = local.hour + local.minute / 60 + local.second / 3600
        is_new_day = local.date() != self._date
        self._date = local.date()

        rng = random.Random(f"{self._site}/{start_s // _RANDOM_STEP_S}")
        is_awake = 6 < hour < 22
        kettle_kw = _KETTLE_KW if is_awake and rng.random() < _KETTLE_PROBABILITY else 0.0
        morning_kw = 0.7 * _bell_curve(hour, peak_hour=7.5, width_hours=1.0)
        evening_kw = 1.3 * _bell_curve(hour, peak_hour=18.5, width_hours=2.0)
        base_kw = (_STANDBY_KW + morning_kw + evening_kw) * rng.uniform(0.8, 1.2)
        hvac_kw = 0.0
        if rng.random() < _HVAC_ON_PROBABILITY:
            hvac_kw = _HVAC_PEAK_KW * _bell_curve(hour, peak_hour=17.0, width_hours=2.5)
        clear_sky_share = max(0.0, math.sin(math.pi * (hour - _SUNRISE_HOUR) / _DAYLIGHT_HOURS))
        solar_share = clear_sky_share * rng.uniform(0.6, 0.85)
        shower_l = sum(
            litres
            for first_hour, litres in _SHOWER_L_BY_HOUR.items()
            if 0 <= hour - first_hour < _SHOWER_HOURS
        )
        return HouseholdDemand(
            load_kw=base_kw + kettle_kw + hvac_kw,
            solar_kw=self._solar_capacity_kw * solar_share,
            drawn_l=shower_l * duration_s / 3600 / _SHOWER_HOURS,
            hvac_kw=hvac_kw,
            new_trips=self._trips_on(local) if is_new_day else (),
        )

    def _trips_on(self, local: dt.datetime) -> list[CarTrip]:
        if self._car is None:
            return []
        midnight_s = int(local.replace(hour=0, minute=0, second=0).timestamp())
        leaves_s = midnight_s + int(self._car.departure_hour * 3600)
        returns_s = max(midnight_s + _CAR_RETURN_HOUR * 3600, leaves_s + 3600)
        return [CarTrip(leaves_s, returns_s, self._car.daily_kwh)]


def _bell_curve(hour: float, peak_hour: float, width_hours: float) -> float:
    return math.exp(-(((hour - peak_hour) / width_hours) ** 2))
