"""The random signals from which simulated loads are built.

A series holds the mean of each five-minute slot, starting at a local midnight. Times are in hours from
that midnight, so 7:30 on the second day is 31.5.
"""

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from wattshed_models.core.state import Floats
from wattshed_models.ev.window import SLOTS_PER_HOUR

SLOTS_PER_DAY = 24 * SLOTS_PER_HOUR


def log_uniform(rng: Generator, low: float, high: float, size: int | None = None) -> Floats:
    """Draw from ``low`` to ``high`` so that the logarithm is uniform."""
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def pulses(days: int, starts_h: Floats, durations_h: Floats | float, height: Floats | float = 1.0) -> Floats:
    """The sum of rectangular pulses. A slot that a pulse partly covers gets that share of its height.

    >>> pulses(1, starts_h=np.array([0.125]), durations_h=0.125, height=2.0)[:4].tolist()
    [0.0, 1.0, 2.0, 0.0]
    """
    slot_count = days * SLOTS_PER_DAY
    edges = np.clip(np.concatenate([starts_h, starts_h + durations_h]) * SLOTS_PER_HOUR, 0, slot_count)
    heights = np.broadcast_to(height, len(starts_h))
    jumps = np.concatenate([heights, -heights])
    # The series is the running sum of a jump up at each pulse's start and a jump down at its end. A jump that
    # falls part of the way through a slot is shared between that slot and the next.
    edge_slots, share_of_slot_passed = edges.astype(np.intp), edges % 1
    own_slot = np.bincount(edge_slots, jumps * (1 - share_of_slot_passed), minlength=slot_count + 2)
    next_slot = np.bincount(edge_slots + 1, jumps * share_of_slot_passed, minlength=slot_count + 2)
    return np.cumsum((own_slot + next_slot)[:slot_count])


def correlated_noise(rng: Generator, count: int, correlation_steps: float) -> Floats:
    """First-order autoregressive noise of unit variance. Its correlation falls to 1/e over these steps."""
    coefficient = np.exp(-1 / correlation_steps)
    white = rng.standard_normal(count + 1)
    noise, _ = lfilter(
        [np.sqrt(1 - coefficient**2)], [1, -coefficient], white[1:], zi=white[:1] * coefficient
    )
    return noise


def slow_noise(rng: Generator, days: int, correlation_h: float) -> Floats:
    """``correlated_noise`` that is drawn by the hour and interpolated to slots."""
    hourly = correlated_noise(rng, 24 * days + 1, correlation_steps=correlation_h)
    slot_hours = np.arange(days * SLOTS_PER_DAY) / SLOTS_PER_HOUR
    return np.interp(slot_hours, np.arange(len(hourly)), hourly)


def cycling(duty: Floats, cycles_per_slot: Floats) -> Floats:
    """The share of each slot for which a thermostat has its load on, given its duty cycle and frequency."""
    end_phase = np.cumsum(cycles_per_slot)

    def cycles_on_by(phase: Floats) -> Floats:
        whole_cycles = np.floor(phase)
        return whole_cycles * duty + np.minimum(phase - whole_cycles, duty)

    return (cycles_on_by(end_phase) - cycles_on_by(end_phase - cycles_per_slot)) / cycles_per_slot


def start_times_h(rng: Generator, days: int, *, per_day: float, mean_h: float, spread_h: float) -> Floats:
    """A Poisson number of times, on random days, with a normally distributed time of day."""
    count = rng.poisson(per_day * days)
    return 24 * rng.integers(days, size=count) + rng.normal(mean_h, spread_h, count)


def values_at(series: Floats, times_h: Floats) -> Floats:
    """The value of the slot that holds each time, or of the nearest slot if it is outside the series."""
    return series[np.clip(times_h * SLOTS_PER_HOUR, 0, len(series) - 1).astype(np.intp)]
