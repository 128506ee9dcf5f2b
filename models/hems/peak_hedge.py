"""How a battery guards a demand charge against peaks that no forecast of the mean will show.

Both answers come from replaying the last four weeks: which import cap is worth holding from now to
the end of the month, and how much charge holding it has needed at each time of day.
"""

from functools import lru_cache

import numpy as np

from models.hems.meter_memory import SLOTS_A_DAY
from models.messages.devices import Battery
from models.state import Floats

#: The cap is the one that has this chance of lasting the month.
CHANCE_OF_HOLDING = 0.3
#: The share of the battery that is likely to be there when a peak comes.
READY_SHARE = 0.8
#: Layers of charge kept in hand: what this quantile of days needed to hold this share of the cap,
#: and what a kWh of the layer is worth each hour, as a share of the price of a kW.
LAYERS = ((0.85, 1.0, 0.04), (1.0, 1.0, 0.008), (1.0, 0.5, 0.001))
#: Peaks come a little earlier or later than they did before.
SMEAR_SLOTS = 2
_CANDIDATE_CAPS = 32
_HOURS = 24 / SLOTS_A_DAY


class PeakHedge:
    def __init__(self, history_kw: Floats, battery: Battery, is_charged: np.ndarray) -> None:
        """``is_charged`` marks the half hours of the UTC day that the demand charge counts."""
        whole_days = history_kw[np.isnan(history_kw).mean(axis=1) < 0.25]
        self.days = len(whole_days)
        self._battery = battery
        self._net_kw = np.where(is_charged, np.nan_to_num(whole_days), -np.inf).ravel()
        self._daily_caps_kw = self._lowest_caps_kw() if self.days else np.zeros(1)
        self.layers_kwh = lru_cache(maxsize=2)(self._layers_kwh)

    def _needed_kwh(self, caps_kw: Floats) -> Floats:
        """For each cap, day and half hour: the charge needed at its start to hold the cap from then on."""
        battery, efficiency = self._battery, self._battery.one_way_efficiency
        over_kw = np.clip(self._net_kw - caps_kw[:, None], -battery.power_kw, battery.power_kw)
        spent_kwh = np.where(over_kw > 0, over_kw / efficiency, over_kw * efficiency) * _HOURS
        total_kwh = np.cumsum(spent_kwh, axis=1)
        worst_kwh = np.maximum.accumulate(total_kwh[:, ::-1], axis=1)[:, ::-1]
        return np.maximum(worst_kwh - total_kwh + spent_kwh, 0.0).reshape(len(caps_kw), -1, SLOTS_A_DAY)

    def _lowest_caps_kw(self) -> Floats:
        battery = self._battery
        peaks_kw = np.maximum(self._net_kw.reshape(-1, SLOTS_A_DAY).max(axis=1), 0.0)
        caps_kw = np.linspace(0.0, peaks_kw.max(), _CANDIDATE_CAPS)
        ready_kwh = READY_SHARE * (battery.capacity_kwh - battery.reserve_kwh)
        is_held = self._needed_kwh(caps_kw).max(axis=2) <= ready_kwh
        return np.maximum(np.minimum(caps_kw[is_held.argmax(axis=0)], peaks_kw), peaks_kw - battery.power_kw)

    def cap_kw(self, days_left: int, top_days: int) -> float:
        """Holding import under this would be wasted effort, as the month is likely to pass it anyway."""
        return float(np.quantile(self._daily_caps_kw, CHANCE_OF_HOLDING ** (top_days / max(days_left, 1))))

    def _layers_kwh(self, cap_kw: float) -> Floats:
        """Each layer's top above the reserve, by half hour of the UTC day."""
        usable_kwh = self._battery.capacity_kwh - self._battery.reserve_kwh
        if self.days < 3:
            return np.outer(np.linspace(0.2, 0.6, len(LAYERS)), np.full(SLOTS_A_DAY, usable_kwh))
        needed_kwh = self._needed_kwh(cap_kw * np.array([share for _, share, _ in LAYERS]))
        shifts = range(-SMEAR_SLOTS, SMEAR_SLOTS + 1)
        smeared_kwh = np.sort(
            np.max([np.roll(needed_kwh, shift, axis=2) for shift in shifts], axis=0), axis=1
        )
        ranks = [round(quantile * (self.days - 1)) for quantile, _, _ in LAYERS]
        return smeared_kwh[np.arange(len(LAYERS)), ranks]
