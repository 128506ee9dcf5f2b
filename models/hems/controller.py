"""The controller that the engine keeps for each site that has devices."""

import copy
from dataclasses import replace

import msgspec
import numpy as np

from models.alerts import AlertKind, OpenAlerts
from models.context import SiteContext
from models.errors import InputError
from models.hems import flexibility, orders
from models.hems.meter_memory import MeterMemory
from models.hems.obedience import check_ack, is_in_trouble
from models.hems.orders import OrderBook
from models.hems.outlook import SHORTEST_STEP_S, Outlook, phase_of, step_edges_s
from models.hems.peak_hedge import PeakHedge
from models.hems.planner import Problem, Schedule, SolverError, solve
from models.hems.policies import Intent, Policy, Situation, intent_at, policy_for
from models.hems.publishing import Publisher
from models.hems.stores import Stores
from models.hems.watching import Watcher
from models.local_time import DAY_S, HOUR_S
from models.messages.control import DeviceState, Plan, Setpoint, SetpointAck
from models.messages.devices import Battery, DeviceKind
from models.messages.dispatch import Flexibility, SiteOrder
from models.messages.forecasts import Forecast
from models.messages.sites import SiteSettings
from models.messages.status import Alert
from models.messages.tariff import Tariff
from models.series import Frame
from models.state import State
from models.tariffs import PriceBook, builtin_tariff, tariff_of

NO_PLAN = AlertKind(
    "no_plan", "warning", "The devices are on their own behaviour. Check the site's tariff and limits."
)

Output = Setpoint | Plan | Flexibility | Alert
Policies = dict[DeviceKind, Policy]

#: A schedule is followed for this many steps at most, and only while the stores stay this near it.
_KEPT_STEPS = 4
_DRIFT_FRACTION, _DRIFT_K, _DRIFT_CAR_KWH = 0.08, 1.5, 0.5
#: Between steps, it takes a surprise this many times larger to bring a plan forward.
_URGENT = 2.5
#: A setpoint outlives its step by one more and this, so that one lost message changes nothing.
_GRACE_S = 300
_EVENT_STEP_S = 300
_STEERED_MEMORY_S, _STEERED_JOIN_S = 7 * DAY_S, 6 * HOUR_S
_LOADS: tuple[DeviceKind, ...] = ("battery", "hot_water", "car")


class Controller(State):
    watcher: Watcher = msgspec.field(default_factory=Watcher)
    memory: MeterMemory = msgspec.field(default_factory=MeterMemory)
    book: OrderBook = msgspec.field(default_factory=OrderBook)
    alerts: OpenAlerts = msgspec.field(default_factory=OpenAlerts)
    #: The step now being followed, and the few after it.
    intents: list[Intent] = []
    frame_s: int = 1800
    planned_s: int = 0
    due_s: int = 0
    revision: int = 0
    #: By device: the recent spans in which it was steered.
    steered: dict[DeviceKind, list[tuple[int, int]]] = {}

    def observe(self, frame: Frame, context: SiteContext) -> list[Alert]:
        if frame.end_s <= self.watcher.estimator.at_s or frame.duration_s <= 0:
            return []
        self.frame_s = frame.duration_s
        net_kw, alerts = self.watcher.observe(frame, context, self.book.shadow, self.alerts)
        self.memory.observe(frame, net_kw, _tariff(context.settings)[0], context)
        return alerts

    def receive(self, message: DeviceState | SetpointAck | SiteOrder, context: SiteContext) -> list[Alert]:
        estimator = self.watcher.estimator
        if isinstance(message, SetpointAck):
            last = self.watcher.setpoints.get(message.device)
            return check_ack(message, self.alerts) if last and last.id == message.setpoint_id else []
        if isinstance(message, SiteOrder):
            if self.book.receive(message, max(self.planned_s, estimator.at_s)):
                self.settings_changed()
            return []
        before, at_s = estimator.present(message.at_s, context), message.at_s
        was_overridden = estimator.is_overridden(message.device, at_s)
        is_first = estimator.report_of(message.device, at_s) is None
        estimator.receive(message, context, self.book.shadow and self.book.shadow.stores)
        is_changed = was_overridden != estimator.is_overridden(message.device, at_s)
        if is_first or is_changed or _is_surprise(before, estimator.present(at_s, context)):
            self.settings_changed()
        return []

    def settings_changed(self) -> None:
        """Make a fresh plan at the next chance. Revised prices call for this too."""
        self.due_s, self.intents = 0, []

    def is_due(self, now_s: int, context: SiteContext) -> bool:
        return now_s >= self.due_s

    def steered_devices(self, start_s: int, end_s: int) -> frozenset[str]:
        """Devices that were sent a setpoint for some of this span, within the last week."""
        return frozenset(
            kind
            for kind, spans in self.steered.items()
            if any(first_s < end_s and start_s < last_s for first_s, last_s in spans)
        )

    def plan(self, now_s: int, forecast: Forecast, prices: PriceBook, context: SiteContext) -> list[Output]:
        settings, estimator = context.settings, self.watcher.estimator
        stores, kinds = estimator.present(now_s, context), self._steerable(now_s, settings)
        held = self.book.current(now_s) if _takes_orders(settings) else []
        outputs: list[Output] = []
        try:
            if held:
                policies = self._plan_for_orders(held, now_s, stores, forecast, prices, context, outputs)
            else:
                self.book.shadow = None
                if not self._can_follow_on(now_s, stores, settings):
                    self._replan(now_s, stores, forecast, prices, context, outputs)
                situation = self._situation(now_s, stores, settings, self.watcher.setpoints)
                policies = {kind: policy_for(kind, self.intents[0], situation) for kind in kinds}
            end_s, fault = self.intents[0].end_s, None
        except SolverError as error:
            policies = dict.fromkeys(kinds, Policy("No plan could be made, so the device is on its own"))
            self.intents, end_s, fault = [], now_s + self._step_s, str(error)
        outputs += self.alerts.report(settings.site, NO_PLAN, now_s, fault)
        self.revision = self.revision + 1 if now_s <= self.planned_s else 0
        self.planned_s = max(now_s, self.planned_s)
        self.due_s = (
            min(end_s, now_s + _EVENT_STEP_S) if orders.running(held, now_s) else end_s
        ) - SHORTEST_STEP_S
        event = next((order.event for order in orders.running(held, now_s) or held), "")
        return [*self._issue(policies, now_s, end_s, event, settings), *outputs]

    @property
    def _step_s(self) -> int:
        """Plans come no oftener than readings do."""
        return HOUR_S if self.frame_s >= HOUR_S else 1800

    def _steerable(self, now_s: int, settings: SiteSettings) -> list[DeviceKind]:
        present: dict[DeviceKind, object] = {
            "battery": settings.battery, "hot_water": settings.hot_water, "car": settings.car,
            "solar": settings.solar and settings.solar.curtailable,
        }  # fmt: skip
        return [
            kind
            for kind, device in present.items()
            if device and not self.watcher.estimator.is_overridden(kind, now_s)
        ]

    def _can_follow_on(self, now_s: int, stores: Stores, settings: SiteSettings) -> bool:
        """Move to the kept schedule's next step, if nothing has happened that calls for a new one."""
        if len(self.intents) < 2 or _takes_orders(settings) or _tariff(settings)[0].is_dynamic:
            return False
        done, coming = self.intents[:2]
        if abs(now_s - done.end_s) > SHORTEST_STEP_S:
            return False
        if coming.cap_kw is not None and self.memory.slot_import_kwh * 2 > coming.cap_kw + 0.05:
            return False
        if (
            settings.battery
            and abs(stores.stored_kwh(settings) - done.stored_kwh)
            > _DRIFT_FRACTION * settings.battery.capacity_kwh
        ):
            return False
        if settings.hot_water and abs(stores.tank_c(settings) - done.temp_c) > _DRIFT_K:
            return False
        if settings.car and stores.plugged_in and stores.needed_kwh > 0:
            return False
        self.intents = self.intents[1:]
        return True

    def _outlook(
        self,
        now_s: int,
        forecast: Forecast,
        prices: PriceBook,
        context: SiteContext,
        extra_edges_s: list[int],
    ) -> Outlook:
        tariff, assumed = _tariff(context.settings)
        if tariff.is_dynamic and self.frame_s < self._step_s:
            extra_edges_s = [
                *extra_edges_s,
                *prices.changes_s(tariff.price_feed, now_s, now_s + self._step_s),
            ]
        edges_s = step_edges_s(now_s, self._step_s, context, extra_edges_s)
        estimator = self.watcher.estimator
        outlook = Outlook(edges_s, forecast, tariff, prices, self.memory, estimator, context, self._hedge_for)
        outlook.assumed += [*assumed, *(f"not planned for: {reason}" for reason in tariff.unpriced)]
        outlook.assumed += estimator.guesses(now_s, context.settings)
        return outlook

    def _hedge_for(self, battery: Battery, is_charged: np.ndarray) -> PeakHedge:
        """It depends only on whole past days, so the copy kept here is what a restart would make."""
        key = (self.memory.newest_day, battery, is_charged.tobytes())
        if self.__dict__.get("hedge_key") != key:
            self.__dict__.update(
                hedge_key=key, hedge=PeakHedge(self.memory.history_kw(), battery, is_charged)
            )
        return self.__dict__["hedge"]

    def _replan(
        self,
        now_s: int,
        stores: Stores,
        forecast: Forecast,
        prices: PriceBook,
        context: SiteContext,
        outputs: list[Output],
    ) -> None:
        outlook = self._outlook(now_s, forecast, prices, context, [])
        problem = outlook.problem(stores, self._steerable(now_s, context.settings))
        schedule = solve(problem)
        self.intents = [intent_at(step, schedule, problem, outlook) for step in range(_KEPT_STEPS)]
        outputs += self._publish(outlook, problem, schedule, None, stores)

    def _publish(
        self, outlook: Outlook, problem: Problem, baseline: Schedule, ordered: Schedule | None, stores: Stores
    ) -> list[Output]:
        settings, publisher, shadow = (
            outlook.context.settings,
            Publisher(outlook, self._step_s),
            self.book.shadow,
        )
        outputs: list[Output] = [publisher.plan(ordered or baseline, outlook.assumed)]
        if _takes_orders(settings):
            dependable = [
                kind
                for kind in self._steerable(outlook.now_s, settings)
                if not is_in_trouble(kind, self.alerts)
            ]
            if not self.watcher.estimator.knows_car(outlook.now_s):
                dependable = [kind for kind in dependable if kind != "car"]
            lower, higher = flexibility.offers(problem, baseline, stores, settings, dependable)
            outputs.append(
                publisher.flexibility(baseline, ordered, lower, higher, shadow.deliveries if shadow else ())
            )
            if shadow:
                shadow.deliveries = []
        return outputs

    def _plan_for_orders(
        self, held: list[SiteOrder], now_s: int, stores: Stores, forecast: Forecast, prices: PriceBook,
        context: SiteContext, outputs: list[Output],
    ) -> Policies:  # fmt: skip
        settings, estimator = context.settings, self.watcher.estimator
        kinds = self._steerable(now_s, settings)
        shadow = self.book.shadow_for(estimator.stores, self.watcher.setpoints)
        usual_stores = copy.copy(shadow.stores)
        usual_stores.follow(estimator.stores, stores)
        outlook = self._outlook(now_s, forecast, prices, context, orders.order_edges_s(held))
        usual_problem, problem = outlook.problem(usual_stores, kinds), outlook.problem(stores, kinds)
        baseline = solve(usual_problem)
        orders.impose(held, problem, baseline.grid_kw, outlook)
        schedule = solve(problem)
        usual_intent, intent = (
            intent_at(0, baseline, usual_problem, outlook),
            intent_at(0, schedule, problem, outlook),
        )
        self.intents = [intent]
        outputs += self._publish(outlook, usual_problem, baseline, schedule, stores)

        usual_situation = self._situation(now_s, usual_stores, settings, shadow.setpoints)
        usual = {kind: policy_for(kind, usual_intent, usual_situation) for kind in kinds}
        shadow.setpoints = {
            kind: self._setpoint(kind, replace(policy, reason=""), now_s, intent.end_s, "", settings)
            for kind, policy in usual.items()
        }
        situation = self._situation(now_s, stores, settings, self.watcher.setpoints)
        return orders.policies(held, usual, usual_intent, intent, situation)

    def _situation(
        self, now_s: int, stores: Stores, settings: SiteSettings, setpoints: dict[DeviceKind, Setpoint]
    ) -> Situation:
        estimator = self.watcher.estimator
        report = estimator.report_of("car", now_s)
        return Situation(
            settings, stores, now_s, phase_of(settings.site),
            resting=frozenset(kind for kind in _LOADS if not _is_drawing(setpoints.get(kind), now_s)),
            has_tank_sensor=estimator.has_tank_sensor(now_s),
            knows_need=report is not None and (report.needed_kwh is not None or report.plugged_in is False),
            import_limit_kw=settings.import_limit_kw, export_limit_kw=settings.export_limit_kw,
        )  # fmt: skip

    def _setpoint(
        self, kind: DeviceKind, policy: Policy, now_s: int, end_s: int, event: str, settings: SiteSettings
    ) -> Setpoint:
        issued_s = max(now_s, self.planned_s)
        return Setpoint(
            f"{settings.site}:{kind}:{issued_s}:{self.revision}", settings.site, kind, issued_s, now_s,
            end_s + (0 if event else self._step_s) + _GRACE_S, policy.reason, self.revision, policy.power_kw,
            policy.grid_min_kw, policy.grid_max_kw, policy.run_s, policy.wait_s, not settings.control, event,
        )  # fmt: skip

    def _issue(
        self, policies: Policies, now_s: int, end_s: int, event: str, settings: SiteSettings
    ) -> list[Output]:
        outputs: list[Output] = []
        watcher = self.watcher
        for kind, last in list(watcher.setpoints.items()):
            if not last.advisory and (kind not in policies or not settings.control):
                # What was sent must not stay in force once the device is no longer ours to steer.
                release = self._setpoint(kind, Policy("No longer steered"), now_s, end_s, "", settings)
                outputs.append(msgspec.structs.replace(release, id=f"{release.id}:release", advisory=False))
                outputs += watcher.obedience.forget(settings.site, kind, now_s, self.alerts)
        watcher.setpoints = {}
        for kind, policy in policies.items():
            setpoint = self._setpoint(kind, policy, now_s, end_s, event, settings)
            watcher.setpoints[kind] = msgspec.structs.replace(setpoint, reason="")
            outputs.append(setpoint)
            is_curtailing = bool(self.intents) and self.intents[0].curtailed_kw > 0.05
            if settings.control and policy.power_kw is not None and (kind != "solar" or is_curtailing):
                spans = [span for span in self.steered.get(kind, []) if span[1] > now_s - _STEERED_MEMORY_S]
                first_s = spans.pop()[0] if spans and spans[-1][1] + _STEERED_JOIN_S >= now_s else now_s
                self.steered[kind] = [*spans, (first_s, end_s)]
        return outputs


def _takes_orders(settings: SiteSettings) -> bool:
    return settings.control and not settings.dispatch_opt_out


def _tariff(settings: SiteSettings) -> tuple[Tariff, list[str]]:
    try:
        tariff, why = tariff_of(settings), "the site has no tariff"
    except InputError:
        tariff, why = None, f"the tariff {settings.tariff!r} is unknown"
    return (
        (tariff, []) if tariff else (builtin_tariff("flat"), [f"{why}, so the built-in flat one is assumed"])
    )


def _is_surprise(before: Stores, after: Stores) -> bool:
    if (before.plugged_in, before.departure_s) != (after.plugged_in, after.departure_s):
        return True
    cooled_k = (before.temp_c or 0.0) - (after.temp_c or 0.0)
    return (
        after.needed_kwh - before.needed_kwh > _URGENT * _DRIFT_CAR_KWH
        or cooled_k > _URGENT * _DRIFT_K
        or abs(after.charge_fraction - before.charge_fraction) > _URGENT * _DRIFT_FRACTION
    )


def _is_drawing(setpoint: Setpoint | None, now_s: int) -> bool:
    if setpoint is None or not setpoint.power_kw or (setpoint.device == "battery" and setpoint.power_kw > 0):
        return False
    first_s = setpoint.start_s + setpoint.wait_s
    return first_s <= now_s and (setpoint.run_s is None or now_s < first_s + setpoint.run_s)
