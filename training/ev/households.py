"""Draw a household's load without a car, from measured data or wholly simulated, and its solar generation.

Series have a value for each five-minute slot, unless they are named as half-hourly.
"""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from training.ev import appliances, hvac
from training.ev.measured import MeasuredRecord, MeasuredSources
from training.ev.signals import SLOTS_PER_DAY, correlated_noise, log_uniform
from wattshed_models.core.state import Floats
from wattshed_models.ev.features.shape import sustained_kw
from wattshed_models.ev.window import HALF_HOURS_PER_DAY, SLOTS_PER_HALF_HOUR


class HouseholdLoad(NamedTuple):
    """The load and the outdoor temperature in each slot. Either may have NaN where it was not measured."""

    #: In days since 1970 on the local clock.
    first_day: int
    load_kw: Floats
    temp_c: Floats


def _interpolated_slots(half_hourly: Floats) -> Floats:
    slots = np.arange(len(half_hourly) * SLOTS_PER_HALF_HOUR)
    # The middle of each slot, in half hours from the middle of the first half hour.
    positions = (slots + 0.5) / SLOTS_PER_HALF_HOUR - 0.5
    return np.interp(positions, np.arange(len(half_hourly)), half_hourly)


def _bursty_slots_kw(rng: Generator, half_hourly_kw: Floats) -> Floats:
    """Split each half hour into a steady load and one appliance's burst, keeping its energy and any gap."""
    filled_kw = np.nan_to_num(half_hourly_kw)
    steady_kw = sustained_kw(filled_kw, width=3) * rng.uniform(0.85, 1.0)
    extra_kw = filled_kw - steady_kw
    burst_kw = np.maximum(rng.uniform(0.5, 3, len(extra_kw)), extra_kw)
    burst_slots = np.maximum(SLOTS_PER_HALF_HOUR * extra_kw / burst_kw, 1e-6)
    # A burst tends to come late in its half hour if the load is rising, and early if it is falling.
    lateness = np.clip(0.5 + np.gradient(filled_kw) + rng.uniform(-0.5, 0.5, len(burst_slots)), 0, 1)
    start_slot = (SLOTS_PER_HALF_HOUR - burst_slots) * lateness
    slot_edges = np.arange(SLOTS_PER_HALF_HOUR + 1)
    share_on = np.diff(np.clip(slot_edges - start_slot[:, None], 0, burst_slots[:, None]))
    steady_kw = np.where(np.isnan(half_hourly_kw), np.nan, steady_kw)
    return (steady_kw[:, None] + share_on * burst_kw[:, None]).ravel()


def solar_kw(rng: Generator, array: MeasuredRecord, first_day: int, days: int) -> Floats:
    """A measured solar array's output in about this season, with a new size, orientation and clouds."""
    offset_days = first_day - array.first_day + 365 * rng.integers(2) + rng.integers(-20, 20)
    half_hours = offset_days * HALF_HOURS_PER_DAY + np.arange(days * HALF_HOURS_PER_DAY)
    half_hourly = array.values.take(half_hours, mode="wrap")
    # Output that is uneven from one half hour to the next is taken to be uneven within them too.
    cloudiness = np.minimum(np.abs(np.diff(half_hourly, n=2, prepend=0, append=0)) * 2.5, 0.45)
    noise = correlated_noise(rng, days * SLOTS_PER_DAY, correlation_steps=1.5)
    flicker = _interpolated_slots(cloudiness) * noise
    inverter_limit = rng.uniform(0.85, 1.15)
    share = np.clip(_interpolated_slots(half_hourly) * (1 + flicker), 0, inverter_limit)
    peak_kw = log_uniform(rng, 2, 8)
    # A shift of up to an hour represents an array that faces east or west.
    return peak_kw * np.roll(share, rng.integers(-12, 13))


def measured_household(rng: Generator, sources: MeasuredSources, days: int, is_fine: bool) -> HouseholdLoad:
    """A measured home that is rescaled and shifted in time, sometimes with simulated appliances added.

    ``is_fine`` means that it will be metered more often than every half hour, so it needs finer detail.
    """
    households = sources.households
    home = households[rng.integers(len(households))]
    first_day = home.load_kw.first_day + int(rng.integers(max(home.load_kw.days - days, 1)))
    half_hourly_kw = home.load_kw.span(first_day, days) * log_uniform(rng, 0.65, 1.6)
    if rng.random() < 0.4:
        other_home = households[rng.integers(len(households))]
        other_kw = np.nan_to_num(other_home.load_kw.span(first_day, days))
        half_hourly_kw = half_hourly_kw + rng.uniform(0.2, 1) * other_kw
    # Either way, the load is shifted by up to an hour and a half.
    if is_fine or rng.random() < 0.3:
        load_kw = np.roll(_bursty_slots_kw(rng, half_hourly_kw), rng.integers(-18, 19))
    else:
        load_kw = np.repeat(np.roll(half_hourly_kw, rng.integers(-3, 4)), SLOTS_PER_HALF_HOUR)

    temp_c = _interpolated_slots(home.temp_c.span(first_day, days))
    simulated_c = hvac.temperature_c(rng, days, first_day_of_year=first_day % 365, mean_c=17)
    filled_c = np.where(np.isnan(temp_c), simulated_c, temp_c)
    for share_of_homes, appliance in (
        (0.17, appliances.off_peak_hot_water),
        (0.1, appliances.pool_pump),
        (0.07, appliances.on_demand_hot_water),
        (0.1, appliances.oven),
        (0.06, appliances.dryer),
        (0.4 if is_fine else 0.1, appliances.occasional_loads),
    ):
        if rng.random() < share_of_homes:
            load_kw += appliance(rng, days)
    for share_of_homes, heater in ((0.15, hvac.room_heater), (0.03, hvac.storage_heaters)):
        if rng.random() < share_of_homes:
            load_kw += heater(rng, days, filled_c)
    if rng.random() < 0.1:
        load_kw += hvac.air_conditioner(rng, days, filled_c, heats=rng.random() < 0.5)
    return HouseholdLoad(first_day, load_kw, temp_c)


def air_conditioned_household(rng: Generator, first_day: int, days: int, mean_c: float) -> HouseholdLoad:
    """A wholly simulated home with central air conditioning, in a climate of this annual mean."""
    temp_c = hvac.temperature_c(rng, days, first_day_of_year=first_day % 365, mean_c=mean_c)
    load_kw = appliances.small_loads(rng, days)
    for share_of_homes, appliance in (
        (0.7, appliances.oven),
        (0.7, appliances.dryer),
        (0.8, appliances.dishwasher),
        (0.22, appliances.on_demand_hot_water),
        (0.17, appliances.pool_pump),
        (0.06, appliances.off_peak_hot_water),
        (0.4, appliances.occasional_loads),
    ):
        if rng.random() < share_of_homes:
            load_kw += appliance(rng, days)
    heats = rng.random() < 0.35
    load_kw += hvac.air_conditioner(rng, days, temp_c, heats=heats)
    has_second_unit = rng.random() < 0.3
    if has_second_unit:
        load_kw += 0.7 * hvac.air_conditioner(rng, days, temp_c, heats=heats)
    if rng.random() < 0.15:
        load_kw += hvac.room_heater(rng, days, temp_c)
    return HouseholdLoad(first_day, load_kw, temp_c)
