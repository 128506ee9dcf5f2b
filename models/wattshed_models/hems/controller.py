"""The controller that the engine keeps for each site that has devices."""

import msgspec

from wattshed_common.errors import InputError
from wattshed_common.messages.control import DeviceState, Plan, Setpoint, SetpointAck
from wattshed_common.messages.devices import DeviceKind
from wattshed_common.messages.dispatch import Flexibility, SiteOrder
from wattshed_common.messages.forecasts import Forecast
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.status import Alert
from wattshed_common.messages.tariff import Tariff
from wattshed_models.core.alerts import AlertKind, OpenAlerts
from wattshed_models.core.context import SiteContext
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.series import SiteInterval
from wattshed_models.core.state import State
from wattshed_models.hems import planning
from wattshed_models.hems.control import orders
from wattshed_models.hems.control.commands import Intent, Policy, Situation, policy_for
from wattshed_models.hems.control.compliance import check_ack, is_in_trouble
from wattshed_models.hems.control.issuing import Issuer
from wattshed_models.hems.control.orders import OrderBook
from wattshed_models.hems.estimation.billing_state import BillingState
from wattshed_models.hems.estimation.state_update import Watcher
from wattshed_models.hems.estimation.storage_state import StorageState
from wattshed_models.planning import SolverError
from wattshed_models.planning.battery_rules import BatteryRules, rules_day
from wattshed_models.planning.horizon import SHORTEST_STEP_S, PlanningHorizon, step_edges_s
from wattshed_models.tariffs import PriceBook, builtin_tariff, tariff_of

NO_PLAN = AlertKind(
    "no_plan", "warning", "The devices are on their own behaviour. Check the site's tariff and limits."
)

Output = Setpoint | Plan | Flexibility | Alert
Decision = tuple[dict[DeviceKind, Policy], list[Plan | Flexibility]]

#: A schedule is followed for this many steps at most, and only while the stores stay this near it.
_KEPT_STEPS = 4
_DRIFT_FRACTION, _DRIFT_K = 0.08, 1.5
#: Within a step, it takes a surprise this large to bring a plan forward.
_URGENT_FRACTION, _URGENT_K, _URGENT_CAR_KWH = 0.2, 4.0, 1.0
#: A setpoint outlives its step by one more and this, so that one lost message changes nothing.
_GRACE_S = 300
_EVENT_STEP_S = 300
_CURTAILING_KW = 0.05


class Controller(State):
    watcher: Watcher = msgspec.field(default_factory=Watcher)
    memory: BillingState = msgspec.field(default_factory=BillingState)
    book: OrderBook = msgspec.field(default_factory=OrderBook)
    issuer: Issuer = msgspec.field(default_factory=Issuer)
    alerts: OpenAlerts = msgspec.field(default_factory=OpenAlerts)
    #: The step now being followed, and the few after it.
    intents: list[Intent] = []
    frame_s: int = 1800
    due_s: int = 0

    def observe(self, frame: SiteInterval, context: SiteContext) -> list[Alert]:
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
            if self.book.receive(message, max(self.issuer.issued_s, estimator.at_s)):
                self.due_s, self.intents = 0, []
            return []
        kind, at_s = message.device, message.at_s
        before, last_report = estimator.present(at_s, context), estimator.report_of(kind, at_s)
        estimator.receive(message, context, self.book.shadow.stores if self.book.shadow else None)
        is_news = last_report is None or last_report.overridden != estimator.is_overridden(kind, at_s)
        if is_news or _is_surprise(before, estimator.present(at_s, context)):
            self.settings_changed()
        return []

    def settings_changed(self) -> None:
        """Make a fresh plan at the next chance. Revised prices call for this too."""
        self.due_s, self.intents = 0, []
        if self.book.shadow:
            self.book.shadow.due_s = 0

    def is_due(self, now_s: int, context: SiteContext) -> bool:
        return now_s >= self.due_s

    def steered_devices(self, start_s: int, end_s: int) -> frozenset[str]:
        """Devices that were sent a setpoint for some of this span, within the last week."""
        return self.issuer.steered_between(start_s, end_s)

    def plan(self, now_s: int, forecast: Forecast, prices: PriceBook, context: SiteContext) -> list[Output]:
        settings = context.settings
        self.issuer.begin(now_s)
        release = self.book.release_at(now_s) if settings.control else None
        held = self.book.current(now_s) if _takes_orders(settings) and not release else []
        if not held:
            self.book.shadow = None
        end_s, fault, messages = now_s + self._step_s, None, list[Plan | Flexibility]()
        if release:
            self.intents, end_s = [], min(end_s, release.end_s)
            policies = dict.fromkeys(self._steerable(now_s, settings), Policy("Released by an operator"))
        else:
            try:
                policies, messages = self._decide(now_s, held, forecast, prices, context)
                end_s = self.intents[0].end_s
            except SolverError as error:
                self.intents, fault = [], str(error)
                policies = dict.fromkeys(self._steerable(now_s, settings), Policy("No plan could be made"))
        running = orders.running(held, now_s)
        tracked_s = ((now_s + SHORTEST_STEP_S) // _EVENT_STEP_S + 1) * _EVENT_STEP_S if running else end_s
        self.due_s = min(end_s, tracked_s, self.book.next_release_s(now_s)) - SHORTEST_STEP_S
        # An order's setpoint must not outlast its step, or a site that falls silent would go on obeying.
        expires_s = end_s + _GRACE_S + (0 if running else self._step_s)
        event = next((order.event for order in running or held), "")
        outputs = self._issue(policies, now_s, end_s, expires_s, event, settings)
        return [*outputs, *messages, *self.alerts.report(settings.site, NO_PLAN, now_s, fault)]

    @property
    def _step_s(self) -> int:
        """Plans come no oftener than readings do."""
        return HOUR_S if self.frame_s >= HOUR_S else 1800

    def _steerable(self, now_s: int, settings: SiteSettings) -> list[DeviceKind]:
        present: dict[DeviceKind, object] = {
            "battery": settings.battery, "hot_water": settings.hot_water, "car": settings.car,
            "solar": settings.solar and settings.solar.curtailable,
        }  # fmt: skip
        estimator = self.watcher.estimator
        return [kind for kind in present if present[kind] and not estimator.is_overridden(kind, now_s)]

    def _dependable(self, now_s: int, settings: SiteSettings) -> list[DeviceKind] | None:
        if not _takes_orders(settings):
            return None
        knows_car = self.watcher.estimator.knows_car(now_s)
        kinds = [kind for kind in self._steerable(now_s, settings) if kind != "car" or knows_car]
        return [kind for kind in kinds if not is_in_trouble(kind, self.alerts)]

    def _decide(
        self, now_s: int, held: list[SiteOrder], forecast: Forecast, prices: PriceBook, context: SiteContext
    ) -> Decision:
        settings, estimator = context.settings, self.watcher.estimator
        stores, kinds = estimator.present(now_s, context), self._steerable(now_s, settings)
        situation = Situation.of(settings, stores, now_s, estimator, self.watcher.setpoints)
        if held:
            return self._obey(held, self._outlook(now_s, held, forecast, prices, context), situation)
        messages = []
        if self._is_on_course(now_s, stores, settings):
            self.intents = self.intents[1:]
        else:
            course = planning.usual_course(self._outlook(now_s, [], forecast, prices, context), stores, kinds)
            self.intents = [course.intent(step) for step in range(_KEPT_STEPS)]
            messages = planning.published(course, None, stores, self._dependable(now_s, settings))
        return {kind: policy_for(kind, self.intents[0], situation) for kind in kinds}, messages

    def _obey(self, held: list[SiteOrder], outlook: PlanningHorizon, situation: Situation) -> Decision:
        settings, stores, now_s = situation.settings, situation.stores, situation.now_s
        estimator, kinds = self.watcher.estimator, self._steerable(now_s, settings)
        shadow = self.book.shadow_for(estimator.stores, self.watcher.setpoints)
        shadow_stores = planning.shadow_now(shadow, estimator.stores, stores)
        usual = planning.usual_course(outlook, shadow_stores, kinds)
        ordered = planning.ordered_course(usual, held, stores, kinds)
        usual_intent, intent = usual.intent(0), ordered.intent(0)
        messages = planning.published(
            usual, ordered, stores, self._dependable(now_s, settings), shadow.deliveries
        )

        if now_s >= shadow.due_s or shadow.setpoints.keys() != set(kinds):
            as_usual = Situation.of(settings, shadow_stores, now_s, estimator, shadow.setpoints)
            policies = {kind: policy_for(kind, usual_intent, as_usual) for kind in kinds}
            expires_s = intent.end_s + _GRACE_S + self._step_s
            shadow.due_s = intent.end_s - SHORTEST_STEP_S
            shadow.setpoints = {
                kind: _kept(self.issuer.setpoint(kind, policy, now_s, expires_s, settings))
                for kind, policy in policies.items()
            }
        self.intents, shadow.deliveries = [intent], []
        return orders.policies(held, shadow.policies, usual_intent, intent, situation), messages

    def _is_on_course(self, now_s: int, stores: StorageState, settings: SiteSettings) -> bool:
        """Whether the kept schedule's next step will do. A site that offers flexibility needs a fresh one."""
        if len(self.intents) < 2 or _takes_orders(settings) or _tariff(settings)[0].is_dynamic:
            return False
        done, coming = self.intents[:2]
        drift_kwh = abs(stores.stored_kwh(settings) - done.stored_kwh)
        # A rehearsed cap depends on the charge, so it goes stale sooner.
        allowed = _DRIFT_FRACTION / (4 if coming.levels_kwh and coming.cap_kw is not None else 1)
        return not (
            abs(now_s - done.end_s) > SHORTEST_STEP_S
            or (coming.cap_kw is not None and self.memory.slot_import_kw > coming.cap_kw + 0.05)
            or (settings.battery and drift_kwh > allowed * settings.battery.capacity_kwh)
            or (settings.hot_water and abs(stores.tank_c(settings) - done.temp_c) > _DRIFT_K)
            or (settings.car and stores.plugged_in and stores.needed_kwh > 0)
        )

    def _outlook(
        self, now_s: int, held: list[SiteOrder], forecast: Forecast, prices: PriceBook, context: SiteContext
    ) -> PlanningHorizon:
        (tariff, assumed), estimator = _tariff(context.settings), self.watcher.estimator
        extra_edges_s = orders.order_edges_s(held)
        if tariff.is_dynamic and self.frame_s < self._step_s:
            extra_edges_s += prices.changes_s(tariff.price_feed, now_s, now_s + self._step_s)
        edges_s = step_edges_s(now_s, self._step_s, context, extra_edges_s)
        rules = self._battery_rules(now_s, tariff, context)
        outlook = PlanningHorizon(
            edges_s, self._step_s, forecast, tariff, prices, self.memory, estimator, rules, context
        )
        outlook.assumed += [*assumed, *(f"not planned for: {reason}" for reason in tariff.unpriced)]
        outlook.assumed += estimator.guesses(now_s, context.settings)
        return outlook

    def _battery_rules(self, now_s: int, tariff: Tariff, context: SiteContext) -> BatteryRules | None:
        """Made once a day and not saved. The key holds all that they depend on."""
        settings, day = context.settings, rules_day(now_s, context)
        is_alone = settings.hot_water is None and settings.car is None and not tariff.is_dynamic
        if settings.battery is None or not (is_alone or tariff.demand):
            return None
        key = (day, self.memory.version_before(day), settings.battery, tariff)
        if self.__dict__.get("rules_key") != key:
            self.__dict__.update(
                rules_key=key, rules=BatteryRules(settings.battery, tariff, day, self.memory, context)
            )
        return self.__dict__["rules"]

    def _issue(
        self,
        policies: dict[DeviceKind, Policy],
        now_s: int,
        end_s: int,
        expires_s: int,
        event: str,
        settings: SiteSettings,
    ) -> list[Output]:
        watcher, outputs = self.watcher, list[Output]()
        for kind, last in watcher.setpoints.items():
            if not last.advisory and (kind not in policies or not settings.control):
                outputs.append(self.issuer.release(kind, now_s, expires_s, settings))
                outputs += watcher.obedience.forget(settings.site, kind, now_s, self.alerts)
        watcher.setpoints = {}
        is_curtailing = bool(self.intents) and self.intents[0].curtailed_kw > _CURTAILING_KW
        for kind, policy in policies.items():
            setpoint = self.issuer.setpoint(kind, policy, now_s, expires_s, settings, event)
            watcher.setpoints[kind] = _kept(setpoint)
            outputs.append(setpoint)
            if settings.control and policy.power_kw is not None and (kind != "solar" or is_curtailing):
                self.issuer.note_steered(kind, now_s, end_s)
        return outputs


def _kept(setpoint: Setpoint) -> Setpoint:
    return msgspec.structs.replace(setpoint, reason="")


def _takes_orders(settings: SiteSettings) -> bool:
    return settings.control and not settings.dispatch_opt_out


def _tariff(settings: SiteSettings) -> tuple[Tariff, list[str]]:
    """The tariff to plan by, and what was assumed to get one."""
    try:
        tariff, why = tariff_of(settings), "the site has no tariff"
    except InputError:
        tariff, why = None, f"the tariff {settings.tariff!r} is unknown"
    if tariff is None:
        return builtin_tariff("flat"), [f"{why}, so the built-in flat one is assumed"]
    return tariff, []


def _is_surprise(before: StorageState, after: StorageState) -> bool:
    return (
        (before.plugged_in, before.departure_s) != (after.plugged_in, after.departure_s)
        or after.needed_kwh - before.needed_kwh > _URGENT_CAR_KWH
        or (before.temp_c or 0.0) - (after.temp_c or 0.0) > _URGENT_K
        or abs(after.charge_fraction - before.charge_fraction) > _URGENT_FRACTION
    )
