"""Turn a schedule's step into rules that devices can follow whatever the load turns out to be."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import msgspec

from wattshed_common.messages.control import Setpoint
from wattshed_common.messages.devices import Battery, Car, DeviceKind, HotWater, Solar
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.state import Floats
from wattshed_models.hems.estimation.estimator import Estimator
from wattshed_models.hems.estimation.storage_state import StorageState
from wattshed_models.planning import Problem, Schedule
from wattshed_models.planning.battery_dp import Rule
from wattshed_models.planning.horizon import PlanningHorizon
from wattshed_models.planning.stagger import phase_of

#: Prices this close are equal: the planner's tie-breaks are smaller.
_SAME_PRICE = 0.005
_IDLE_KW = 0.02
#: A load that starts waits up to this long.
_LONGEST_WAIT_S = 300


class Intent(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """What a schedule wants of one step. A few are kept, so that not every step needs a solve."""

    end_s: int
    grid_kw: float
    import_per_kwh: float
    export_per_kwh: float
    #: Import above this would raise a demand charge.
    cap_kw: float | None
    battery_kw: float
    #: At the step's end, as is the charge to keep for a peak.
    stored_kwh: float
    hedge_kwh: float
    stored_value_per_kwh: float
    hot_water_kw: float
    temp_c: float
    car_kw: float
    curtailed_kw: float
    solar_kw: float
    #: From rehearsed rules: the charge to buy up to, and the charge to cover the load down to.
    levels_kwh: tuple[float, float] | None = None


def intent_at(
    step: int, schedule: Schedule, problem: Problem, outlook: PlanningHorizon, rule: Rule | None
) -> Intent:
    def at(values: Floats) -> float:
        return float(values[step]) if len(values) else 0.0

    cap_kw, hedges = at(schedule.demand_cap_kw), problem.battery.hedges if problem.battery else ()
    return Intent(
        int(outlook.edges_s[step + 1]), at(schedule.grid_kw), at(problem.grid.import_per_kwh),
        at(problem.grid.export_per_kwh), cap_kw if math.isfinite(cap_kw) else None, at(schedule.battery_kw),
        at(schedule.battery_kwh), max((at(level_kwh) for level_kwh, _ in hedges), default=0.0),
        at(schedule.stored_value_per_kwh), at(schedule.hot_water_kw), at(schedule.tank_temp_c),
        at(schedule.car_kw), at(schedule.curtailed_kw), at(outlook.solar_kw),
        rule and (rule.charge_to_kwh, rule.cover_to_kwh),
    )  # fmt: skip


@dataclass(frozen=True, slots=True)
class Policy:
    """A setpoint's substance. The default releases the device."""

    reason: str
    power_kw: float | None = None
    grid_min_kw: float | None = None
    grid_max_kw: float | None = None
    run_s: int | None = None
    wait_s: int = 0


@dataclass(frozen=True, slots=True)
class Situation:
    """Everything but the intent that a step's policies depend on."""

    settings: SiteSettings
    stores: StorageState
    now_s: int
    #: The site's share of the longest wait, for the devices that are not already drawing.
    phase: float
    drawing: frozenset[DeviceKind]
    has_tank_sensor: bool
    #: Whether the charger says what the car needs.
    knows_need: bool
    #: The tightest limits of the connection and of any order.
    import_limit_kw: float | None
    export_limit_kw: float | None
    #: An order is coming, so the battery keeps to its planned charge.
    is_preparing: bool = False

    @classmethod
    def of(
        cls,
        settings: SiteSettings,
        stores: StorageState,
        now_s: int,
        estimator: Estimator,
        last: Mapping[DeviceKind, Setpoint],
    ) -> "Situation":
        report = estimator.report_of("car", now_s)
        return cls(
            settings, stores, now_s, phase_of(settings.site),
            drawing=frozenset(kind for kind, setpoint in last.items() if _is_drawing(setpoint, now_s)),
            has_tank_sensor=estimator.has_tank_sensor(now_s),
            knows_need=report is not None and (report.needed_kwh is not None or report.plugged_in is False),
            import_limit_kw=settings.import_limit_kw, export_limit_kw=settings.export_limit_kw,
        )  # fmt: skip

    def wait_s(self, kind: DeviceKind, duration_s: int) -> int:
        return int(self.phase * min(_LONGEST_WAIT_S, duration_s / 6)) if kind not in self.drawing else 0


def _is_drawing(setpoint: Setpoint, now_s: int) -> bool:
    if not setpoint.power_kw or (setpoint.device == "battery" and setpoint.power_kw > 0):
        return False
    first_s = setpoint.start_s + setpoint.wait_s
    return first_s <= now_s and (setpoint.run_s is None or now_s < first_s + setpoint.run_s)


def policy_for(kind: DeviceKind, intent: Intent, situation: Situation) -> Policy:
    settings = situation.settings
    if kind == "battery" and settings.battery:
        return _BatteryPolicy(settings.battery, intent, situation).choose()
    if kind == "hot_water" and settings.hot_water:
        return _tank(settings.hot_water, intent, situation)
    if kind == "car" and settings.car:
        return _car(settings.car, intent, situation)
    assert settings.solar
    return _inverter(settings.solar, intent, situation)


def _cents(per_kwh: float) -> str:
    return f"{per_kwh * 100:.1f} c/kWh"


def _ceiling_kw(intent: Intent, situation: Situation) -> float | None:
    return min((kw for kw in (intent.cap_kw, situation.import_limit_kw) if kw is not None), default=None)


class _BatteryPolicy:
    """It aims for a level of charge, and not a power, so that a forecast's error does not build up."""

    def __init__(self, battery: Battery, intent: Intent, situation: Situation) -> None:
        self.battery, self.intent, self.situation = battery, intent, situation
        self.duration_s = intent.end_s - situation.now_s
        self.stored_kwh = situation.stores.stored_kwh(situation.settings)
        self.ceiling_kw = _ceiling_kw(intent, situation)
        self.export_floor_kw = None if situation.export_limit_kw is None else 0.0 - situation.export_limit_kw

    def choose(self) -> Policy:
        battery, intent = self.battery, self.intent
        if intent.levels_kwh is not None:
            charge_to_kwh, cover_to_kwh = (battery.reserve_kwh + level_kwh for level_kwh in intent.levels_kwh)
            is_short = self.stored_kwh < charge_to_kwh - 0.01
            return self._buy(charge_to_kwh, soaks=True) if is_short else self._cover(cover_to_kwh)
        value = max(intent.stored_value_per_kwh, 0.0)
        soaks = intent.export_per_kwh <= value * battery.one_way_efficiency + _SAME_PRICE
        worth = value / battery.one_way_efficiency + battery.wear_cost_per_kwh
        covers = intent.import_per_kwh > max(worth - _SAME_PRICE, 0.0) and not self.situation.is_preparing
        if intent.battery_kw > _IDLE_KW and intent.grid_kw < -_IDLE_KW:
            reason = f"Sell stored energy at {_cents(intent.export_per_kwh)}"
            return self._banded(
                reason, max(self._towards_kw(intent.stored_kwh), 0.0), self.export_floor_kw, 0.0
            )
        if intent.battery_kw < -_IDLE_KW and intent.grid_kw > _IDLE_KW:
            return self._buy(intent.stored_kwh, soaks)
        if not soaks and intent.grid_kw <= _IDLE_KW:
            reason = f"Export surplus at {_cents(intent.export_per_kwh)}" + (
                ", and cover the load" if covers else ""
            )
            return self._banded(
                reason, min(intent.battery_kw, 0.0), self.export_floor_kw, 0.0 if covers else None
            )
        if not soaks and intent.battery_kw <= _IDLE_KW:
            return self._banded(
                "Keep the charge for later, and export any surplus", 0.0, self.export_floor_kw
            )
        if covers and intent.grid_kw <= _IDLE_KW:
            return self._cover(min(intent.stored_kwh, battery.reserve_kwh + intent.hedge_kwh))
        return self._cover(intent.stored_kwh)

    def _towards_kw(self, level_kwh: float) -> float:
        battery, spare_kw = self.battery, (self.stored_kwh - level_kwh) * 3600 / self.duration_s
        power_kw = (
            spare_kw * battery.one_way_efficiency if spare_kw > 0 else spare_kw / battery.one_way_efficiency
        )
        return min(max(power_kw, -battery.power_kw), battery.power_kw)

    def _banded(
        self,
        reason: str,
        power_kw: float,
        floor_kw: float | None,
        top_kw: float | None = None,
        wait_s: int = 0,
    ) -> Policy:
        if self.ceiling_kw is not None and (top_kw is None or self.ceiling_kw < top_kw):
            top_kw, reason = self.ceiling_kw, f"{reason}; hold import under {self.ceiling_kw:.1f} kW"
        if floor_kw is not None and top_kw is not None:
            floor_kw = min(floor_kw, top_kw)
        return Policy(reason, power_kw, floor_kw, top_kw, wait_s=wait_s)

    def _buy(self, level_kwh: float, soaks: bool) -> Policy:
        reason = (
            f"Charge to {level_kwh / self.battery.capacity_kwh:.0%} at {_cents(self.intent.import_per_kwh)}"
        )
        floor_kw, wait_s = (
            0.0 if soaks else self.export_floor_kw,
            self.situation.wait_s("battery", self.duration_s),
        )
        return self._banded(
            f"{reason}, for later", min(self._towards_kw(level_kwh), 0.0), floor_kw, wait_s=wait_s
        )

    def _cover(self, level_kwh: float) -> Policy:
        battery, intent = self.battery, self.intent
        if (
            level_kwh <= battery.reserve_kwh + 1e-3
            and intent.car_kw <= _IDLE_KW
            and intent.import_per_kwh > 0
        ):
            return self._banded("Store surplus and cover the load", 0.0, 0.0, 0.0)
        power_kw = max(self._towards_kw(level_kwh), 0.0)
        doing = "cover the load down to" if power_kw > _IDLE_KW else "keep the charge for later, at"
        share = min(level_kwh, self.stored_kwh) / battery.capacity_kwh
        return self._banded(f"Store surplus and {doing} {share:.0%}", power_kw, 0.0)


def _source(intent: Intent) -> str:
    if intent.grid_kw > _IDLE_KW:
        return f"at {_cents(intent.import_per_kwh)}"
    return "from the battery" if intent.battery_kw > _IDLE_KW else "from surplus solar"


def _tank(tank: HotWater, intent: Intent, situation: Situation) -> Policy:
    duration_s, temp_c = intent.end_s - situation.now_s, situation.stores.tank_c(situation.settings)
    run_s = round(intent.hot_water_kw / tank.power_kw * duration_s)
    if not situation.has_tank_sensor and intent.temp_c > tank.max_temp_c - 1:
        return Policy(
            f"Heat {_source(intent)} until the thermostat cuts out, to learn the temperature", tank.power_kw
        )
    if run_s < 1:
        return Policy(f"Rest: at {temp_c:.0f} °C the tank can wait for a better time", 0.0)
    reason = f"Heat from {temp_c:.0f} to {intent.temp_c:.0f} °C {_source(intent)}"
    # With no sensor, a run cut short by the band would look like a full tank.
    ceiling_kw = _ceiling_kw(intent, situation) if situation.has_tank_sensor else None
    if run_s >= duration_s:
        return Policy(
            reason, tank.power_kw, None, ceiling_kw, wait_s=situation.wait_s("hot_water", duration_s)
        )
    # A run may lie anywhere in its step that leaves the relay its rest at both ends.
    slack_s = max(duration_s - run_s - tank.min_off_s, 0)
    wait_s = int(situation.phase * slack_s) if "hot_water" not in situation.drawing else 0
    return Policy(reason, tank.power_kw, None, ceiling_kw, run_s, wait_s)


def _car(car: Car, intent: Intent, situation: Situation) -> Policy:
    stores = situation.stores
    if not situation.knows_need and (not stores.plugged_in or stores.needed_kwh <= 0):
        return Policy("The charger does not say what the car needs, so it may charge as it likes")
    if not stores.plugged_in or stores.needed_kwh <= 0:
        return Policy("Nothing to charge; a car that arrives waits for the next plan", 0.0)
    if intent.car_kw <= 1e-3:
        return Policy(f"Wait: there is time to add {stores.needed_kwh:.1f} kWh at a better price", 0.0)
    power_kw = min(max(intent.car_kw, car.min_power_kw), car.max_power_kw)
    reason = f"Charge {_source(intent)}, with {stores.needed_kwh:.1f} kWh to go"
    wait_s = situation.wait_s("car", intent.end_s - situation.now_s)
    return Policy(reason, power_kw, None, _ceiling_kw(intent, situation), wait_s=wait_s)


def _inverter(solar: Solar, intent: Intent, situation: Situation) -> Policy:
    if intent.import_per_kwh < 0 and intent.curtailed_kw >= intent.solar_kw - _IDLE_KW:
        return Policy(f"Stop generating: importing pays {_cents(-intent.import_per_kwh)}", 0.0)
    if intent.export_per_kwh < 0:
        return Policy(
            f"Export nothing: it would cost {_cents(-intent.export_per_kwh)}", solar.capacity_kw, 0.0
        )
    if (limit_kw := situation.export_limit_kw) is not None:
        return Policy(f"Keep export under {limit_kw:g} kW", solar.capacity_kw, 0.0 - limit_kw)
    return Policy("Generate freely")
