"""Find a battery's import cap and charge levels by dynamic programming over the site's recent days.

A plan on the mean forecast misses the one evening in twenty that sets the month's demand charge. Here
each of the last four weeks' days is a scenario for today and tomorrow. The recursion runs backwards in half
hours, over two states: the battery's charge, and the month's peak so far. Each scenario keeps its own
cost-to-go (the cost from a given time and state to the end), which preserves runs of high load, such as a
long hot evening. All scenarios share each decision, so that none is made with knowledge of the future.

The result for each half hour is a ``BatteryRule``. The method and its constants are our own.

Throughout, a charge is in kWh above the battery's reserve, and a slot is a half hour counted from today's
midnight. The axes of a table are the scenario, the charge, and the peak or cap. Tables are float32 for speed.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from wattshed_common.control.physics import drawn_from_stored, stored_from_drawn
from wattshed_common.messages.devices import Battery
from wattshed_models.core.state import Floats

#: How many values of the charge, and of the peak, the tables hold. The work is proportional to both.
_CHARGE_LEVELS = 11
_PEAK_LEVELS = 14
_SLOT_HOURS = 0.5
#: Charge left after tomorrow is worth this share of the lowest import price.
_FINAL_VALUE_SHARE = 0.6
#: The share of the battery that is taken to be charged when a later day's peak comes.
_READY_SHARE = 0.9
#: A later day's peak is uncertain by this share of the typical peak, plus this many kW.
_PEAK_SPREAD_SHARE = 0.1
_PEAK_SPREAD_KW = 0.12
#: Even a peak that will almost surely be exceeded later in the month is costed at this share of the demand
#: price.
_MIN_PEAK_WEIGHT = 0.01
#: Costs, in dollars, that are closer than this are equal.
_COST_TOLERANCE = 1e-5
#: Just under full, so that interpolation always has a table row above the charge.
_MAX_CHARGE_SHARE = 1.0 - 1e-9
#: This many import caps are tried, to find the lowest that the battery could have held on each past day.
_CANDIDATE_CAPS = 3 * _PEAK_LEVELS


class PeakPrice(NamedTuple):
    """The demand charge of one month."""

    per_kw: float
    #: How many more daily peaks the month will see, any of which may exceed today's peak.
    later_peaks: float


@dataclass(frozen=True, eq=False)
class SlotPrices:
    """The tariff over today and tomorrow. Each array has a value for each slot."""

    import_per_kwh: Floats
    export_per_kwh: Floats
    #: A tiny cost, never billed, that decides which of equally cheap slots to charge in.
    tie_break_per_kwh: Floats
    is_in_demand_window: np.ndarray
    #: For each month that the two days touch, by its first slot.
    peak_prices: dict[int, PeakPrice]


class BatteryRule(NamedTuple):
    """What the battery should do in one slot. It always stores any surplus."""

    #: Discharge as needed to hold import under this.
    cap_kw: float
    #: Buy from the grid while the charge is under this.
    charge_to_kwh: float
    #: Cover the load while the charge is over this.
    cover_to_kwh: float
    #: The dollars that one more stored kWh would save.
    value_per_kwh: float


class BatteryDynamicProgramme:
    """The solved tables of costs and levels, from which ``rule`` reads each slot's rule.

    The constructor solves the programme. ``days_kw`` is the net load by slot, with a row for each past day.
    """

    def __init__(self, days_kw: Floats, battery: Battery, prices: SlotPrices) -> None:
        self._battery = battery
        self._prices = prices
        self._usable_kwh = battery.capacity_kwh - battery.reserve_kwh
        self._charges_kwh = np.linspace(0.0, self._usable_kwh, _CHARGE_LEVELS, dtype=np.float32)
        peak_count = _PEAK_LEVELS if prices.is_in_demand_window.any() else 1
        self._peaks_kw = np.linspace(0.0, max(float(days_kw.max()), 1.0), peak_count, dtype=np.float32)
        slot_count = len(prices.import_per_kwh)
        #: By slot: the level to charge to and the level to cover the load to, each for every cap.
        self._levels_kwh = np.empty((slot_count, 2, peak_count), np.float32)
        #: By slot, charge and cap: the scenarios' mean cost-to-go if that cap is held.
        self._costs = np.empty((slot_count, _CHARGE_LEVELS, peak_count), np.float32)
        self._solve(days_kw)

    def rule(self, slot: int, charge_kwh: float, peak_kw: float) -> BatteryRule:
        """The rule for a slot that starts with this charge, and with this peak already incurred."""
        charge_share = min(max(charge_kwh / self._usable_kwh, 0.0), _MAX_CHARGE_SHARE)
        position = charge_share * (_CHARGE_LEVELS - 1)
        costs_below, costs_above = self._costs[slot, int(position) : int(position) + 2]
        cap_kw, column = np.inf, 0
        if len(self._peaks_kw) > 1:
            costs = costs_below + (costs_above - costs_below) * (position % 1)
            cap_kw, column = self._cheapest_cap(costs.tolist(), peak_kw)
        charge_to_kwh, cover_to_kwh = self._levels_kwh[slot, :, column].tolist()
        value_per_kwh = float(costs_below[column] - costs_above[column]) / float(self._charges_kwh[1])
        return BatteryRule(cap_kw, charge_to_kwh, cover_to_kwh, value_per_kwh)

    def _cheapest_cap(self, costs: list[float], peak_kw: float) -> tuple[float, int]:
        """The cheapest cap that is no lower than the peak incurred, and the nearest column of the tables."""
        spacing_kw = float(self._peaks_kw[1])
        column = min(int(peak_kw / spacing_kw), len(costs) - 1)
        higher_costs = costs[column + 1 :]
        if not higher_costs:
            return peak_kw, column
        share_to_next = peak_kw / spacing_kw % 1
        cost_at_peak = costs[column] + share_to_next * (higher_costs[0] - costs[column])
        if min(higher_costs) < cost_at_peak - _COST_TOLERANCE:
            column += 1 + higher_costs.index(min(higher_costs))
            return column * spacing_kw, column
        return peak_kw, column + 1 if share_to_next > 0.5 else column

    def levels_kwh(self, slots: np.ndarray, cap_kw: float) -> Floats:
        """For these slots under one cap: a row of levels to charge to, and a row to cover the load to."""
        column = np.abs(self._peaks_kw - cap_kw).argmin()
        return self._levels_kwh[slots, :, column].T.astype(np.float64)

    def _solve(self, days_kw: Floats) -> None:
        prices = self._prices
        day_count, slots_per_day = days_kw.shape
        loads_kw = days_kw.astype(np.float32)
        month_end_costs = self._month_end_costs(days_kw)
        final_value = _FINAL_VALUE_SHARE * float(prices.import_per_kwh.min()) * self._charges_kwh[:, None]
        final_cost = (month_end_costs.pop() - final_value).astype(np.float32)
        cost_to_go: Floats = np.zeros((day_count, 1, 1), np.float32) + final_cost

        for slot in reversed(range(len(prices.import_per_kwh))):
            # A scenario's tomorrow is the day that followed it.
            days_ahead, slot_of_day = divmod(slot, slots_per_day)
            load_kw = np.roll(loads_kw[:, slot_of_day], -days_ahead)
            cost_by_cap = self._cost_by_cap(slot, load_kw[:, None, None], cost_to_go)
            mean_costs = cost_by_cap.mean(axis=0)
            self._costs[slot] = mean_costs
            if len(self._peaks_kw) == 1:
                cost_to_go = cost_by_cap
            else:
                cost_to_go = cost_by_cap.reshape(day_count, -1)[:, _cheapest_cap_indices(mean_costs)]
            if slot and slot in prices.peak_prices:
                # A month starts here with no peak, and the previous month's demand charge is added.
                cost_to_go = cost_to_go[:, :, :1] + month_end_costs.pop()

    def _cost_by_cap(self, slot: int, load_kw: Floats, cost_to_go: Floats) -> Floats:
        """Choose the slot's levels, and give the cost from its start for each scenario, charge and cap."""
        prices, battery = self._prices, self._battery
        efficiency, wear_per_kwh = battery.one_way_efficiency, battery.wear_cost_per_kwh
        import_per_kwh = float(prices.import_per_kwh[slot])
        export_per_kwh = float(prices.export_per_kwh[slot])
        tie_break_per_kwh = float(prices.tie_break_per_kwh[slot])
        charges_kwh = self._charges_kwh[:, None]

        # Each level minimises mean cost-to-go + price * charge. For the level to charge to, the price is the
        # cost of storing a kWh now. For the level to cover the load to, it is the saving from using a stored
        # kWh now.
        buying_per_kwh = (import_per_kwh + tie_break_per_kwh) / efficiency
        using_per_kwh = (import_per_kwh - wear_per_kwh) * efficiency
        thresholds = np.array([buying_per_kwh, using_per_kwh], np.float32) + _COST_TOLERANCE
        best_levels = (cost_to_go.mean(axis=0) + thresholds[:, None, None] * charges_kwh).argmin(axis=1)
        self._levels_kwh[slot] = self._charges_kwh[best_levels]

        draw_kw = self._draw_kw(slot, load_kw)
        discharging_kw = np.minimum(draw_kw, 0)
        charging_kw = draw_kw - discharging_kw
        grid_kw = load_kw + draw_kw
        import_kw = np.maximum(grid_kw, 0)
        cost_per_hour = (
            (import_per_kwh - export_per_kwh) * import_kw
            + export_per_kwh * grid_kw
            - wear_per_kwh * discharging_kw
        )
        cost_per_hour += tie_break_per_kwh * np.minimum(charging_kw, import_kw)

        end_charge_kwh = (
            charges_kwh
            + charging_kw * stored_from_drawn(_SLOT_HOURS, efficiency)
            - discharging_kw * stored_from_drawn(-_SLOT_HOURS, efficiency)
        )
        end_peak_kw = np.maximum(self._peaks_kw, grid_kw) if prices.is_in_demand_window[slot] else None
        return cost_per_hour * _SLOT_HOURS + self._interpolate(cost_to_go, end_charge_kwh, end_peak_kw)

    def _draw_kw(self, slot: int, load_kw: Floats) -> Floats:
        """The battery's draw under the slot's levels, for each scenario, charge and cap."""
        power_kw, efficiency = self._battery.power_kw, self._battery.one_way_efficiency
        kwh_per_charging_kw = stored_from_drawn(_SLOT_HOURS, efficiency)
        discharging_kw_per_kwh = -drawn_from_stored(-1 / _SLOT_HOURS, efficiency)
        charges_kwh = self._charges_kwh[:, None]
        charge_to_kwh, cover_to_kwh = self._levels_kwh[slot]

        buying_kw = np.maximum(charge_to_kwh - charges_kwh, 0) / kwh_per_charging_kw
        covering_kw = np.maximum(charges_kwh - cover_to_kwh, 0) * discharging_kw_per_kwh
        draw_kw = buying_kw - covering_kw
        if self._prices.is_in_demand_window[slot]:
            draw_kw = np.minimum(draw_kw, self._peaks_kw - load_kw)
        # The battery stores any surplus, and never discharges into the grid.
        draw_kw = np.maximum(draw_kw, -load_kw)
        max_draw_kw = np.minimum((self._usable_kwh - charges_kwh) / kwh_per_charging_kw, power_kw)
        min_draw_kw = np.maximum(-charges_kwh * discharging_kw_per_kwh, -power_kw)
        return np.minimum(np.maximum(draw_kw, min_draw_kw), max_draw_kw)

    def _interpolate(self, table: Floats, charge_kwh: Floats, peak_kw: Floats | None) -> Floats:
        """Read each scenario's table between its grid points. With no ``peak_kw``, the peak is unchanged."""
        day_count, row_count, column_count = table.shape
        # Taking from the flattened table is much quicker than indexing on three axes.
        flat_table = np.ascontiguousarray(table).ravel()
        row_position = charge_kwh / self._charges_kwh[1]
        row = np.minimum(row_position.astype(np.int32), row_count - 2)
        row_share = row_position - row.astype(np.float32)
        first_rows = row_count * np.arange(day_count, dtype=np.int32)[:, None, None]
        row_start = (row + first_rows) * column_count

        def between_rows(index: np.ndarray) -> Floats:
            below = flat_table.take(index)
            return below + row_share * (flat_table.take(index + column_count) - below)

        if peak_kw is None:
            return between_rows(row_start + np.arange(column_count))
        column_position = peak_kw / self._peaks_kw[1]
        column = np.minimum(column_position.astype(np.int32), column_count - 2)
        column_share = column_position - column.astype(np.float32)
        index = (row_start + column).astype(np.intp)
        left = between_rows(index)
        return left + column_share * (between_rows(index + 1) - left)

    def _month_end_costs(self, days_kw: Floats) -> list[Floats]:
        """For each month, the expected demand cost of each value of the peak so far.

        A further kW costs its price only if no later day of the month exceeds it.
        """
        months = self._prices.peak_prices.values()
        if len(self._peaks_kw) == 1:
            return [np.zeros(1, np.float32) for _ in months]
        spacing_kw = float(self._peaks_kw[1])
        daily_peaks_kw = self._lowest_caps_kw(days_kw)
        spread_kw = _PEAK_SPREAD_KW + _PEAK_SPREAD_SHARE * daily_peaks_kw.mean()
        # The chance that one day stays under each level: the past days' peaks, smoothed by a logistic curve.
        score = (self._peaks_kw[1:, None] - spacing_kw / 2 - daily_peaks_kw) / spread_kw
        chance_day_is_lower = (0.5 + 0.5 * np.tanh(score / 2)).mean(axis=1)
        costs = []
        for month in months:
            weights = _MIN_PEAK_WEIGHT + (1 - _MIN_PEAK_WEIGHT) * chance_day_is_lower**month.later_peaks
            costs.append(np.cumsum([0.0, *(month.per_kw * spacing_kw * weights)], dtype=np.float32))
        return costs

    def _lowest_caps_kw(self, days_kw: Floats) -> Floats:
        """For each past day, the lowest cap that the battery could have held."""
        power_kw, efficiency = self._battery.power_kw, self._battery.one_way_efficiency
        slots_per_day = days_kw.shape[1]
        is_in_window = self._prices.is_in_demand_window
        is_counted = is_in_window[:slots_per_day] | is_in_window[-slots_per_day:]
        # Outside the demand window the battery may recharge at full power.
        load_kw = np.where(is_counted, days_kw, -power_kw)

        caps_kw = np.linspace(0.0, self._peaks_kw[-1], _CANDIDATE_CAPS)
        excess_kw = np.clip(load_kw.ravel() - caps_kw[:, None], -power_kw, power_kw)
        spent_kwh = np.cumsum(-stored_from_drawn(-excess_kw, efficiency), axis=1) * _SLOT_HOURS
        # The depth of discharge is what has been spent since the battery was last full.
        depth_kwh = spent_kwh - np.minimum(np.minimum.accumulate(spent_kwh, axis=1), 0.0)
        daily_depth_kwh = depth_kwh.reshape(len(caps_kw), *days_kw.shape).max(axis=2)
        can_hold = daily_depth_kwh <= _READY_SHARE * self._usable_kwh
        lowest_for_energy_kw = caps_kw[can_hold.argmax(axis=0)]
        lowest_for_power_kw = load_kw.max(axis=1) - power_kw
        return np.maximum(lowest_for_energy_kw, lowest_for_power_kw)


def _cheapest_cap_indices(costs: Floats) -> np.ndarray:
    """For each charge and peak, the flat index in ``costs`` of the cheapest cap at or above that peak."""

    def minimum_to_the_right(values: np.ndarray) -> np.ndarray:
        return np.minimum.accumulate(values[:, ::-1], axis=1)[:, ::-1]

    is_cheapest = costs <= minimum_to_the_right(costs)
    indices = np.arange(costs.size).reshape(costs.shape)
    return minimum_to_the_right(np.where(is_cheapest, indices, costs.size))
