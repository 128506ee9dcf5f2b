"""The controller that the engine keeps for each site that has devices.

``Controller.plan`` makes a decision in three stages, through four types:

1. Estimate the devices' state now.
2. Plan: state a ``Problem``, solve it for a ``Schedule``, and keep its first few ``PlanStep``s.
3. Command: each device turns the present step into a ``Setpoint``.

An order is a dispatch instruction to change or limit the site's import. While the site holds one, the
controller also plans a baseline: what the devices would do with no order. A release is an operator's order
that returns every device to its own behaviour.
"""

from dataclasses import replace
from functools import cached_property

import msgspec

from wattshed_common.messages.control import DeviceState, Plan, Setpoint, SetpointAck
from wattshed_common.messages.devices import DeviceKind
from wattshed_common.messages.dispatch import Flexibility, SiteOrder
from wattshed_common.messages.forecasts import Forecast
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.status import Alert
from wattshed_models.core.alerts import AlertKind, OpenAlerts
from wattshed_models.core.context import SiteContext
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.series import SiteInterval
from wattshed_models.core.state import State
from wattshed_models.devices import ControlState, DeviceModel
from wattshed_models.hems.compliance import has_open_alert, update_refusal_alert
from wattshed_models.hems.device_faults import clear_removed_devices, has_tripped, update_fault_alerts
from wattshed_models.hems.estimator import StateEstimator
from wattshed_models.hems.issuer import SetpointIssuer, without_reason
from wattshed_models.hems.live_problem import MIN_STEP_S, planning_tariff, site_problem, with_devices
from wattshed_models.hems.order_book import Counterfactual, OrderBook, order_edges_s, running_orders
from wattshed_models.hems.order_commands import commands_under_orders
from wattshed_models.hems.order_limits import add_orders
from wattshed_models.hems.publishing import PlanPublisher
from wattshed_models.planning import LpPlanner, Planner, PlanStep, Problem, SolverError
from wattshed_models.planning.billing_state import BillingState
from wattshed_models.tariffs import PriceBook

NO_PLAN = AlertKind(
    "no_plan", "warning", "The devices are on their own behaviour. Check the site's tariff and limits."
)

Output = Setpoint | Plan | Flexibility | Alert

_HALF_HOUR_S = 1800
#: A schedule is followed for at most this many steps. Reusing it avoids a solve at most steps.
_MAX_STEPS_PER_SCHEDULE = 4
#: A metered peak this far over a saved step's demand cap makes that cap out of date.
_CAP_TOLERANCE_KW = 0.05
#: A setpoint stays valid through the next step and for this long after it, so that one lost message changes
#: nothing. During a dispatch event it expires this long after its own step.
_EXPIRY_GRACE_S = 300
#: While a dispatch event runs, a new plan is made this often.
_EVENT_REPLAN_S = 300


class Controller(State):
    """Learns from a site's readings and device reports, and plans and commands its devices.

    Give it each metered interval by ``observe`` and each other message by ``receive``, and call ``plan``
    whenever ``is_due``.
    """

    # Where a field has ``name=``, that is its key in stored snapshots, which must not change.

    estimator: StateEstimator = msgspec.field(default_factory=StateEstimator, name="watcher")
    billing: BillingState = msgspec.field(default_factory=BillingState, name="memory")
    order_book: OrderBook = msgspec.field(default_factory=OrderBook, name="book")
    issuer: SetpointIssuer = msgspec.field(default_factory=SetpointIssuer)
    alerts: OpenAlerts = msgspec.field(default_factory=OpenAlerts)
    #: The step that is being followed, and the few after it. It is empty if there is no plan.
    steps: list[PlanStep] = msgspec.field(default_factory=list, name="intents")
    #: The length of the last metered interval.
    interval_s: int = msgspec.field(default=_HALF_HOUR_S, name="frame_s")
    #: When the next plan is due. Zero means at once.
    due_s: int = 0

    def observe(self, interval: SiteInterval, context: SiteContext) -> list[Alert]:
        """Update the estimates from a metered interval, and check that devices followed their setpoints."""
        if interval.end_s <= self.estimator.estimates.at_s or interval.duration_s <= 0:
            return []
        self.interval_s = interval.duration_s
        net_kw, alerts = self.estimator.update(
            interval, context, baseline=self.order_book.baseline, alerts=self.alerts
        )
        self.billing.update(
            interval, net_kw, tariff=planning_tariff(context.settings).tariff, context=context
        )
        present = self.estimator.devices(context.settings)
        return alerts + clear_removed_devices(present, self.estimator.estimates, self.alerts, interval.end_s)

    def receive(self, message: DeviceState | SetpointAck | SiteOrder, context: SiteContext) -> list[Alert]:
        """Take a device's report, an acknowledgement or a dispatch order. Each may make a plan due."""
        if isinstance(message, SetpointAck):
            last = self.estimator.setpoints.get(message.device)
            is_for_last_setpoint = last is not None and last.id == message.setpoint_id
            if not is_for_last_setpoint or has_tripped(message.device, self.alerts):
                return []
            return update_refusal_alert(message, self.alerts)
        if isinstance(message, SiteOrder):
            latest_s = max(self.issuer.issued_s, self.estimator.estimates.at_s)
            if self.order_book.receive(message, latest_s):
                self._discard_plan()
            return []
        had_tripped = has_tripped(message.device, self.alerts)
        alerts = update_fault_alerts(message, self.estimator.estimates, self.alerts)
        needs_new_plan = self.estimator.receive(message, context, self.order_book.baseline)
        if has_tripped(message.device, self.alerts) != had_tripped:
            self.estimator.compliance.mismatches.pop(message.device, None)
            needs_new_plan = True
        if needs_new_plan:
            self.settings_changed()
        return alerts

    def settings_changed(self) -> None:
        """Make a new plan at the next opportunity. Revised prices call for this too."""
        self._discard_plan()
        if self.order_book.baseline:
            self.order_book.baseline.due_s = 0

    def adopt_history(self, rebuilt: "Controller", has_own_habits: bool) -> None:
        """Take the peaks and past load from a controller that has observed the site's whole history.

        Its habits were learned without the devices' own reports, so they are taken only if this
        controller has none of its own.
        """
        self.billing = rebuilt.billing
        if not has_own_habits:
            self.estimator.estimates.adopt_habits(rebuilt.estimator.estimates)
        self._device_cache.clear()

    def is_due(self, now_s: int, context: SiteContext) -> bool:
        """Whether it is time to call ``plan``."""
        return now_s >= self.due_s

    def steered_devices(self, start_s: int, end_s: int) -> frozenset[str]:
        """The devices that were sent a setpoint for some of this span, which must be within the last week."""
        return self.issuer.steered_between(start_s, end_s)

    def plan(self, now_s: int, forecast: Forecast, prices: PriceBook, context: SiteContext) -> list[Output]:
        """A setpoint for each device, followed by any new plan, offer of flexibility and alerts."""
        settings = context.settings
        self.issuer.begin_round(now_s)
        release = self.order_book.release_at(now_s) if settings.control else None
        orders = self.order_book.orders_at(now_s) if _takes_orders(settings) and not release else []
        if not orders:
            self.order_book.baseline = None

        # Estimate.
        state = self._estimate(now_s, context)

        # Plan.
        messages: list[Plan | Flexibility] = []
        baseline_step = error = None
        if release:
            self.steps = []
        elif not orders and self._can_keep_schedule(state):
            self.steps = self.steps[1:]
        else:
            problem = site_problem(
                state,
                forecast,
                prices,
                step_s=self._step_s,
                interval_s=self.interval_s,
                extra_edges_s=order_edges_s(orders),
            )
            try:
                if orders:
                    messages, baseline_step = self._plan_with_orders(problem, state, orders)
                else:
                    messages = self._plan_without_orders(problem, state)
            except SolverError as solver_error:
                self.steps, error = [], str(solver_error)

        # Command.
        if not self.steps:
            reason = "Released by an operator" if release else "No plan could be made"
            drafts = [device.draft_setpoint(reason) for device in state.steerable]
        elif baseline_step and self.order_book.baseline:
            baseline_setpoints = self.order_book.baseline.setpoints
            drafts = commands_under_orders(
                orders,
                self.steps[0],
                state,
                baseline_step=baseline_step,
                baseline_setpoints=baseline_setpoints,
            )
        else:
            drafts = [device.command(self.steps[0], state) for device in state.steerable]
        issued = self._issue(drafts, state, orders=orders, release=release)
        return [*issued, *messages, *self.alerts.report(settings.site, NO_PLAN, now_s, error)]

    def amend_setpoints(
        self, now_s: int, previous: SiteSettings, context: SiteContext
    ) -> list[Setpoint | Alert]:
        """Bring the last setpoints into line with new settings, without making a plan.

        One that may no longer be sent is released, and one that was planned for other ratings is ended. New
        limits are sent even if the setpoints have expired, because the edge agent keeps the last that it had.
        """
        settings, setpoints = context.settings, self.estimator.setpoints
        sent = [last for last in setpoints.values() if not last.advisory]
        if not sent:
            return []
        self.issuer.begin_round(now_s)
        state = self._estimate(now_s, context)
        steered = {device.kind: device for device in state.steerable if settings.control}
        limits_kw = settings.import_limit_kw, settings.export_limit_kw
        outputs: list[Setpoint | Alert] = []
        for last in sent:
            kind, has_expired = last.device, last.expires_s <= now_s
            expires_s = now_s + self._step_s if has_expired else last.expires_s
            if kind not in steered or (last.event and settings.dispatch_opt_out):
                del setpoints[kind]
                outputs.append(self.issuer.release(kind, state, expires_s))
                outputs += self.estimator.compliance.forget(
                    settings.site, kind, at_s=now_s, alerts=self.alerts
                )
                continue
            has_new_limits = (last.import_limit_kw, last.export_limit_kw) != limits_kw
            if getattr(settings, kind) != getattr(previous, kind) or (has_new_limits and has_expired):
                draft = steered[kind].draft_setpoint("No plan can be made until readings arrive")
                amended = self.issuer.issue(draft, state, expires_s)
            elif has_new_limits:
                amended = self.issuer.issue_again(last, state)
            else:
                continue
            outputs.append(amended)
            setpoints[kind] = without_reason(amended)
        return outputs

    def _estimate(self, now_s: int, context: SiteContext) -> ControlState:
        settings, estimates = context.settings, self.estimator.estimates
        devices = list(self.estimator.devices(settings).values())
        tariff, tariff_assumptions = planning_tariff(settings)
        device_assumptions = [device.assumption(estimates, now_s) for device in devices]
        return ControlState(
            context=context,
            now_s=now_s,
            devices=devices,
            steerable=[
                device
                for device in devices
                if not (estimates.is_overridden(device.kind, now_s) or has_tripped(device.kind, self.alerts))
            ],
            storage=self.estimator.storage_at(now_s, context),
            estimates=estimates,
            last_setpoints=self.estimator.setpoints,
            billing=self.billing,
            tariff=tariff,
            assumed=[*tariff_assumptions, *filter(None, device_assumptions)],
            import_limit_kw=settings.import_limit_kw,
            export_limit_kw=settings.export_limit_kw,
            cache=self._device_cache,
        )

    def _can_keep_schedule(self, state: ControlState) -> bool:
        """Whether the next saved step is still valid.

        A site that offers flexibility for dispatch, or has dynamic prices, gets a new schedule every time.
        """
        if len(self.steps) < 2 or _takes_orders(state.context.settings) or state.tariff.is_dynamic:
            return False
        finished, coming = self.steps[:2]
        if abs(state.now_s - finished.end_s) > MIN_STEP_S:
            return False
        cap_kw = coming.demand_cap_kw
        if cap_kw is not None and self.billing.slot_import_kw > cap_kw + _CAP_TOLERANCE_KW:
            return False
        return all(device.is_on_plan(finished, coming, state.storage) for device in state.devices)

    def _plan_without_orders(self, site: Problem, state: ControlState) -> list[Plan | Flexibility]:
        problem = with_devices(site, state)
        schedule = _best_planner(state).solve(problem)
        self.steps = [PlanStep.of(problem, schedule, index) for index in range(_MAX_STEPS_PER_SCHEDULE)]

        publisher = PlanPublisher(problem, state, self._step_s)
        messages: list[Plan | Flexibility] = [publisher.plan(schedule)]
        if _takes_orders(state.context.settings):
            messages.append(publisher.flexibility(schedule, self._dependable(state)))
        return messages

    def _plan_with_orders(
        self, site: Problem, state: ControlState, orders: list[SiteOrder]
    ) -> tuple[list[Plan | Flexibility], PlanStep]:
        """Plan the no-order baseline, and then the orders as a change from it.

        Returns the messages to publish, and the baseline's present step.
        """
        estimates = self.estimator.estimates
        baseline = self.order_book.start_baseline(estimates.storage, self.estimator.setpoints)
        baseline_storage = baseline.storage_now(metered=estimates.storage, now=state.storage)
        baseline_state = replace(state, storage=baseline_storage, last_setpoints=baseline.setpoints)
        baseline_problem = with_devices(site, baseline_state)
        baseline_schedule = _best_planner(baseline_state).solve(baseline_problem)
        baseline_step = PlanStep.of(baseline_problem, baseline_schedule, 0)

        problem = with_devices(site, state)
        add_orders(problem, orders, state, baseline_kw=baseline_schedule.grid_kw)
        schedule = LpPlanner().solve(problem)
        self.steps = [PlanStep.of(problem, schedule, 0)]

        publisher = PlanPublisher(baseline_problem, state, self._step_s)
        flexibility = publisher.flexibility(
            baseline_schedule, self._dependable(state), ordered=schedule, deliveries=baseline.deliveries
        )
        baseline.deliveries = []
        self._command_baseline(baseline, baseline_step, baseline_state)
        return [publisher.plan(schedule), flexibility], baseline_step

    def _command_baseline(self, baseline: Counterfactual, step: PlanStep, state: ControlState) -> None:
        """Renew the baseline's setpoints, but only when a site with no order would get new setpoints."""
        kinds = {device.kind for device in state.steerable}
        if state.now_s < baseline.due_s and baseline.setpoints.keys() == kinds:
            return
        expires_s = step.end_s + _EXPIRY_GRACE_S + self._step_s
        setpoints = [
            self.issuer.issue(device.command(step, state), state, expires_s) for device in state.steerable
        ]
        baseline.setpoints = {setpoint.device: without_reason(setpoint) for setpoint in setpoints}
        baseline.due_s = step.end_s - MIN_STEP_S

    def _issue(
        self, drafts: list[Setpoint], state: ControlState, orders: list[SiteOrder], release: SiteOrder | None
    ) -> list[Setpoint | Alert]:
        """Give the setpoints their ids and expiry, record them, and set the time of the next plan."""
        now_s, settings = state.now_s, state.context.settings
        end_s = self.steps[0].end_s if self.steps else now_s + self._step_s
        if release:
            end_s = min(end_s, release.end_s)
        next_plan_s = min(end_s, self.order_book.next_release_s(now_s))
        expires_s = end_s + _EXPIRY_GRACE_S
        running = running_orders(orders, now_s)
        if running:
            # The setpoint must end with its step, or a site that lost its link would go on obeying the order.
            next_tick_s = ((now_s + MIN_STEP_S) // _EVENT_REPLAN_S + 1) * _EVENT_REPLAN_S
            next_plan_s = min(next_plan_s, next_tick_s)
        else:
            expires_s += self._step_s
        self.due_s = next_plan_s - MIN_STEP_S

        event = (running or orders)[0].event if orders else ""
        setpoints = [self.issuer.issue(draft, state, expires_s, event=event) for draft in drafts]
        releases = self._release_unsteered(state, expires_s)
        self.estimator.setpoints = {setpoint.device: without_reason(setpoint) for setpoint in setpoints}
        for device, setpoint in zip(state.steerable, setpoints, strict=True):
            if settings.control and setpoint.power_kw is not None and device.is_steered_in(self.steps[0]):
                self.issuer.record_steering(device.kind, now_s, end_s)
        return [*releases, *setpoints]

    def _release_unsteered(self, state: ControlState, expires_s: int) -> list[Setpoint | Alert]:
        """Release each device that holds a setpoint but is no longer steered, and clear its alerts."""
        settings = state.context.settings
        steered = {device.kind for device in state.steerable} if settings.control else set()
        outputs: list[Setpoint | Alert] = []
        for kind, last in self.estimator.setpoints.items():
            if not last.advisory and kind not in steered:
                outputs.append(self.issuer.release(kind, state, expires_s))
                outputs += self.estimator.compliance.forget(
                    settings.site, kind, at_s=state.now_s, alerts=self.alerts
                )
        return outputs

    def _dependable(self, state: ControlState) -> list[DeviceModel]:
        """The steerable devices with no open alert. Only their flexibility is offered."""
        return [device for device in state.steerable if not has_open_alert(device.kind, self.alerts)]

    def _discard_plan(self) -> None:
        self.due_s = 0
        self.steps = []

    @property
    def _step_s(self) -> int:
        """The length of a plan's steps. Plans come no more often than readings do."""
        return HOUR_S if self.interval_s >= HOUR_S else _HALF_HOUR_S

    @cached_property
    def _device_cache(self) -> dict[DeviceKind, object]:
        """Results that device models keep between plans. As a cached property it is not saved."""
        return {}


def _best_planner(state: ControlState) -> Planner:
    """The linear programme, unless a device has a planner that suits the site better."""
    planner: Planner = LpPlanner()
    for device in state.steerable:
        planner = device.planner(state, default=planner)
    return planner


def _takes_orders(settings: SiteSettings) -> bool:
    return settings.control and not settings.dispatch_opt_out
