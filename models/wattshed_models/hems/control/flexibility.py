"""How far a site could move from its plan, worked out from the plan's own slack with no further solve."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from wattshed_common.control import TankPhysics
from wattshed_common.messages.devices import DeviceKind
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.state import Floats
from wattshed_models.hems.estimation.storage_state import StorageState
from wattshed_models.planning import BatteryPart, CarPart, Problem, Schedule, TankPart

#: The event that energies are quoted for, and the time after it in which nothing may be made up.
_EVENT_HOURS, _HOLD_HOURS = 2.0, 1.0


class Offer(NamedTuple):
    """One direction: power in each step, energy from each step on, and its cost per kWh."""

    kw: Floats
    kwh: Floats
    cost_per_kwh: Floats


class _Slack:
    def __init__(self, problem: Problem, schedule: Schedule, settings: SiteSettings) -> None:
        self.hours, self.schedule, grid = problem.hours, schedule, problem.grid
        self.elapsed = np.concatenate([[0.0], np.cumsum(self.hours)])
        self.ceiling_kw = np.minimum(schedule.demand_cap_kw, settings.import_limit_kw or np.inf)
        self.buying, self.selling = grid.import_per_kwh, grid.export_per_kwh
        #: What one more kWh costs in each step, and what one fewer saves.
        self.dearer = np.where(schedule.grid_kw > -0.01, self.buying, self.selling)
        self.cheaper = np.where(schedule.grid_kw > 0.01, self.buying, self.selling)
        self.typical = float(np.median(self.buying))

    def ahead_kwh(self, power_kw: Floats, hours: float) -> Floats:
        """Energy over this long from each step's start."""
        total_kwh = np.concatenate([[0.0], np.cumsum(power_kw * self.hours)])
        return np.interp(self.elapsed[:-1] + hours, self.elapsed, total_kwh) - total_kwh[:-1]

    def before_kwh(self, power_kw: Floats) -> Floats:
        return np.cumsum(power_kw * self.hours) - power_kw * self.hours

    def offer(self, power_kw: Floats, kwh: Floats, cost_per_kwh: Floats) -> Offer:
        kwh = np.maximum(kwh, 0.0)
        return Offer(np.clip(power_kw, 0.0, kwh / self.hours), kwh, np.maximum(cost_per_kwh, 0.0))

    def deferral(self, power_kw: Floats, unavoidable_kwh: Floats) -> Offer:
        planned_kwh = self.ahead_kwh(power_kw, _EVENT_HOURS)
        kwh = np.maximum(planned_kwh - np.maximum(unavoidable_kwh, 0.0), 0.0)
        return self.offer(power_kw * kwh / np.maximum(planned_kwh, 1e-9), kwh, self.typical - self.cheaper)

    def battery(self, part: BatteryPart, stored_kwh: float) -> tuple[Offer, Offer]:
        limits, planned_kw, efficiency = part.limits, self.schedule.battery_kw, part.limits.one_way_efficiency
        rest_kw = self.schedule.grid_kw + planned_kw
        charging_kw = np.clip(self.ceiling_kw - rest_kw, 0.0, limits.power_kw)
        fullest_kwh = np.minimum(stored_kwh + efficiency * self.before_kwh(charging_kw), limits.capacity_kwh)
        covering_kw = np.clip(rest_kw, 0.0, limits.power_kw)
        emptiest_kwh = np.maximum(stored_kwh - self.before_kwh(covering_kw) / efficiency, limits.reserve_kwh)
        event_kwh, giving_kw = self.ahead_kwh(planned_kw, _EVENT_HOURS), np.maximum(planned_kw, 0.0)
        after_kwh = self.ahead_kwh(giving_kw, _EVENT_HOURS + _HOLD_HOURS) - self.ahead_kwh(
            giving_kw, _EVENT_HOURS
        )
        spare_kwh = (fullest_kwh - limits.reserve_kwh) * efficiency - event_kwh - after_kwh
        room_kwh = (limits.capacity_kwh - emptiest_kwh) / efficiency + event_kwh
        refill = self.typical / limits.round_trip_efficiency + limits.wear_cost_per_kwh
        kept = self.schedule.stored_value_per_kwh * efficiency
        return (
            self.offer(limits.power_kw - planned_kw, spare_kwh, refill - self.cheaper),
            self.offer(limits.power_kw + planned_kw, room_kwh, self.dearer - kept),
        )

    def tank(self, part: TankPart, temp_c: float) -> tuple[Offer, Offer]:
        limits, planned_kw = part.limits, self.schedule.hot_water_kw
        kelvin_per_kwh, ends_s = TankPhysics.of(limits).kelvin_per_kwh, self.elapsed[:-1] + _EVENT_HOURS
        temps_c = np.concatenate([[part.temp_c], self.schedule.tank_temp_c])
        margin_c = np.full(len(planned_kw), limits.min_temp_c) if part.margin_c is None else part.margin_c
        heating_kw = np.clip(self.ceiling_kw - self.schedule.grid_kw, 0.0, limits.power_kw - planned_kw)
        gain_k = np.minimum(
            temp_c - part.temp_c + kelvin_per_kwh * self.before_kwh(heating_kw),
            limits.max_temp_c - temps_c[:-1],
        )
        end_c = np.interp(ends_s, self.elapsed, temps_c)
        # Much of any heat put in early leaves with the draws.
        spare_kwh = (0.7 * gain_k + end_c - np.interp(ends_s, self.elapsed[1:], margin_c)) / kelvin_per_kwh
        room_kwh = (
            limits.max_temp_c - np.maximum(end_c, temps_c[1:]) - (temp_c - part.temp_c)
        ) / kelvin_per_kwh
        return (
            self.deferral(planned_kw, self.ahead_kwh(planned_kw, _EVENT_HOURS) - spare_kwh),
            self.offer(limits.power_kw - planned_kw, room_kwh, self.dearer - 0.7 * self.typical),
        )

    def car(self, part: CarPart, needed_kwh: float) -> tuple[Offer, Offer]:
        planned_kw, most_kw = self.schedule.car_kw, part.limits.max_power_kw * part.home_share
        usable_kw = np.clip(self.ceiling_kw - self.schedule.grid_kw + planned_kw, 0.0, most_kw)
        elsewhere_kwh = usable_kw @ self.hours - self.ahead_kwh(usable_kw, _EVENT_HOURS + _HOLD_HOURS)
        held_kwh = self.ahead_kwh(planned_kw, _EVENT_HOURS + _HOLD_HOURS) - self.ahead_kwh(
            planned_kw, _EVENT_HOURS
        )
        due_kwh = needed_kwh - sum(stay.optional_kwh for stay in part.stays)
        movable_kwh = np.minimum(
            needed_kwh - self.ahead_kwh(planned_kw, _EVENT_HOURS),
            self.ahead_kwh(most_kw - planned_kw, _EVENT_HOURS),
        )
        return (
            self.deferral(planned_kw, due_kwh - elsewhere_kwh - held_kwh),
            self.offer(most_kw - planned_kw, movable_kwh, self.dearer - self.buying.min()),
        )

    def solar(self, available_kw: Floats) -> tuple[Offer, Offer]:
        curtailed_kw = self.schedule.curtailed_kw
        made_kw = available_kw - curtailed_kw
        return (
            self.offer(curtailed_kw, self.ahead_kwh(curtailed_kw, _EVENT_HOURS), -self.cheaper),
            self.offer(made_kw, self.ahead_kwh(made_kw, _EVENT_HOURS), self.dearer),
        )

    def total(self, offers: list[Offer], headroom_kw: Floats) -> Offer:
        nothing = np.zeros(len(self.hours))
        kwh = sum((offer.kwh for offer in offers), nothing)
        cost = sum((offer.kwh * offer.cost_per_kwh for offer in offers), nothing)
        power_kw = np.minimum(sum((offer.kw for offer in offers), nothing), np.maximum(headroom_kw, 0.0))
        return Offer(power_kw, kwh, cost / np.maximum(kwh, 1e-9))


def offers(
    problem: Problem,
    schedule: Schedule,
    stores: StorageState,
    settings: SiteSettings,
    dependable: Collection[DeviceKind],
) -> tuple[Offer, Offer]:
    """To lower import and to raise it, from the no-order schedule and the stores as they really are.

    Nothing is offered that would cool the tank under its margin, leave the car short, pass a limit of
    the connection, or raise a demand charge.
    """
    slack, pairs = _Slack(problem, schedule, settings), []
    if problem.battery and "battery" in dependable:
        pairs.append(slack.battery(problem.battery, stores.stored_kwh(settings)))
    if problem.tank and "hot_water" in dependable:
        pairs.append(slack.tank(problem.tank, stores.tank_c(settings)))
    if problem.car and problem.car.stays and "car" in dependable:
        pairs.append(slack.car(problem.car, stores.needed_kwh))
    if problem.solar and "solar" in dependable:
        pairs.append(slack.solar(problem.solar.available_kw))
    export_limit_kw = np.inf if settings.export_limit_kw is None else settings.export_limit_kw
    return (
        slack.total([lower for lower, _ in pairs], schedule.grid_kw + export_limit_kw),
        slack.total([higher for _, higher in pairs], slack.ceiling_kw - schedule.grid_kw),
    )
