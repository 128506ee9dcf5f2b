"""Simulated home charging, with many sizes of charger, habits of plugging in and ways of ending a charge."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from training.ev.signals import SLOTS_PER_DAY, correlated_noise, log_uniform
from wattshed_models.core.state import Floats

_MINUTES_PER_DAY = 1440
_MINUTES_PER_SLOT = 5
_MIN_SESSION_MINUTES = 8
_MAX_SESSION_MINUTES = 22 * 60
_MAX_DAILY_KWH = 20

#: Each row is the lowest and highest kW of a class of charger, and then its relative frequency on 230 V
#: supplies and on North American ones.
_CHARGER_CLASSES = np.array(
    [
        (1.25, 1.5, 1, 4),
        (1.5, 2.2, 4, 1),
        (2.27, 2.33, 30, 1),
        (2.1, 3.1, 8, 3),
        (3.2, 3.42, 7, 42),
        (3.42, 3.95, 18, 13),
        (4.0, 5.9, 5, 5),
        (5.9, 6.8, 8, 16),
        (6.8, 7.7, 8, 5),
        (7.7, 10.5, 2, 5),
        (10.5, 11.6, 8, 1),
        (11.6, 22.0, 1, 1),
    ]
)


def draw_charger_kw(rng: Generator, north_american: bool) -> float:
    lowest_kw, highest_kw, frequency_230_v, frequency_north_american = _CHARGER_CLASSES.T
    frequency = frequency_north_american if north_american else frequency_230_v
    chosen = rng.choice(len(frequency), p=frequency / frequency.sum())
    return rng.uniform(lowest_kw[chosen], highest_kw[chosen])


@dataclass(frozen=True)
class SimulatedCar:
    """A car and its charger."""

    charger_kw: float
    sessions_per_day: float
    #: The median energy of an evening session.
    usual_kwh: float
    #: The time over which the power falls as the battery fills.
    taper_minutes: float
    #: The variation of the power during a session, as a share of the charger's.
    relative_noise: float

    @classmethod
    def draw(cls, rng: Generator, charger_kw: float, north_american: bool) -> "SimulatedCar":
        """North American cars are given smaller and more frequent sessions, which more often taper."""
        if north_american:
            has_constant_power = rng.random() < 0.15
            usual_kwh = log_uniform(rng, 3.5, 12)
            sessions_per_day = log_uniform(rng, 0.35, 1.5)
        else:
            has_constant_power = rng.random() < 0.55
            usual_kwh = log_uniform(rng, 5, 22)
            sessions_per_day = log_uniform(rng, 0.15, 1.0)
        # A charger above 5 kW goes with a larger battery.
        usual_kwh *= max(1, charger_kw / 5) ** 0.8
        taper_minutes = relative_noise = 0.0
        if not has_constant_power:
            taper_minutes = log_uniform(rng, 4, 70)
            max_noise = 0.04 if rng.random() < 0.85 else 0.2
            relative_noise = log_uniform(rng, 0.003, max_noise)
        return cls(
            charger_kw=charger_kw,
            sessions_per_day=min(sessions_per_day, _MAX_DAILY_KWH / usual_kwh),
            usual_kwh=usual_kwh,
            taper_minutes=taper_minutes,
            relative_noise=relative_noise,
        )


class ChargingSeries(NamedTuple):
    """Charging in each five-minute slot."""

    power_kw: Floats
    #: The charger's full power in the slots where it runs, and zero elsewhere.
    level_kw: Floats


def _session_kw(rng: Generator, car: SimulatedCar, energy_kwh: float) -> Floats:
    """The power in each minute of one session. ``energy_kwh`` is what it takes before any taper."""
    minutes = int(np.clip(60 * energy_kwh / car.charger_kw, _MIN_SESSION_MINUTES, _MAX_SESSION_MINUTES))
    share = np.ones(minutes)
    # One session in five is unplugged before the battery is full, and so does not taper.
    if car.taper_minutes and rng.random() < 0.8:
        progress = np.linspace(0, 1, int(car.taper_minutes * rng.uniform(0.8, 1.2)) + 1)
        # Three shapes for the fall in power as the battery fills, each as a share of full power.
        linear = 1 - 0.85 * progress
        exponential = np.exp(-2.2 * progress)
        stepped = np.where(progress < 0.6, 0.55, 0.3)
        # The digits of the usual energy serve as a random choice that is fixed for each car.
        taper = (linear, exponential, stepped)[int(1000 * car.usual_kwh) % 3]
        share = np.concatenate([share, taper])
    if car.relative_noise:
        noise = correlated_noise(rng, len(share), correlation_steps=25)
        session_offset = 0.4 * rng.normal()
        share *= 1 + car.relative_noise * (noise + session_offset)
        # A few sessions pause, or drop to half power, for up to 40 minutes.
        if rng.random() < 0.06:
            pause_start = rng.integers(len(share))
            paused_share = rng.choice([0, 0.5])
            pause_minutes = rng.integers(3, 40)
            share[pause_start : pause_start + pause_minutes] = paused_share
    return car.charger_kw * np.maximum(share, 0)


def _plug_ins_h(rng: Generator, car: SimulatedCar, days: int) -> tuple[Floats, np.ndarray]:
    """The times at which the car is plugged in, and whether each is an evening's return home."""
    # The household is away for one week in twenty.
    is_home = np.repeat(rng.random(days // 7 + 1) > 0.05, 7)[:days]
    charges_from_solar = rng.random() < 0.08
    daytime_share = rng.uniform(0.6, 0.95) if charges_from_solar else rng.beta(1.3, 4.5)
    evening_probability = min(car.sessions_per_day * (1 - daytime_share), 0.95)
    evening_days = np.flatnonzero(is_home & (rng.random(days) < evening_probability))
    daytime_counts = is_home * rng.poisson(car.sessions_per_day - evening_probability, days)
    daytime_days = np.repeat(np.arange(days), daytime_counts)

    mean_h, spread_h = rng.uniform(16.3, 21.3), rng.uniform(1, 3)
    evenings_h = 24 * evening_days + rng.normal(mean_h, spread_h, len(evening_days))
    if charges_from_solar:
        mean_h, spread_h = rng.uniform(9.5, 13), 1.6
    else:
        mean_h, spread_h = rng.uniform(12, 16), 4
    daytimes_h = 24 * daytime_days + rng.normal(mean_h, spread_h, len(daytime_days))
    times_h = np.concatenate([evenings_h, daytimes_h])
    return times_h, np.arange(len(times_h)) < len(evenings_h)


def simulate_charging(rng: Generator, car: SimulatedCar, days: int) -> ChargingSeries:
    """Draw the owner's habits, and then every session over these days."""
    # Three spare days hold the sessions that run past the end.
    minute_kw = np.zeros((days + 3) * _MINUTES_PER_DAY, np.float32)
    habit = rng.choice(["at once", "timer", "ready by"], p=[0.75, 0.18, 0.07])
    # Hours past 24 are on the next morning.
    timer_h = rng.choice([21, 22, 23, 23.5, 24, 24, 24.5, 25, 26, 27]) + rng.choice([0, 0, 0.08, 0.2])
    ready_by_h = timer_h / 3 + 22  # From 5:00 to about 7:00.
    log_energy_spread = rng.uniform(0.3, 0.8)
    max_kwh = car.usual_kwh * rng.uniform(1.25, 3)
    # Some cars heat or cool the cabin from the charger before the morning's trip.
    preconditions_cabin = car.taper_minutes > 0 and rng.random() < 0.25

    for start_h, is_evening in zip(*_plug_ins_h(rng, car, days), strict=True):
        energy_kwh = car.usual_kwh * rng.lognormal(0 if is_evening else -0.45, log_energy_spread)
        energy_kwh = min(energy_kwh, max_kwh * rng.uniform(0.93, 1.0))
        session_kw = _session_kw(rng, car, energy_kwh)
        # A plug-in before 6:00 belongs to the previous day's evening.
        midnight_h = 24 * ((start_h - 6) // 24)
        if is_evening and habit != "at once" and rng.random() < 0.88:
            latest_start_h = ready_by_h - len(session_kw) / 60 + rng.normal(0, 0.3)
            start_h = midnight_h + (timer_h if habit == "timer" else latest_start_h)
        start_minute = max(int(start_h * 60), 0)
        minute_kw[start_minute : start_minute + len(session_kw)] = session_kw
        if preconditions_cabin and is_evening and rng.random() < 0.4:
            start_minute = int((midnight_h + rng.normal(31.7, 0.4)) * 60)  # About 7:40 the next morning.
            cabin_kw = min(car.charger_kw, rng.uniform(1, 4))
            minute_kw[start_minute : start_minute + rng.integers(5, 20)] = cabin_kw

    averaging = np.full(_MINUTES_PER_SLOT, 1 / _MINUTES_PER_SLOT)
    slot_kw = (minute_kw.reshape(-1, _MINUTES_PER_SLOT) @ averaging)[: days * SLOTS_PER_DAY]
    return ChargingSeries(power_kw=slot_kw, level_kw=car.charger_kw * (slot_kw > 0))
