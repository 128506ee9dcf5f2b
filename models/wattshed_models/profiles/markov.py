"""A two-state Markov chain for a switched load, such as a water heater or an air conditioner.

Mohseni, Rutovitz, Smith and McCoy (2023, section 3.5.1) multiply the mean load by the probability of
being on. The mean already includes that probability, so their product loses energy. Here the probability
multiplies the load while on, so the chain's expected day equals the measured mean day::

    expected kWh = P(on) * kWh while on + (1 - P(on)) * kWh while off
"""

from dataclasses import dataclass

import numpy as np

from wattshed_models.core.nan_stats import column_moments
from wattshed_models.core.state import Floats

#: An hour with more energy than this is on, and any other is on standby. It is our own figure.
ON_THRESHOLD_KWH = 0.05
_OFF, _ON = 0, 1
# Values at or below these are treated as zero, so that they are never used as divisors.
_MIN_ON_PROBABILITY = 1e-9
_MIN_MIXING = 1e-12


@dataclass(frozen=True, eq=False)
class SwitchChain:
    """An on/off chain. Each field has a value for each of the 24 clock hours."""

    #: The probability of being on in an hour, given that the load was off, or on, in the hour before.
    on_after_off: Floats
    on_after_on: Floats
    #: The steady-state probability of being on.
    on_chance: Floats
    #: The energy of an hour in each state.
    on_kwh: Floats
    off_kwh: Floats

    @property
    def expected_kwh(self) -> Floats:
        return self.on_chance * self.on_kwh + (1 - self.on_chance) * self.off_kwh

    def sample_kwh(self, days: int, rng: np.random.Generator) -> Floats:
        """Simulate consecutive days of one appliance, with a row for each day."""
        states = np.zeros((days, 24), dtype=bool)
        is_on = rng.random() < self.on_chance[-1]
        for (day, hour), uniform in np.ndenumerate(rng.random((days, 24))):
            on_probability = self.on_after_on[hour] if is_on else self.on_after_off[hour]
            is_on = uniform < on_probability
            states[day, hour] = is_on
        return np.where(states, self.on_kwh, self.off_kwh)


def fit_chain(kwh: Floats, follows_previous: np.ndarray) -> SwitchChain:
    """Fit a chain to a table of day by clock hour, in which unmeasured hours are NaN.

    ``follows_previous`` marks each row that is the same appliance's next day after the row above it. Only
    those rows give a transition across midnight.
    """
    states = np.where(np.isnan(kwh), np.nan, kwh > ON_THRESHOLD_KWH)
    previous_states = np.roll(states, 1)  # Rolls the flattened table, so hour 0 follows the previous row.
    previous_states[~follows_previous, 0] = np.nan
    previous_states[0, 0] = np.nan
    share_on = column_moments(states).mean

    def on_probability_after(state: int) -> Floats:
        after_state = column_moments(np.where(previous_states == state, states, np.nan))
        return np.where(after_state.known_count > 0, after_state.mean, share_on)

    on_after_off = on_probability_after(_OFF)
    on_after_on = on_probability_after(_ON)
    on_probability = _steady_state(on_after_off, on_after_on, fallback_at_midnight=share_on[-1])

    # Gaps make the steady state differ a little from the measured share. So the energy while on is not
    # averaged from the data. It is set so that the chain's expected energy equals the measured mean.
    mean_kwh = column_moments(kwh).mean
    off_kwh = column_moments(np.where(states == _OFF, kwh, np.nan)).mean
    is_ever_on = on_probability > _MIN_ON_PROBABILITY
    on_kwh = (mean_kwh - (1 - on_probability) * off_kwh) / np.where(is_ever_on, on_probability, 1.0)
    return SwitchChain(
        on_after_off=on_after_off,
        on_after_on=on_after_on,
        on_chance=on_probability,
        on_kwh=np.where(is_ever_on, on_kwh, mean_kwh),
        off_kwh=np.where(is_ever_on, off_kwh, mean_kwh),
    )


def _steady_state(on_after_off: Floats, on_after_on: Floats, fallback_at_midnight: float) -> Floats:
    """The probability of being on in each hour, such that one day repeats the last.

    A chain that never switches has no unique answer, and starts from ``fallback_at_midnight``.
    """

    def propagate(probability: float) -> list[float]:
        by_hour = []
        for after_off, after_on in zip(on_after_off, on_after_on, strict=True):
            probability = after_off + probability * (after_on - after_off)
            by_hour.append(probability)
        return by_hour

    # The probability at the day's end is linear in the probability p at its start:
    #     end = end_if_started_off + p * (end_if_started_on - end_if_started_off)
    # Setting end = p gives p = end_if_started_off / mixing.
    end_if_started_off = propagate(0.0)[-1]
    end_if_started_on = propagate(1.0)[-1]
    mixing = 1 - (end_if_started_on - end_if_started_off)
    at_midnight = end_if_started_off / mixing if mixing > _MIN_MIXING else fallback_at_midnight
    return np.array(propagate(at_midnight))
