"""Turn a schedule's step into rules that devices can follow whatever the load turns out to be."""

import math
from dataclasses import dataclass

import msgspec

from models.hems.outlook import Outlook
from models.hems.planner import Problem, Schedule
from models.hems.stores import Stores
from models.messages.devices import Battery, Car, DeviceKind, HotWater, Solar
from models.messages.sites import SiteSettings
from models.state import Floats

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


def intent_at(step: int, schedule: Schedule, problem: Problem, outlook: Outlook) -> Intent:
    def at(values: Floats) -> float:
        return float(values[step]) if len(values) else 0.0

    cap_kw = at(schedule.demand_cap_kw)
    return Intent(
        int(outlook.edges_s[step + 1]), at(schedule.grid_kw), at(problem.grid.import_per_kwh),
        at(problem.grid.export_per_kwh), cap_kw if math.isfinite(cap_kw) else None, at(schedule.battery_kw),
        at(schedule.battery_kwh), at(outlook.hedges[-1][0]) if outlook.hedges else 0.0,
        at(schedule.stored_value_per_kwh), at(schedule.hot_water_kw), at(schedule.tank_temp_c),
        at(schedule.car_kw), at(schedule.curtailed_kw), at(outlook.solar_kw),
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
    stores: Stores
    now_s: int
    #: The site's share of the longest wait, for the devices that are now at rest.
    phase: float
    resting: frozenset[DeviceKind]
    has_tank_sensor: bool
    #: Whether the charger says what the car needs.
    knows_need: bool
    #: The tightest limits of the connection and of any order.
    import_limit_kw: float | None
    export_limit_kw: float | None
    #: An order is coming, so the battery keeps to its planned charge.
    is_preparing: bool = False

    def wait_s(self, kind: DeviceKind, duration_s: int) -> int:
        return int(self.phase * min(_LONGEST_WAIT_S, duration_s / 6)) if kind in self.resting else 0


def policy_for(kind: DeviceKind, intent: Intent, situation: Situation) -> Policy:
    settings = situation.settings
    if kind == "battery" and settings.battery:
        return _battery(settings.battery, intent, situation)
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


def _battery(battery: Battery, intent: Intent, situation: Situation) -> Policy:
    """Aim for a level of charge, and not a power, so that a forecast's error does not build up."""
    duration_s, efficiency = intent.end_s - situation.now_s, battery.one_way_efficiency
    stored_kwh, ceiling_kw = situation.stores.stored_kwh(situation.settings), _ceiling_kw(intent, situation)

    def towards_kw(level_kwh: float) -> float:
        spare_kw = (stored_kwh - level_kwh) * 3600 / duration_s
        power_kw = spare_kw * efficiency if spare_kw > 0 else spare_kw / efficiency
        return min(max(power_kw, -battery.power_kw), battery.power_kw)

    value = intent.stored_value_per_kwh
    soaks = intent.export_per_kwh <= max(value, 0.0) * efficiency + _SAME_PRICE
    covers = intent.import_per_kwh >= max(value, 0.0) / efficiency + battery.wear_cost_per_kwh - _SAME_PRICE
    limit_kw = None if situation.export_limit_kw is None else 0.0 - situation.export_limit_kw
    floor_kw = 0.0 if soaks else limit_kw
    if floor_kw is not None and ceiling_kw is not None:
        floor_kw = min(floor_kw, ceiling_kw)
    capping = "" if ceiling_kw is None else f"; hold import under {ceiling_kw:.1f} kW"

    if intent.battery_kw > _IDLE_KW and intent.grid_kw < -_IDLE_KW:
        reason = f"Sell stored energy at {_cents(intent.export_per_kwh)}"
        top_kw = 0.0 if ceiling_kw is None else min(0.0, ceiling_kw)
        return Policy(
            reason,
            max(towards_kw(intent.stored_kwh), 0.0),
            None if limit_kw is None else min(limit_kw, top_kw),
            top_kw,
        )
    if intent.battery_kw < -_IDLE_KW and intent.grid_kw > _IDLE_KW:
        reason = f"Charge to {intent.stored_kwh / battery.capacity_kwh:.0%} at {_cents(intent.import_per_kwh)}, for later"
        power_kw = min(towards_kw(intent.stored_kwh), 0.0)
        return Policy(
            reason + capping, power_kw, floor_kw, ceiling_kw, wait_s=situation.wait_s("battery", duration_s)
        )
    level_kwh = intent.stored_kwh
    is_free = intent.grid_kw <= _IDLE_KW or level_kwh <= battery.reserve_kwh + 1e-3
    if covers and is_free and not situation.is_preparing and intent.import_per_kwh > 0:
        level_kwh = min(level_kwh, battery.reserve_kwh + intent.hedge_kwh)
    if not soaks:
        # Nothing at the export limit's side stops an aim to discharge, so only the band may ask for it.
        reason = f"Export surplus at {_cents(intent.export_per_kwh)}"
        if covers and level_kwh < stored_kwh and (floor_kw or 0.0) <= 0:
            top_kw = 0.0 if intent.grid_kw <= _IDLE_KW else intent.grid_kw
            ceiling_kw = top_kw if ceiling_kw is None else min(top_kw, ceiling_kw)
            reason, capping = reason + ", and cover the load", ""
        return Policy(reason + capping, min(intent.battery_kw, 0.0), floor_kw, ceiling_kw)
    if level_kwh <= battery.reserve_kwh + 1e-3 and covers and intent.car_kw <= _IDLE_KW and floor_kw == 0:
        return Policy("Store surplus and cover the load", 0.0, 0.0, 0.0)
    power_kw = max(towards_kw(level_kwh), 0.0)
    doing = "cover the load down to" if power_kw > _IDLE_KW else "keep the charge for later, at"
    reason = f"Store surplus and {doing} {min(level_kwh, stored_kwh) / battery.capacity_kwh:.0%}"
    return Policy(reason + capping, power_kw, floor_kw, ceiling_kw)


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
    wait_s = int(situation.phase * slack_s) if "hot_water" in situation.resting else 0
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
