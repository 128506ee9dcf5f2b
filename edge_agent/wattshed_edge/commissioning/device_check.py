"""Try one device, and decide what its response shows."""

from statistics import median

from wattshed_edge.actuators.base import WATCHDOG_S
from wattshed_edge.actuators.relay import Relay
from wattshed_edge.commissioning import advice
from wattshed_edge.commissioning.findings import DeviceFinding
from wattshed_edge.commissioning.session import (
    REST_KW,
    CheckSession,
    DeviceUnderCheck,
    LimitPassedError,
    StepStoppedError,
)
from wattshed_edge.commissioning.step_response import (
    NO_RESPONSE_SHARE,
    StepResponse,
    measure_release,
    measure_step,
    settled,
)
from wattshed_edge.commissioning.step_sizes import is_above_reserve, rating_kw, step_commands_kw
from wattshed_edge.config.settings import MqttTargetSettings

#: A device whose own channel shows more than this at rest is still running.
_RUNNING_KW = 0.25
#: A car that needs more than this is not yet tapering off.
_MIN_CAR_NEED_KWH = 3.0
#: A step that passes a limit is blamed on the device if it came and went at this many times its command.
_OVERSHOOT_SCALE = 1.5

_UNCLEAR = "The household's load changed too much to measure its step. Try again when the house is quieter."
_MASKED = "The meter showed no clear step, but a battery that has no channel may have been cancelling it."
_IDLE_REASONS = {
    "battery": "It may be full or empty",
    "hot_water": "The tank may be hot, with its thermostat open",
    "car": "The car may be full or unplugged",
    "solar": "There may be no sun",
}


class DeviceCheck:
    """The trial of one device. ``is_masked`` means that an unmetered battery may be cancelling its step."""

    def __init__(self, session: CheckSession, device: DeviceUnderCheck, *, is_masked: bool) -> None:
        self.found = DeviceFinding(session.name, device.kind)
        self._session = session
        self._device = device
        self._is_masked = is_masked
        self._is_relay = not isinstance(session.site.actuators[device.kind], MqttTargetSettings)
        self._table = advice.actuator_table(session, device)
        self._hold_s = session.hold_s

    def run(self) -> None:
        """Fill in ``found``. Every device must have been at rest through the session's last hold."""
        self._wait_for_relay()
        if self.find_fault_at_rest():
            return
        try:
            self._try_steps()
        except StepStoppedError as error:
            self.found.doubts.append(str(error))
        if self._is_masked and (self.found.faults or self.found.doubts):
            # Whatever seems wrong may be the battery's doing.
            self.found = DeviceFinding(self._session.name, self._device.kind, doubts=[_MASKED])
        if self._device.command_kw != REST_KW:
            self._session.rest(self._hold_s)

    def _wait_for_relay(self) -> None:
        """Give a relay time to open through a cloud, or to show that a dead agent's timer had opened it."""
        relay = self._device.actuator
        if not isinstance(relay, Relay):
            return
        waited_s = 0.0
        while not (relay.trip or self._device.is_left_alone):
            is_opening = relay.is_closed is not False and waited_s < relay.confirm_timeout_s
            is_in_doubt = not relay.is_under_control and waited_s < 2 * WATCHDOG_S
            if not (is_opening or is_in_doubt):
                return
            self._session.rest(self._hold_s)
            waited_s += self._hold_s
            if relay.is_closed is False and relay.is_under_control:
                # The first step is measured from the last hold, so the relay must be open throughout it.
                self._session.rest(self._hold_s)

    def find_fault_at_rest(self) -> bool:
        """Record any reason not to try a device that is at rest, and return whether there is one."""
        device, found = self._device, self.found
        if device.is_left_alone:
            found.doubts.append("It is under the householder's override, so it was not tried.")
        elif device.actuator.trip:
            return True
        elif self._is_relay and device.actuator.is_closed is not False:
            found.has_obeyed = False
            found.faults.append(f"Its relay has not confirmed that it is open. Check {self._table}.")
        else:
            powers_kw = [
                seen.circuits_kw.get(device.role, 0.0) for seen in self._session.last_hold.observations
            ]
            running_kw = min(map(abs, powers_kw[len(powers_kw) // 2 :]), default=0.0)
            if running_kw > _RUNNING_KW and self._keeps_running():
                found.has_obeyed = False
                sentence = f"It was told to stop, but its channel shows {running_kw:.1f} kW."
                found.faults.append(f"{sentence} {self._where_to_look()}")
        return bool(found.faults or found.doubts)

    def _keeps_running(self) -> bool:
        """Whether the device still runs at rest after a longer wait, which a slow one may need."""
        if self._session.is_over_limit_at_rest:
            return True
        hold = self._session.rest(2 * self._hold_s)
        return all(abs(seen.circuits_kw.get(self._device.role, 0.0)) > _RUNNING_KW for seen in settled(hold))

    def _try_steps(self) -> None:
        self._session.keep_device_safe(self._device)
        state = self._session.state(self._device)
        if state.plugged_in is False or state.needed_kwh == 0:
            raise StepStoppedError("The car is unplugged or full. Try again when it can charge.")
        for command_kw in step_commands_kw(self._session, self._device):
            step = self._measure(command_kw)
            if self._has_moved(step, command_kw):
                self._judge_step(step, command_kw)
                return
        self._judge_silence(command_kw)

    def _measure(self, command_kw: float) -> StepResponse:
        session, device = self._session, self._device
        expected_kw = self.found.step_kw = device.draw_sign * command_kw
        tank = session.site.hot_water
        is_heat_pump = tank is not None and device.kind == "hot_water" and tank.heat_per_kwh > 1
        min_hold_s = max(tank.min_on_s, tank.min_off_s) if tank and is_heat_pump else 0.0
        # The first step of a heat pump also waits for its compressor's time off.
        before = session.hold(device, REST_KW, min_hold_s) if min_hold_s else session.last_hold
        try:
            step = measure_step(
                session,
                device,
                None if self._is_relay else command_kw,
                expected_kw,
                min_hold_s=min_hold_s,
                stops_if_reversed=device.kind == "battery" and not is_above_reserve(session, device),
            )
        except LimitPassedError:
            self._judge_overshoot(median(seen.grid_kw for seen in settled(before)), expected_kw)
            raise
        if step is None:
            raise StepStoppedError(_UNCLEAR)
        return step

    def _judge_overshoot(self, before_kw: float, expected_kw: float) -> None:
        peak_kw = self._session.last_hold.observations[-1].grid_kw
        after = self._session.rest(self._hold_s)
        after_kw = median(seen.grid_kw for seen in settled(after))
        rise_kw, fall_kw = peak_kw - before_kw, peak_kw - after_kw
        moved_kw = min(abs(rise_kw), abs(fall_kw))
        # A load that stays on, or that the device's own channel does not show, is the household's.
        channel_kw = after.observations[0].circuits_kw.get(self._device.role)
        is_own = channel_kw is None or abs(channel_kw) >= _OVERSHOOT_SCALE * abs(expected_kw)
        if rise_kw * fall_kw > 0 and moved_kw >= _OVERSHOOT_SCALE * abs(expected_kw) and is_own:
            sentence = f"The meter moved {moved_kw:.1f} kW or more for a step of {abs(expected_kw):.1f} kW."
            check = f"Check payload and watts_per_amp in {self._table}."
            if self._is_relay:
                check = "Check its rated power in the settings."
            # Without its channel, a short burst of the household's own load would look the same.
            (self.found.doubts if channel_kw is None else self.found.faults).append(f"{sentence} {check}")

    def _has_moved(self, step: StepResponse, command_kw: float) -> bool:
        return abs(step.step_kw) >= NO_RESPONSE_SHARE * abs(command_kw)

    def _judge_step(self, step: StepResponse, command_kw: float) -> None:
        session, device, found = self._session, self._device, self.found
        expected_kw = device.draw_sign * command_kw
        found.scale = step.step_kw / expected_kw
        found.delay_s = step.delay_s
        found.phases = step.phases
        found.has_obeyed = True
        self._hold_s = max(self._hold_s, 2 * step.delay_s)
        advice.advise_on_signs(session, device, step, found)
        advice.advise_on_phases(session, device, found)
        advice.advise_on_delay(session, found)
        own_kw = None
        try:
            own_kw = self._try_release(command_kw, abs(step.step_kw))
        finally:
            self._judge_scale(step, expected_kw, own_kw)

    def _judge_scale(self, step: StepResponse, expected_kw: float, own_kw: float | None) -> None:
        scale = abs(step.step_kw / expected_kw)
        if abs(scale - 1) <= advice.SCALE_TOLERANCE:
            return
        sentence = f"Its step was {scale:.2f} times what was expected."
        change = advice.scale_advice(self._session, self._device, scale, expected_kw)
        # A low step is the settings' fault only if the device could have done more.
        has_more = own_kw is not None and abs(own_kw) > (1 + advice.SCALE_TOLERANCE) * abs(step.step_kw)
        is_clear = abs(scale - 1) > advice.SCALE_TOLERANCE + step.spread_kw / abs(expected_kw)
        if not is_clear or abs(step.step_kw) < 2 * step.spread_kw:
            self.found.doubts.append(f"{sentence} The house was too busy to be sure of that. Try again.")
        elif scale > 1 or has_more or self._should_run_in_full():
            self.found.faults.append(f"{sentence} {change}")
        else:
            self.found.doubts.append(
                f"{sentence} It may have been unable to do more. If it was able: {change}"
            )

    def _should_run_in_full(self) -> bool:
        """Whether nothing but the settings can explain a step that is smaller than its command."""
        if self._device.kind == "hot_water":
            return self._session.site.hot_water is not None and self._session.site.hot_water.heat_per_kwh <= 1
        return self._device.kind == "battery" and self._should_respond()

    def _should_respond(self) -> bool:
        """Whether the sensors or the meter show that the device is able to take its step."""
        state, tank = self._session.state(self._device), self._session.site.hot_water
        match self._device.kind:
            case "battery":
                return is_above_reserve(self._session, self._device)
            case "hot_water":
                return tank is not None and state.temp_c is not None and state.temp_c < tank.min_temp_c
            case "car":
                return state.plugged_in is not False and (state.needed_kwh or 0.0) > _MIN_CAR_NEED_KWH
        # A site that exports with its inverter told to rest has sunshine.
        return median(seen.grid_kw for seen in settled(self._session.last_hold)) < -_RUNNING_KW

    def _try_release(self, command_kw: float, moved_kw: float) -> float | None:
        """Find whether a device that obeys also lets go, and return the rise in import when it does."""
        session, device, found = self._session, self._device, self.found
        if self._is_relay:
            # Closing the relay was the step.
            found.has_let_go = True
            return None
        is_battery = device.kind == "battery"
        if is_battery and found.has_obeyed is False and not is_above_reserve(session, device):
            found.doubts.append("Its release was not tried, because its step would draw on its reserve.")
            return None
        if not (is_battery or self._has_room_to_release()):
            found.doubts.append(
                "Its release was not tried, because its full power could pass the site's limits."
            )
            return None
        from_kw = command_kw if is_battery else REST_KW
        own_kw = measure_release(session, device, from_kw, min_change_kw=moved_kw / 2, hold_s=self._hold_s)
        if own_kw:
            found.has_let_go = True
        elif own_kw is None:
            found.doubts.append("The meter did not show clearly whether it let go. Try again.")
        else:
            found.has_let_go = False
            found.faults.append(
                "It kept its last command when it was released, and is now idle. Check release_topic and "
                f"release_payload in {self._table}, unless its own schedule is keeping it so."
            )
        return own_kw

    def _has_room_to_release(self) -> bool:
        session, device = self._session, self._device
        return session.headroom_kw(device, device.draw_sign) >= rating_kw(session, device)

    def _judge_silence(self, command_kw: float) -> None:
        """Decide between a device that ignores its commands and one that has no use for power now."""
        session, device, found = self._session, self._device, self.found
        is_able = self._should_respond()
        if not (self._is_relay or device.kind == "battery"):
            own_kw = None
            if self._has_room_to_release():
                own_kw = measure_release(session, device, REST_KW, command_kw / 2, hold_s=self._hold_s)
                found.has_let_go = True if own_kw else None
                is_able |= bool(own_kw)
            has_room_to_reverse = session.headroom_kw(device, -device.draw_sign) >= command_kw
            if own_kw != 0 and has_room_to_reverse and self._moves_if_reversed(command_kw):
                return
        if is_able:
            found.has_obeyed = False
            found.faults.append(
                f"The meter showed no step, although it is able to run. {self._where_to_look()}"
            )
        else:
            found.doubts.append(
                f"The meter showed no step. {_IDLE_REASONS[device.kind]}, or it may not be obeying."
            )

    def _moves_if_reversed(self, command_kw: float) -> bool:
        """Try the opposite sign, since a charger or an inverter takes a negative power as zero."""
        session, device, found = self._session, self._device, self.found
        expected_kw = device.draw_sign * command_kw
        step = measure_step(session, device, -command_kw, expected_kw)
        if step is None or not self._has_moved(step, command_kw):
            return False
        found.scale = -abs(step.step_kw / expected_kw)
        found.step_kw = -expected_kw
        found.delay_s = step.delay_s
        found.has_obeyed = False
        found.faults.append(
            f"It runs only on a negative command. {advice.reversed_sign_advice(session, device)}"
        )
        return True

    def _where_to_look(self) -> str:
        if self._is_relay:
            return "Check that the relay is in its supply, and that its contacts work."
        return f"Check topic, payload and engage_topic in {self._table}, and the device's own mode."
