"""Building blocks of simulated load. Series are mean kW in five-minute slots from a local midnight."""

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from wattshed_models.core.state import Floats
from wattshed_models.ev.window import SLOTS_PER_HOUR

SLOTS_PER_DAY = 24 * SLOTS_PER_HOUR


def log_uniform(rng: Generator, low: float, high: float, size: int | None = None) -> Floats:
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def blocks(days: int, start_h: Floats, hours: Floats | float, power_kw: Floats | float) -> Floats:
    """The sum of rectangular runs, with the right share in the slots where they start and stop."""
    count = days * SLOTS_PER_DAY
    edges = np.clip(np.concatenate([start_h, start_h + hours]) * SLOTS_PER_HOUR, 0, count)
    power_kw = np.broadcast_to(power_kw, len(start_h))
    jumps_kw = np.concatenate([power_kw, -power_kw])
    slot, late = edges.astype(np.intp), edges % 1
    changes = np.bincount(slot, jumps_kw * (1 - late), count + 2)
    changes = changes + np.bincount(slot + 1, jumps_kw * late, count + 2)
    return np.cumsum(changes[:count])


def wander(rng: Generator, count: int, memory: float) -> Floats:
    """Unit-variance noise that stays alike for about ``memory`` values."""
    kept = np.exp(-1 / memory)
    noise = rng.standard_normal(count + 1)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], noise[1:], zi=noise[:1] * kept)[0]


def slow_wander(rng: Generator, days: int, memory_h: float) -> Floats:
    hourly = wander(rng, 24 * days + 1, memory_h)
    return np.interp(np.arange(days * SLOTS_PER_DAY) / SLOTS_PER_HOUR, np.arange(len(hourly)), hourly)


def cycling(duty: Floats, cycles_per_slot: Floats) -> Floats:
    """The share of each slot for which a thermostat has its load switched on."""
    phase = np.cumsum(cycles_per_slot)

    def on_until(phase: Floats) -> Floats:
        whole = np.floor(phase)
        return whole * duty + np.minimum(phase - whole, duty)

    return (on_until(phase) - on_until(phase - cycles_per_slot)) / cycles_per_slot


def times_of_use(rng: Generator, days: int, per_day: float, mean_h: float, spread_h: float) -> Floats:
    count = rng.poisson(per_day * days)
    return 24 * rng.integers(days, size=count) + rng.normal(mean_h, spread_h, count)
