"""The two-state Markov layer for a switched load, such as a water heater or an air conditioner.

Mohseni, Rutovitz, Smith and McCoy (2023, section 3.5.1) multiply the mean load by the chance of
being on. The mean already holds that chance, so their product loses energy. Here the chance
multiplies the load while on, and the chain's expected day is the mean day exactly.
"""

from dataclasses import dataclass

import numpy as np

from wattshed_models.core.state import Floats
from wattshed_models.profiles.monthly import column_moments

#: An hour with more than this is on; the rest is standby.
ON_KWH = 0.05


@dataclass(frozen=True, eq=False)
class SwitchChain:
    """24 values each, by clock hour."""

    #: The chance of being on in the hour, given the state in the hour before.
    on_after_off: Floats
    on_after_on: Floats
    #: The chance of being on, once the chain has forgotten where it began.
    on_chance: Floats
    on_kwh: Floats
    off_kwh: Floats

    @property
    def expected_kwh(self) -> Floats:
        return self.on_chance * self.on_kwh + (1 - self.on_chance) * self.off_kwh

    def sample_kwh(self, days: int, rng: np.random.Generator) -> Floats:
        """Consecutive days of one appliance, a row each."""
        states = np.zeros((days, 24), dtype=bool)
        is_on = rng.random() < self.on_chance[-1]
        for (day, hour), draw in np.ndenumerate(rng.random((days, 24))):
            is_on = states[day, hour] = draw < (self.on_after_on if is_on else self.on_after_off)[hour]
        return np.where(states, self.on_kwh, self.off_kwh)


def fit_chain(kwh: Floats, follows: np.ndarray, on_kwh: float = ON_KWH) -> SwitchChain:
    """From days by clock hours. ``follows`` marks the rows that are the day after the row before."""
    states = np.where(np.isnan(kwh), np.nan, kwh > on_kwh)
    before = np.roll(states, 1)
    before[~follows, 0] = before[0, 0] = np.nan
    _, share_on, _ = column_moments(states)

    def on_after(state: int) -> Floats:
        count, chance, _ = column_moments(np.where(before == state, states, np.nan))
        return np.where(count > 0, chance, share_on)

    on_after_off, on_after_on = on_after(0), on_after(1)
    on_chance = _settled_chances(on_after_off, on_after_on, share_on[-1])
    _, mean_kwh, _ = column_moments(kwh)
    _, off_kwh, _ = column_moments(np.where(states == 0, kwh, np.nan))
    # Gaps leave the chain's chance a little off the measured share. The level takes up the difference.
    is_ever_on = on_chance > 1e-9
    level_kwh = (mean_kwh - (1 - on_chance) * off_kwh) / np.where(is_ever_on, on_chance, 1.0)
    return SwitchChain(
        on_after_off,
        on_after_on,
        on_chance,
        np.where(is_ever_on, level_kwh, mean_kwh),
        np.where(is_ever_on, off_kwh, mean_kwh),
    )


def _settled_chances(on_after_off: Floats, on_after_on: Floats, if_never_switched: float) -> Floats:
    def through_the_day(chance: float) -> list[float]:
        return [
            chance := after_off + chance * (after_on - after_off)
            for after_off, after_on in zip(on_after_off, on_after_on, strict=True)
        ]

    # A day maps the chance at its start to that at its end linearly; find the fixed point.
    from_off, from_on = through_the_day(0.0)[-1], through_the_day(1.0)[-1]
    forgotten = 1 - (from_on - from_off)
    return np.array(through_the_day(from_off / forgotten if forgotten > 1e-12 else if_never_switched))
