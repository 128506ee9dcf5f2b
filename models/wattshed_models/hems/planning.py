"""One round of planning: from an outlook and the stores to intents, a plan and an offer of flexibility."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

from wattshed_common.messages.control import Plan
from wattshed_common.messages.devices import DeviceKind
from wattshed_common.messages.dispatch import Delivery, Flexibility, SiteOrder
from wattshed_models.hems.control import flexibility, orders
from wattshed_models.hems.control.commands import Intent, intent_at
from wattshed_models.hems.control.orders import Shadow
from wattshed_models.hems.control.publishing import Publisher
from wattshed_models.hems.estimation.storage_state import StorageState
from wattshed_models.planning import Problem, Schedule, solve
from wattshed_models.planning.battery_dp import Rule
from wattshed_models.planning.horizon import PlanningHorizon


@dataclass(frozen=True)
class Course:
    """A problem and the way through it."""

    outlook: PlanningHorizon
    problem: Problem
    schedule: Schedule
    #: Where the schedule comes from rehearsed rules, the rule for each step.
    rules: Sequence[Rule] = ()

    def intent(self, step: int) -> Intent:
        return intent_at(
            step, self.schedule, self.problem, self.outlook, self.rules[step] if self.rules else None
        )


def usual_course(outlook: PlanningHorizon, stores: StorageState, kinds: Sequence[DeviceKind]) -> Course:
    """With no order. A lone battery follows its rehearsed rules if they suit; all else takes the LP."""
    problem, rules = outlook.problem(stores, kinds), outlook.rules
    is_alone = problem.tank is None and problem.car is None
    if rules and rules.suit_tariff and rules.is_rehearsed and problem.battery and is_alone:
        schedule, followed = rules.follow(replace(problem, grid=outlook.grid), outlook.middles_s)
        if not schedule.relaxed and problem.battery.stored_kwh >= 0.9 * problem.battery.limits.reserve_kwh:
            return Course(outlook, problem, schedule, followed)
    return Course(outlook, problem, solve(problem))


def ordered_course(
    usual: Course, held: list[SiteOrder], stores: StorageState, kinds: Sequence[DeviceKind]
) -> Course:
    problem = usual.outlook.problem(stores, kinds)
    orders.impose(held, problem, usual.schedule.grid_kw, usual.outlook)
    return Course(usual.outlook, problem, solve(problem))


def shadow_now(shadow: Shadow, metered: StorageState, present: StorageState) -> StorageState:
    """The shadow's stores, moved as the real ones have been since the last reading."""
    stores = copy.copy(shadow.stores)
    stores.follow(metered, present)
    return stores


def published(
    usual: Course,
    ordered: Course | None,
    stores: StorageState,
    dependable: Sequence[DeviceKind] | None,
    deliveries: Sequence[Delivery] = (),
) -> list[Plan | Flexibility]:
    """The plan, and the flexibility of the ``dependable`` devices unless the site offers none."""
    outlook = usual.outlook
    publisher = Publisher(outlook)
    messages: list[Plan | Flexibility] = [publisher.plan((ordered or usual).schedule, outlook.assumed)]
    if dependable is not None:
        lower, higher = flexibility.offers(
            usual.problem, usual.schedule, stores, outlook.context.settings, dependable
        )
        messages.append(
            publisher.flexibility(
                usual.schedule, ordered.schedule if ordered else None, lower, higher, deliveries
            )
        )
    return messages
