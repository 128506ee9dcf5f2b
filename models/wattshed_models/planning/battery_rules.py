"""A site's rehearsed battery rules for today and tomorrow, and the schedule that following them gives."""

from calendar import monthrange

import numpy as np

from wattshed_common.messages.devices import Battery
from wattshed_common.messages.tariff import Tariff
from wattshed_models.core.context import SiteContext
from wattshed_models.core.local_time import HOUR_S, LocalDay
from wattshed_models.core.state import Floats
from wattshed_models.hems.estimation.billing_state import SLOTS_A_DAY, BillingState
from wattshed_models.planning import Problem, Schedule
from wattshed_models.planning.battery_dp import Rehearsal, Rule, Setting
from wattshed_models.planning.stagger import phase_of, stagger_per_kwh
from wattshed_models.planning.tariff_terms import TariffTerms
from wattshed_models.tariffs import PriceBook
from wattshed_models.tariffs.billing import DEMAND_STEP_S

_FEWEST_DAYS = 3
#: Under a charge on the top k days, one day's peak weighs 1/k, but also lifts the level for the rest.
_TOP_DAYS_EXPONENT = 0.5


def rules_day(now_s: int, context: SiteContext) -> LocalDay:
    """Each site keeps yesterday's rules for its own part of the night, so a fleet's work is spread out."""
    return context.calendar.day_at(now_s - int(phase_of(context.site) * 6 * HOUR_S))


class BatteryRules:
    """Made from whole past days and the tariff alone, so that a restart makes the same again."""

    def __init__(
        self, battery: Battery, tariff: Tariff, today: LocalDay, memory: BillingState, context: SiteContext
    ) -> None:
        self._battery, self._today = battery, today
        edges_s = np.arange(today.start_s, context.calendar.day_at(today.end_s).end_s + 1, DEMAND_STEP_S)
        terms = TariffTerms(tariff, context.settings, edges_s, PriceBook())
        grid, demand = terms.grid_part([]), list(terms.demand_terms(whole_months=True))
        #: Which of the tariff's demand charges the caps are for: the dearest.
        self.charge = max(demand, key=lambda each: each[2].per_kw)[0] if demand else None
        is_charged = np.zeros(len(edges_s) - 1, bool)
        firsts = [0, *(np.flatnonzero(np.diff(terms.step_months)) + 1).tolist()]
        months = dict.fromkeys(firsts, (0.0, 0.0))
        for position, day, term in demand:
            if position == self.charge:
                is_charged[term.steps] = True
                later_days = monthrange(day.date.year, day.date.month)[1] - day.date.day
                first = max(first for first in firsts if first <= term.steps[0])
                months[first] = term.per_kw / term.top_days**_TOP_DAYS_EXPONENT, later_days / term.top_days
        #: The rules know only of storing surplus, covering load and charging from the grid.
        self.suit_tariff = (
            not tariff.is_dynamic
            and not any(
                block.per_kwh != rate.per_kwh
                for rate in (*tariff.usage, *tariff.feed_in)
                for block in rate.blocks
            )
            and all(position == self.charge for position, _, _ in demand)
            and np.ptp(grid.export_per_kwh) == 0
            and 0 <= grid.export_per_kwh[0] < grid.import_per_kwh.min()
            and grid.export_per_kwh[0]
            < (grid.import_per_kwh.max() - battery.wear_cost_per_kwh) * battery.round_trip_efficiency
        )
        days_kw = memory.days_kw(today, context.calendar)
        self._rehearsal = None
        if len(days_kw) >= _FEWEST_DAYS and battery.reserve_fraction < 1 and (self.suit_tariff or demand):
            nudge = stagger_per_kwh(context.site, edges_s[:-1] + DEMAND_STEP_S // 2)
            setting = Setting(grid.import_per_kwh, grid.export_per_kwh, nudge, is_charged, months)
            self._rehearsal = Rehearsal(days_kw, battery, setting)
        self._slots = len(is_charged)

    @property
    def is_rehearsed(self) -> bool:
        return self._rehearsal is not None

    def _slots_at(self, times_s: np.ndarray) -> np.ndarray:
        slots = (times_s - self._today.start_s) // DEMAND_STEP_S
        return np.where(slots < self._slots, slots, slots - SLOTS_A_DAY)

    def hedge(self, times_s: np.ndarray, stored_kwh: float, peak_kw: float) -> tuple[float, Floats]:
        """For a plan made by other means: the cap worth holding now, and the two levels that guard it.

        With too little history it keeps a little in hand, and covers the load with the top half.
        """
        battery = self._battery
        if self._rehearsal is None:
            return peak_kw, np.outer(
                [0.2, 0.5], np.full(len(times_s), battery.capacity_kwh - battery.reserve_kwh)
            )
        slots = self._slots_at(times_s)
        cap_kw = self._rehearsal.rule(int(slots[0]), stored_kwh - battery.reserve_kwh, peak_kw).cap_kw
        return cap_kw, self._rehearsal.levels_kwh(slots, cap_kw)

    def follow(self, problem: Problem, middles_s: np.ndarray) -> tuple[Schedule, list[Rule]]:
        """What the rules do if the forecast comes true."""
        assert problem.battery is not None and self._rehearsal is not None
        battery, efficiency, count = self._battery, self._battery.one_way_efficiency, len(middles_s)
        term_of = np.full(count, -1)
        for position, term in enumerate(problem.grid.demand):
            term_of[term.steps] = position
        peaks_kw = [max(term.floor_kw, term.first_day_kw) for term in problem.grid.demand] or [0.0]
        spare_kwh, usable_kwh = (
            problem.battery.stored_kwh - battery.reserve_kwh,
            battery.capacity_kwh - battery.reserve_kwh,
        )
        rules, rows, month = [], [], 0
        steps = zip(
            self._slots_at(middles_s).tolist(),
            problem.hours.tolist(),
            problem.net_load_kw.tolist(),
            term_of.tolist(),
            strict=True,
        )
        for slot, hours, load_kw, term_index in steps:
            month = max(month, term_index)
            rule = self._rehearsal.rule(slot, spare_kwh, peaks_kw[month])
            cap_kw = rule.cap_kw if term_index >= 0 else np.inf
            aim_kwh = (
                max(rule.charge_to_kwh - spare_kwh, 0.0) / efficiency
                - max(spare_kwh - rule.cover_to_kwh, 0.0) * efficiency
            )
            draw_kw = max(
                min(aim_kwh / hours, cap_kw - load_kw),
                -load_kw,
                -battery.power_kw,
                -max(spare_kwh, 0.0) * efficiency / hours,
            )
            draw_kw = min(draw_kw, battery.power_kw, max(usable_kwh - spare_kwh, 0.0) / efficiency / hours)
            spare_kwh += hours * (draw_kw * efficiency if draw_kw > 0 else draw_kw / efficiency)
            if term_index >= 0:
                peaks_kw[month] = max(peaks_kw[month], load_kw + draw_kw)
            rules.append(rule)
            rows.append(
                (
                    load_kw + draw_kw,
                    0.0 - draw_kw,
                    spare_kwh + battery.reserve_kwh,
                    rule.value_per_kwh,
                    cap_kw,
                )
            )
        grid_kw, battery_kw, stored_kwh, values, caps_kw = np.array(rows).T
        schedule = Schedule(grid_kw, battery_kw, stored_kwh, values)
        schedule.curtailed_kw = np.zeros(count if problem.solar else 0)
        schedule.cost = battery.wear_cost_per_kwh * float(np.maximum(battery_kw, 0.0) @ problem.hours)
        problem.grid.report(problem.hours, schedule)
        schedule.demand_cap_kw = caps_kw
        return schedule, rules
