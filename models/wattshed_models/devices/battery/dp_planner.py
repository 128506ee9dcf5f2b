"""The ``Planner`` for a lone battery: it runs the dynamic programme's rules on the forecast.

A rule gives, for one half hour, an import cap, a level to charge up to and a level to discharge down to.
"""

from dataclasses import dataclass

import numpy as np

from wattshed_common.control.physics import drawn_from_stored, stored_from_drawn
from wattshed_common.messages.devices import Battery
from wattshed_models.devices.battery.dynamic_programme import BatteryRule
from wattshed_models.devices.battery.policy import BatteryPolicy
from wattshed_models.devices.battery.terms import BatteryTerms
from wattshed_models.planning import Planner, Problem, Schedule

#: The rules cannot recharge a battery to its reserve, so they are used only if it holds at least this share
#: of the reserve.
_MIN_RESERVE_SHARE = 0.9


@dataclass(frozen=True)
class BatteryDpPlanner:
    """A planner that follows the rules of a solved ``BatteryPolicy``.

    The rules ignore other controllable loads and limits on grid power. A problem that has other loads, or in
    which the rules would breach a limit, goes to ``fallback``.
    """

    policy: BatteryPolicy
    fallback: Planner

    def solve(self, problem: Problem) -> Schedule:
        terms = problem.terms_of(BatteryTerms)
        is_alone = all(device is terms or device.can_curtail for device in problem.devices)
        if is_alone and terms.stored_kwh >= _MIN_RESERVE_SHARE * terms.limits.reserve_kwh:
            schedule = self._follow_rules(problem, terms)
            if not schedule.relaxed:
                return schedule
        return self.fallback.solve(problem)

    def _follow_rules(self, problem: Problem, terms: BatteryTerms) -> Schedule:
        """What the rules do if the forecast comes true."""
        programme, battery = self.policy.programme, terms.limits
        assert programme is not None
        count = len(problem.hours)
        # ``problem.grid.demand`` has an entry for each demand charge in each month. The policy models a
        # single demand charge, so an entry's index identifies a month.
        month_of_step = {
            step: month for month, term in enumerate(problem.grid.demand) for step in term.steps.tolist()
        }
        peaks_kw = [max(term.floor_kw, term.first_day_kw) for term in problem.grid.demand] or [0.0]
        slots = self.policy.slots_at(problem.middles_s).tolist()
        loads_kw = problem.net_load_kw.tolist()

        draws_kw, charges_kwh, caps_kw, rules = [], [], [], []
        charge_kwh = terms.stored_kwh - battery.reserve_kwh
        month = 0
        for step, hours in enumerate(problem.hours.tolist()):
            is_in_demand_window = step in month_of_step
            month = month_of_step.get(step, month)
            rule = programme.rule(slots[step], charge_kwh, peaks_kw[month])
            cap_kw = rule.cap_kw if is_in_demand_window else np.inf
            draw_kw = _draw_kw(
                battery, rule, charge_kwh=charge_kwh, load_kw=loads_kw[step], cap_kw=cap_kw, hours=hours
            )
            charge_kwh += hours * stored_from_drawn(draw_kw, battery.one_way_efficiency)
            if is_in_demand_window:
                peaks_kw[month] = max(peaks_kw[month], loads_kw[step] + draw_kw)
            draws_kw.append(draw_kw)
            charges_kwh.append(charge_kwh)
            caps_kw.append(cap_kw)
            rules.append(rule)

        has_inverter = any(device.can_curtail for device in problem.devices)
        schedule = Schedule(
            grid_kw=problem.net_load_kw + np.array(draws_kw),
            battery_kw=0.0 - np.array(draws_kw),
            battery_kwh=np.array(charges_kwh) + battery.reserve_kwh,
            stored_value_per_kwh=np.array([rule.value_per_kwh for rule in rules]),
            curtailed_kw=np.zeros(count if has_inverter else 0),
            battery_levels_kwh=[(rule.charge_to_kwh, rule.cover_to_kwh) for rule in rules],
        )
        terms.report_wear_and_tiers(problem.hours, schedule)
        problem.grid.report(problem.hours, schedule)
        # ``report`` has just set import caps from the peaks of this schedule. The rules' caps replace them,
        # because they also allow for the peaks that may come later in the month.
        schedule.demand_cap_kw = np.array(caps_kw)
        return schedule


def _draw_kw(
    battery: Battery, rule: BatteryRule, *, charge_kwh: float, load_kw: float, cap_kw: float, hours: float
) -> float:
    """The battery's draw over one step under a rule. ``charge_kwh`` is the charge above the reserve."""
    efficiency = battery.one_way_efficiency
    to_buy_kwh = max(rule.charge_to_kwh - charge_kwh, 0.0)
    to_use_kwh = max(charge_kwh - rule.cover_to_kwh, 0.0)
    target_kwh = drawn_from_stored(to_buy_kwh, efficiency) + drawn_from_stored(-to_use_kwh, efficiency)
    draw_kw = min(target_kwh / hours, cap_kw - load_kw)

    room_kwh = max(battery.capacity_kwh - battery.reserve_kwh - charge_kwh, 0.0)
    emptying_kw = drawn_from_stored(-max(charge_kwh, 0.0), efficiency) / hours
    filling_kw = drawn_from_stored(room_kwh, efficiency) / hours
    # The battery stores any surplus, and never discharges into the grid.
    draw_kw = max(draw_kw, -load_kw, -battery.power_kw, emptying_kw)
    return min(draw_kw, battery.power_kw, filling_kw)
