"""Simulated home charging: many chargers, habits and ways of finishing a charge."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

from training.ev.signals import SLOTS_PER_DAY, log_uniform, wander
from wattshed_models.core.state import Floats

#: Ranges of charger power in kW, and how common each is on 230 V and on North American supplies.
_CHARGERS = np.array([
    (1.25, 1.5, 1, 4), (1.5, 2.2, 4, 1), (2.27, 2.33, 30, 1), (2.1, 3.1, 8, 3), (3.2, 3.42, 7, 42),
    (3.42, 3.95, 18, 13), (4.0, 5.9, 5, 5), (5.9, 6.8, 8, 16), (6.8, 7.7, 8, 5), (7.7, 10.5, 2, 5),
    (10.5, 11.6, 8, 1), (11.6, 22.0, 1, 1),
])  # fmt: skip


def draw_charger_kw(rng: Generator, north_american: bool) -> float:
    shares = _CHARGERS[:, 3 if north_american else 2]
    low, high = _CHARGERS[rng.choice(len(shares), p=shares / shares.sum()), :2]
    return rng.uniform(low, high)


@dataclass(frozen=True)
class SimulatedCar:
    charger_kw: float
    sessions_per_day: float
    usual_kwh: float
    #: Minutes over which power falls as the battery fills.
    taper_minutes: float
    #: Standard deviation of power, as a share of it.
    unsteadiness: float

    @classmethod
    def draw(cls, rng: Generator, charger_kw: float, north_american: bool) -> "SimulatedCar":
        is_flat = rng.random() < (0.15 if north_american else 0.55)
        usual_kwh = log_uniform(rng, 3.5, 12) if north_american else log_uniform(rng, 5, 22)
        usual_kwh *= max(1, charger_kw / 5) ** 0.8
        per_day = log_uniform(rng, 0.35, 1.5) if north_american else log_uniform(rng, 0.15, 1.0)
        return cls(
            charger_kw,
            min(per_day, 20 / usual_kwh),
            usual_kwh,
            0.0 if is_flat else log_uniform(rng, 4, 70),
            0.0 if is_flat else log_uniform(rng, 0.003, 0.04 if rng.random() < 0.85 else 0.2),
        )


def _session_kw(rng: Generator, car: SimulatedCar, energy_kwh: float) -> Floats:
    """One charge, by the minute."""
    minutes = int(np.clip(60 * energy_kwh / car.charger_kw, 8, 22 * 60))
    share = np.ones(minutes)
    if car.taper_minutes and rng.random() < 0.8:
        through = np.linspace(0, 1, int(car.taper_minutes * rng.uniform(0.8, 1.2)) + 1)
        tails = (1 - 0.85 * through, np.exp(-2.2 * through), np.where(through < 0.6, 0.55, 0.3))
        share = np.concatenate([share, tails[int(1000 * car.usual_kwh) % 3]])
    if car.unsteadiness:
        share *= 1 + car.unsteadiness * (wander(rng, len(share), 25) + 0.4 * rng.normal())
        if rng.random() < 0.06:
            pause = rng.integers(len(share))
            share[pause : pause + rng.integers(3, 40)] = rng.choice([0, 0.5])
    return car.charger_kw * np.maximum(share, 0)


def _plug_ins_h(rng: Generator, car: SimulatedCar, days: int) -> tuple[Floats, np.ndarray]:
    """When the car is plugged in, and whether each time is the evening's."""
    at_home = np.repeat(rng.random(days // 7 + 1) > 0.05, 7)[:days]
    follows_sun = rng.random() < 0.08
    day_share = rng.uniform(0.6, 0.95) if follows_sun else rng.beta(1.3, 4.5)
    evening_chance = min(car.sessions_per_day * (1 - day_share), 0.95)
    evenings = np.flatnonzero(at_home & (rng.random(days) < evening_chance))
    others = np.repeat(np.arange(days), at_home * rng.poisson(car.sessions_per_day - evening_chance, days))
    evening_h = 24 * evenings + rng.normal(rng.uniform(16.3, 21.3), rng.uniform(1, 3), len(evenings))
    usual_h, spread_h = (rng.uniform(9.5, 13), 1.6) if follows_sun else (rng.uniform(12, 16), 4)
    other_h = 24 * others + rng.normal(usual_h, spread_h, len(others))
    return np.concatenate([evening_h, other_h]), np.arange(len(evenings) + len(others)) < len(evenings)


def charging_kw(rng: Generator, car: SimulatedCar, days: int) -> tuple[Floats, Floats]:
    """Mean power in each slot, and the charger's full power in the slots where it runs."""
    power_kw = np.zeros((days + 3) * 1440, np.float32)
    habit = rng.choice(["at once", "timer", "ready by"], p=[0.75, 0.18, 0.07])
    timer_h = rng.choice([21, 22, 23, 23.5, 24, 24, 24.5, 25, 26, 27]) + rng.choice([0, 0, 0.08, 0.2])
    spread, most_kwh = rng.uniform(0.3, 0.8), car.usual_kwh * rng.uniform(1.25, 3)
    preconditions = car.taper_minutes > 0 and rng.random() < 0.25
    for start_h, is_evening in zip(*_plug_ins_h(rng, car, days), strict=True):
        energy_kwh = car.usual_kwh * rng.lognormal(0 if is_evening else -0.45, spread)
        session_kw = _session_kw(rng, car, min(energy_kwh, most_kwh * rng.uniform(0.93, 1.0)))
        midnight_h = 24 * ((start_h - 6) // 24)
        if is_evening and habit != "at once" and rng.random() < 0.88:
            ready_h = timer_h / 3 + 22 - len(session_kw) / 60 + rng.normal(0, 0.3)
            start_h = midnight_h + (timer_h if habit == "timer" else ready_h)
        start = max(int(start_h * 60), 0)
        power_kw[start : start + len(session_kw)] = session_kw
        if preconditions and is_evening and rng.random() < 0.4:
            start = int((midnight_h + rng.normal(31.7, 0.4)) * 60)
            power_kw[start : start + rng.integers(5, 20)] = min(car.charger_kw, rng.uniform(1, 4))
    slot_kw = (power_kw.reshape(-1, 5) @ np.full(5, 0.2))[: days * SLOTS_PER_DAY]
    return slot_kw, car.charger_kw * (slot_kw > 0)
