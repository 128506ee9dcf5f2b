"""Rules for a battery, found by rehearsing today and tomorrow against each of the last four weeks' days.

A plan on the mean forecast cannot see the one evening in twenty that sets the month's peak. Here
dynamic programming runs backwards over the battery's charge and the month's peak. Each past day keeps
its own cost to go, so a long hot evening stays long; but all days must share each decision, so none
is made with knowledge of the future. The result, for each half hour, is a cap on import, a level to
charge up to, and a level to cover the load down to.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wattshed_common.messages.devices import Battery
from wattshed_models.core.state import Floats

_CHARGE_LEVELS, _PEAK_LEVELS = 11, 14
_HOURS = 0.5
#: The share of the battery likely to be there when a later day's peak comes.
_READY_SHARE = 0.9
#: A later day's peak is uncertain by this share of the typical one, and by this much more.
_SPREAD_SHARE, _SPREAD_KW = 0.1, 0.12
_TIE = 1e-5


@dataclass(frozen=True, eq=False)
class Setting:
    """What is known in advance, with a value for each half hour from a local midnight."""

    import_per_kwh: Floats
    export_per_kwh: Floats
    #: Not money: it settles which of equally cheap half hours to charge in.
    nudge_per_kwh: Floats
    #: Whether the demand charge counts it.
    is_charged: np.ndarray
    #: For each month, by its first half hour: the price of a kW, and how many more peaks it will see.
    months: dict[int, tuple[float, float]]


class Rule(NamedTuple):
    """Levels are kWh above the reserve."""

    cap_kw: float
    charge_to_kwh: float
    cover_to_kwh: float
    value_per_kwh: float


class Rehearsal:
    def __init__(self, days_kw: Floats, battery: Battery, setting: Setting) -> None:
        """``days_kw`` is net load, a row for each past day from its midnight."""
        self._battery, self._setting = battery, setting
        self._usable_kwh = battery.capacity_kwh - battery.reserve_kwh
        self._charges_kwh = np.linspace(0.0, self._usable_kwh, _CHARGE_LEVELS, dtype=np.float32)
        peak_count = _PEAK_LEVELS if setting.is_charged.any() else 1
        self._peaks_kw = np.linspace(0.0, max(float(days_kw.max()), 1.0), peak_count, dtype=np.float32)
        count = len(setting.import_per_kwh)
        self._levels_kwh = np.empty((count, 2, peak_count), np.float32)
        #: By half hour, charge and cap: the mean cost to go of holding that cap.
        self._costs = np.empty((count, _CHARGE_LEVELS, peak_count), np.float32)
        self._rehearse(days_kw)

    def rule(self, slot: int, stored_kwh: float, peak_kw: float) -> Rule:
        """For a half hour that starts with this charge above the reserve, and this peak incurred."""
        position = min(max(stored_kwh / self._usable_kwh, 0.0), 1.0 - 1e-9) * (_CHARGE_LEVELS - 1)
        lower, upper = self._costs[slot, int(position) : int(position) + 2]
        cap_kw, column = np.inf, 0
        if len(self._peaks_kw) > 1:
            spacing_kw, last = float(self._peaks_kw[1]), len(self._peaks_kw) - 1
            costs = (lower + (upper - lower) * (position % 1)).tolist()
            column, share = min(int(peak_kw / spacing_kw), last), peak_kw / spacing_kw % 1
            cap_kw, higher = peak_kw, costs[column + 1 :]
            if higher and min(higher) < costs[column] + share * (higher[0] - costs[column]) - _TIE:
                column += 1 + higher.index(min(higher))
                cap_kw = column * spacing_kw
            elif higher:
                column += share > 0.5
        charge_to_kwh, cover_to_kwh = self._levels_kwh[slot, :, column].tolist()
        value_per_kwh = float(lower[column] - upper[column]) / float(self._charges_kwh[1])
        return Rule(cap_kw, charge_to_kwh, cover_to_kwh, value_per_kwh)

    def levels_kwh(self, slots: np.ndarray, cap_kw: float) -> Floats:
        """A row of levels to charge up to and a row to cover the load down to, under one cap."""
        return self._levels_kwh[slots, :, np.abs(self._peaks_kw - cap_kw).argmin()].T.astype(np.float64)

    def _rehearse(self, days_kw: Floats) -> None:
        setting, slots_a_day = self._setting, days_kw.shape[1]
        loads_kw = days_kw.astype(np.float32)
        peak_costs = self._peak_costs(days_kw)
        left_over = 0.6 * float(setting.import_per_kwh.min()) * self._charges_kwh[:, None]
        to_go: Floats = np.zeros((len(days_kw), 1, 1), np.float32) + (peak_costs.pop() - left_over).astype(
            np.float32
        )
        for slot in reversed(range(len(setting.import_per_kwh))):
            load_kw = np.roll(loads_kw[:, slot % slots_a_day], -(slot // slots_a_day))
            held = self._holding_each_cap(slot, load_kw[:, None, None], to_go)
            self._costs[slot] = costs = held.mean(axis=0)
            to_go = held if costs.shape[1] == 1 else held.reshape(len(held), -1)[:, _best_from(costs)]
            if slot and slot in setting.months:
                to_go = to_go[:, :, :1] + peak_costs.pop()

    def _holding_each_cap(self, slot: int, load_kw: Floats, to_go: Floats) -> Floats:
        """By day, charge and cap: the cost from this half hour's start, under the best levels."""
        battery, setting, charges_kwh = self._battery, self._setting, self._charges_kwh[:, None]
        efficiency, wear = battery.one_way_efficiency, battery.wear_cost_per_kwh
        buying, selling = float(setting.import_per_kwh[slot]), float(setting.export_per_kwh[slot])
        nudge, mean_to_go = float(setting.nudge_per_kwh[slot]), to_go.mean(axis=0)
        prices = np.array([(buying + nudge) / efficiency, (buying - wear) * efficiency], np.float32) + _TIE
        best = (mean_to_go + prices[:, None, None] * charges_kwh).argmin(axis=1)
        charge_to_kwh, cover_to_kwh = self._levels_kwh[slot] = self._charges_kwh[best]

        short_kw = np.maximum(charge_to_kwh - charges_kwh, 0) / (efficiency * _HOURS)
        draw_kw = short_kw - np.maximum(charges_kwh - cover_to_kwh, 0) * (efficiency / _HOURS)
        if setting.is_charged[slot]:
            draw_kw = np.minimum(draw_kw, self._peaks_kw - load_kw)
        most_kw = np.minimum((self._usable_kwh - charges_kwh) / (efficiency * _HOURS), battery.power_kw)
        least_kw = np.maximum(-charges_kwh * (efficiency / _HOURS), -battery.power_kw)
        draw_kw = np.minimum(np.maximum(np.maximum(draw_kw, -load_kw), least_kw), most_kw)
        grid_kw, giving_kw = load_kw + draw_kw, np.minimum(draw_kw, 0)
        import_kw, taking_kw = np.maximum(grid_kw, 0), draw_kw - giving_kw
        cost = (buying - selling) * import_kw + selling * grid_kw - wear * giving_kw
        cost += nudge * np.minimum(taking_kw, import_kw)
        after_kwh = charges_kwh + taking_kw * (efficiency * _HOURS) + giving_kw * (_HOURS / efficiency)
        peak_kw = np.maximum(self._peaks_kw, grid_kw) if setting.is_charged[slot] else None
        return cost * _HOURS + self._between(to_go, after_kwh, peak_kw)

    def _between(self, table: Floats, charge_kwh: Floats, peak_kw: Floats | None) -> Floats:
        """Each day's table, read between its levels. With no peak given, each column is its own."""
        days, rows, columns = table.shape
        position = charge_kwh / self._charges_kwh[1]
        row = np.minimum(position.astype(np.int32), rows - 2)
        up = position - row.astype(np.float32)
        index = (row + rows * np.arange(days, dtype=np.int32)[:, None, None]) * columns
        flat = np.ascontiguousarray(table).ravel()

        def along_charge(index: np.ndarray) -> Floats:
            lower = flat.take(index)
            return lower + up * (flat.take(index + columns) - lower)

        if peak_kw is None:
            return along_charge(index + np.arange(columns))
        position = peak_kw / self._peaks_kw[1]
        column = np.minimum(position.astype(np.int32), columns - 2)
        index = (index + column).astype(np.intp)
        left = along_charge(index)
        return left + (position - column.astype(np.float32)) * (along_charge(index + 1) - left)

    def _peak_costs(self, days_kw: Floats) -> list[Floats]:
        """For each month, what ending on each peak costs: a kW matters if no later day passes it."""
        if len(self._peaks_kw) == 1:
            return [np.zeros(1, np.float32) for _ in self._setting.months]
        usual_kw, spacing_kw = self._lowest_caps_kw(days_kw), float(self._peaks_kw[1])
        margin = (self._peaks_kw[1:, None] - spacing_kw / 2 - usual_kw) / (
            _SPREAD_KW + _SPREAD_SHARE * usual_kw.mean()
        )
        chance_of_lasting = (0.5 + 0.5 * np.tanh(margin / 2)).mean(axis=1)
        return [
            np.cumsum(
                [0.0, *(per_kw * spacing_kw * (0.01 + 0.99 * chance_of_lasting**later_peaks))],
                dtype=np.float32,
            )
            for per_kw, later_peaks in self._setting.months.values()
        ]

    def _lowest_caps_kw(self, days_kw: Floats) -> Floats:
        """The cap that the battery could have held on each past day."""
        power_kw, efficiency, slots_a_day = (
            self._battery.power_kw,
            self._battery.one_way_efficiency,
            days_kw.shape[1],
        )
        is_charged = self._setting.is_charged[:slots_a_day] | self._setting.is_charged[-slots_a_day:]
        counted_kw = np.where(is_charged, days_kw, -power_kw)
        caps_kw = np.linspace(0.0, self._peaks_kw[-1], 3 * _PEAK_LEVELS)
        over_kw = np.clip(counted_kw.ravel() - caps_kw[:, None], -power_kw, power_kw)
        spent_kwh = (
            np.cumsum(np.where(over_kw > 0, over_kw / efficiency, over_kw * efficiency), axis=1) * _HOURS
        )
        depth_kwh = spent_kwh - np.minimum(np.minimum.accumulate(spent_kwh, axis=1), 0.0)
        is_held = (
            depth_kwh.reshape(len(caps_kw), *days_kw.shape).max(axis=2) <= _READY_SHARE * self._usable_kwh
        )
        return np.maximum(caps_kw[is_held.argmax(axis=0)], counted_kw.max(axis=1) - power_kw)


def _best_from(costs: Floats) -> np.ndarray:
    """For each charge and peak, the flat index of the cheapest cap at or above that peak."""
    cheapest = np.minimum.accumulate(costs[:, ::-1], axis=1)[:, ::-1]
    candidates = np.where(costs <= cheapest, np.arange(costs.size).reshape(costs.shape), costs.size)
    return np.minimum.accumulate(candidates[:, ::-1], axis=1)[:, ::-1]
