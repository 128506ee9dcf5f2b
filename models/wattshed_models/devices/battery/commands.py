"""Turn a step of the plan into a battery's setpoint.

A setpoint aims for a level of charge within a grid band, and not for the planned power, so that errors in
the forecast do not build up. A band whose minimum is 0 stores any surplus, and one whose maximum is 0
covers the load. A setpoint's power is positive on discharge.

The grid band is the range, from ``grid_min_kw`` to ``grid_max_kw``, in which the battery keeps the site's
grid power. To cover the load is to discharge so that the site imports nothing.
"""

import math

from wattshed_common.control.physics import drawn_from_stored
from wattshed_common.messages.control import Setpoint
from wattshed_common.messages.devices import Battery
from wattshed_models.devices.interface import IDLE_KW, ControlState, DeviceModel
from wattshed_models.devices.wording import in_cents
from wattshed_models.planning import PlanStep

#: Prices this close, in dollars, count as equal. It exceeds the tiny costs that the planner adds to break
#: ties.
_PRICE_TOLERANCE = 0.005
#: A difference in charge that is too small to act on.
_MIN_DIFFERENCE_KWH = 0.01
#: A battery this near its capacity or its reserve counts as full or empty.
_LIMIT_TOLERANCE_KWH = 1e-3


class BatteryCommands:
    """The setpoints that a battery could be given for one step."""

    def __init__(self, device: DeviceModel, battery: Battery, step: PlanStep, state: ControlState) -> None:
        self._device = device
        self._battery = battery
        self._step = step
        self._state = state
        self._stored_kwh = state.storage.charge_fraction * battery.capacity_kwh
        #: The lowest grid power allowed. Subtracting from zero, unlike negation, never gives -0.0.
        self._export_floor_kw = None if state.export_limit_kw is None else 0.0 - state.export_limit_kw

    def for_plan(self) -> Setpoint:
        """The setpoint that carries out the step."""
        levels_kwh = self._step.battery_levels_kwh
        if levels_kwh is None:
            return self._from_marginal_value()
        charge_to_kwh, cover_to_kwh = (self._battery.reserve_kwh + level_kwh for level_kwh in levels_kwh)
        if self._stored_kwh < charge_to_kwh - _MIN_DIFFERENCE_KWH:
            return self._charge_to(charge_to_kwh, stores_surplus=True)
        return self._cover_load_to(cover_to_kwh)

    def _from_marginal_value(self) -> Setpoint:
        """The setpoint for a step that the linear programme planned.

        The marginal value of stored energy decides how to meet unforecast load or surplus.
        """
        battery, step = self._battery, self._step
        value_per_kwh = max(step.stored_value_per_kwh, 0.0)
        storing_per_kwh = value_per_kwh * battery.one_way_efficiency
        discharging_per_kwh = value_per_kwh / battery.one_way_efficiency + battery.wear_cost_per_kwh
        stores_surplus = step.export_per_kwh <= storing_per_kwh + _PRICE_TOLERANCE
        covers_load = step.import_per_kwh > max(discharging_per_kwh - _PRICE_TOLERANCE, 0.0)
        if self._is_holding_charge_for_event():
            covers_load = False
        is_charging, is_discharging = step.battery_kw < -IDLE_KW, step.battery_kw > IDLE_KW
        is_exporting, is_importing = step.grid_kw < -IDLE_KW, step.grid_kw > IDLE_KW

        if is_discharging and is_exporting:
            return self._capped(
                f"Sell stored energy at {in_cents(step.export_per_kwh)}",
                power_kw=max(self._power_to_reach_kw(step.battery_kwh), 0.0),
                grid_min_kw=self._export_floor_kw,
                grid_max_kw=0.0,
            )
        if is_charging and is_importing:
            return self._charge_to(step.battery_kwh, stores_surplus)
        if not stores_surplus and not is_importing:
            reason = f"Export surplus at {in_cents(step.export_per_kwh)}"
            return self._capped(
                f"{reason}, and cover the load" if covers_load else reason,
                power_kw=min(step.battery_kw, 0.0),
                grid_min_kw=self._export_floor_kw,
                grid_max_kw=0.0 if covers_load else None,
            )
        if not stores_surplus and not is_discharging:
            reason = "Keep the charge for later, and export any surplus"
            return self._capped(reason, power_kw=0.0, grid_min_kw=self._export_floor_kw)
        if covers_load and not is_importing:
            return self._cover_load_to(min(step.battery_kwh, battery.reserve_kwh + step.held_back_kwh))
        return self._cover_load_to(step.battery_kwh)

    def _is_holding_charge_for_event(self) -> bool:
        baseline = self._state.event_baseline
        return baseline is not None and self._step.battery_kwh > baseline.battery_kwh + _MIN_DIFFERENCE_KWH

    def _charge_to(self, level_kwh: float, stores_surplus: bool) -> Setpoint:
        fraction = level_kwh / self._battery.capacity_kwh
        return self._capped(
            f"Charge to {fraction:.0%} at {in_cents(self._step.import_per_kwh)}, for later",
            power_kw=min(self._power_to_reach_kw(level_kwh), 0.0),
            grid_min_kw=0.0 if stores_surplus else self._export_floor_kw,
            wait_s=self._device.start_delay_s(self._step, self._state),
        )

    def _cover_load_to(self, level_kwh: float) -> Setpoint:
        battery, step = self._battery, self._step
        may_empty = level_kwh <= battery.reserve_kwh + _LIMIT_TOLERANCE_KWH
        # Plain self-consumption would drain the battery into a charging car.
        if may_empty and step.car_kw <= IDLE_KW and step.import_per_kwh > 0:
            return self._capped(
                "Store surplus and cover the load", power_kw=0.0, grid_min_kw=0.0, grid_max_kw=0.0
            )
        power_kw = max(self._power_to_reach_kw(level_kwh), 0.0)
        action = "cover the load down to" if power_kw > IDLE_KW else "keep the charge for later, at"
        fraction = min(level_kwh, self._stored_kwh) / battery.capacity_kwh
        return self._capped(f"Store surplus and {action} {fraction:.0%}", power_kw=power_kw, grid_min_kw=0.0)

    def _power_to_reach_kw(self, level_kwh: float) -> float:
        """The discharge, negative to charge, that reaches this stored energy at the step's end."""
        duration_s = self._step.end_s - self._state.now_s
        gain_kw = (level_kwh - self._stored_kwh) * 3600 / duration_s
        return self._within_rating_kw(0.0 - drawn_from_stored(gain_kw, self._battery.one_way_efficiency))

    def _within_rating_kw(self, power_kw: float) -> float:
        return min(max(power_kw, -self._battery.power_kw), self._battery.power_kw)

    def _capped(
        self,
        reason: str,
        *,
        power_kw: float,
        grid_min_kw: float | None,
        grid_max_kw: float | None = None,
        wait_s: int = 0,
    ) -> Setpoint:
        """A setpoint whose band is lowered, if need be, to the demand cap or the import limit."""
        cap_kw = self._state.import_cap_kw(self._step)
        if cap_kw is not None and (grid_max_kw is None or cap_kw < grid_max_kw):
            grid_max_kw = cap_kw
            reason = f"{reason}; hold import under {cap_kw:.1f} kW"
        if grid_min_kw is not None and grid_max_kw is not None:
            grid_min_kw = min(grid_min_kw, grid_max_kw)
        return self._device.draft_setpoint(
            reason, power_kw=power_kw, grid_min_kw=grid_min_kw, grid_max_kw=grid_max_kw, wait_s=wait_s
        )

    def for_event(self, baseline: Setpoint, baseline_step: PlanStep, reason: str) -> Setpoint:
        """The setpoint during a dispatch event.

        It is ``baseline``, the setpoint with no dispatch order, with its power and its band shifted by the
        difference between the plans with and without the order.
        """
        battery = self._battery
        # In the plan with no order, a full battery cannot prevent export and an empty one cannot limit
        # import. Where that happens, drop that edge of the grid band, and start from the planned power.
        grid_min_kw, grid_max_kw = baseline.grid_min_kw, baseline.grid_max_kw
        is_full = baseline_step.battery_kwh > battery.capacity_kwh - _LIMIT_TOLERANCE_KWH
        is_empty = baseline_step.battery_kwh < battery.reserve_kwh + _LIMIT_TOLERANCE_KWH
        if is_full and baseline_step.grid_kw < -IDLE_KW:
            grid_min_kw = None
        if is_empty and baseline_step.grid_kw > (grid_max_kw or 0.0) + IDLE_KW:
            grid_max_kw = None
        holds_its_band = (grid_min_kw, grid_max_kw) == (baseline.grid_min_kw, baseline.grid_max_kw)
        baseline_kw = (baseline.power_kw or 0.0) if holds_its_band else baseline_step.battery_kw

        extra_discharge_kw = self._step.battery_kw - baseline_step.battery_kw
        shift_kw = self._step.grid_kw - baseline_step.grid_kw
        return self._device.draft_setpoint(
            reason,
            power_kw=self._within_rating_kw(baseline_kw + extra_discharge_kw),
            grid_min_kw=self._within_grid_limits_kw(
                -math.inf if grid_min_kw is None else grid_min_kw + shift_kw
            ),
            grid_max_kw=self._within_grid_limits_kw(
                math.inf if grid_max_kw is None else grid_max_kw + shift_kw
            ),
        )

    def _within_grid_limits_kw(self, band_edge_kw: float) -> float | None:
        """A band's edge brought inside the import and export limits, or ``None`` if it is still infinite."""
        if self._state.export_limit_kw is not None:
            band_edge_kw = max(band_edge_kw, -self._state.export_limit_kw)
        if self._state.import_limit_kw is not None:
            band_edge_kw = min(band_edge_kw, self._state.import_limit_kw)
        return band_edge_kw if math.isfinite(band_edge_kw) else None
