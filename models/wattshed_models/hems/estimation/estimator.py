"""Keep the stores up to date from what devices report, and from the meter where they report nothing."""

import copy
import datetime as dt
import math
from collections.abc import Mapping

import msgspec

from wattshed_common.control import TankPhysics
from wattshed_common.messages.control import DeviceState, Setpoint
from wattshed_common.messages.devices import Car, DeviceKind, HotWater
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.context import SiteContext
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.series import SiteInterval
from wattshed_models.core.state import State
from wattshed_models.hems.estimation.hot_water_use import TankHabits
from wattshed_models.hems.estimation.storage_state import Draws, StorageState

#: A report this soon after a frame's end is taken to describe that moment.
_SAME_MOMENT_S = 120
#: A device that has said nothing for this long is estimated as if it could not speak.
_REPORT_LIFE_S = 3 * HOUR_S
#: A charger that says nothing is taken to have its car for this long before the usual departure.
_USUAL_STAY_S = 10 * HOUR_S


class Estimator(State):
    #: As of ``at_s``, the end of the last frame.
    stores: StorageState = msgspec.field(default_factory=StorageState)
    at_s: int = 0
    reports: dict[DeviceKind, DeviceState] = {}
    #: Reports from after ``at_s``, which the stores take in once the meter has caught up.
    waiting: list[DeviceKind] = []
    habits: TankHabits = msgspec.field(default_factory=TankHabits)
    #: When the thermostat of a tank with no sensor last showed its temperature, and when it last heated.
    anchored_s: int = 0
    heated_s: int = 0

    def report_of(self, kind: DeviceKind, now_s: int) -> DeviceState | None:
        report = self.reports.get(kind)
        return report if report is not None and report.at_s > now_s - _REPORT_LIFE_S else None

    def has_tank_sensor(self, now_s: int) -> bool:
        report = self.report_of("hot_water", now_s)
        return report is not None and report.temp_c is not None

    def knows_car(self, now_s: int) -> bool:
        report = self.report_of("car", now_s)
        return report is not None and (report.plugged_in is not None or report.needed_kwh is not None)

    def is_overridden(self, kind: DeviceKind, now_s: int) -> bool:
        report = self.report_of(kind, now_s)
        return report is not None and report.overridden

    def guesses(self, now_s: int, settings: SiteSettings) -> list[str]:
        """What a plan made now rests on that no device has reported."""
        battery, car = self.report_of("battery", now_s), self.report_of("car", now_s)
        guesses = []
        if settings.battery and (battery is None or battery.charge_fraction is None):
            guesses.append("the battery does not report its charge, which is estimated")
        if settings.hot_water and not self.has_tank_sensor(now_s):
            guesses.append("the tank does not report its temperature, which is estimated")
        if settings.car and (car is None or (car.needed_kwh is None and car.plugged_in is not False)):
            guesses.append(
                f"the charger does not give the car's need; {settings.car.daily_kwh:g} kWh a night is assumed"
            )
        return guesses

    def known_draws_kw(self, frame: SiteInterval, context: SiteContext) -> Draws:
        """Each device's draw from its channel, or else from a report made during the frame."""
        settings, draws_kw = context.settings, Draws()
        tank_kwh = frame.controlled_kwh if frame.hot_water_kwh is None else frame.hot_water_kwh
        channels: tuple[tuple[DeviceKind, object, float | None, float], ...] = (
            ("battery", settings.battery, frame.battery_kwh, -1.0),
            ("hot_water", settings.hot_water, tank_kwh, 1.0),
            ("car", settings.car, frame.ev_kwh, 1.0),
        )
        for kind, device, kwh, sign in channels:
            if device is not None and kwh is not None:
                draws_kw[kind] = sign * kwh * 3600 / frame.duration_s
            elif device is not None and (report := self.reports.get(kind)):
                is_timely = frame.start_s < report.at_s <= frame.end_s + _SAME_MOMENT_S
                if is_timely and report.power_kw is not None:
                    draws_kw[kind] = sign * report.power_kw
        return draws_kw

    def receive(self, report: DeviceState, context: SiteContext, shadow: StorageState | None) -> None:
        last = self.reports.get(report.device)
        numbers = (report.power_kw, report.temp_c, report.needed_kwh)
        is_plausible = (
            all(abs(number or 0.0) < 1e6 for number in numbers) and -1 < (report.temp_c or 0.0) <= 100
        )
        if not is_plausible or (last is not None and report.at_s < last.at_s):
            return
        self.reports[report.device] = report
        if report.device not in self.waiting:
            self.waiting.append(report.device)
        self._take_in_reports(context, shadow)

    def advance(
        self,
        frame: SiteInterval,
        draws_kw: Draws,
        setpoints: Mapping[DeviceKind, Setpoint],
        context: SiteContext,
    ) -> float:
        """Move the stores to the frame's end. Returns the litres assumed drawn, which a sensor makes none."""
        settings, hours, drawn_l = context.settings, frame.duration_s / 3600, 0.0
        if settings.car:
            self._assume_car(self.stores, settings.car, frame.start_s, context)
        if not settings.hot_water:
            self.stores.advance(settings, draws_kw, hours, 0.0)
        else:
            day, has_sensor = context.calendar.day_at(frame.start_s), self.has_tank_sensor(frame.end_s)
            if not has_sensor:
                drawn_l = hours * float(
                    self.habits.mean_l[day.clock_hours[(frame.start_s - day.start_s) // HOUR_S]]
                )
            self.stores.advance(settings, draws_kw, hours, drawn_l)
            setpoint = setpoints.get("hot_water")
            is_steered = (
                setpoint is not None and setpoint.power_kw is not None and setpoint.expires_s > frame.start_s
            )
            self.habits.note(
                day, frame.start_s, drawn_l, frame.duration_s, is_timed=has_sensor or not is_steered
            )
            if draws_kw["hot_water"] > 0.05 * settings.hot_water.power_kw:
                self.heated_s = frame.end_s
        self.at_s = frame.end_s
        return drawn_l

    def correct(
        self,
        frame: SiteInterval,
        tank_kw: tuple[float, float | None] | None,
        context: SiteContext,
        shadow: StorageState | None,
    ) -> None:
        """After ``advance``. ``tank_kw`` is the metered draw, and what was asked of a steered relay."""
        tank = context.settings.hot_water
        if tank and tank_kw is not None and not self.has_tank_sensor(frame.end_s):
            temp_c = self._implied_temp_c(tank, *tank_kw)
            self._set_tank(self.stores, temp_c, frame.end_s, context, shadow)
        self._take_in_reports(context, shadow)

    def _implied_temp_c(self, tank: HotWater, drawn_kw: float, asked_kw: float | None) -> float:
        """The thermostat behind the relay gives the temperature away whenever it acts."""
        temp_c, slack_kw = self.stores.temp_c or tank.cut_in_c, 0.1 * tank.power_kw
        if asked_kw is None:
            if drawn_kw < tank.power_kw - slack_kw:
                self.anchored_s = self.at_s
                return (
                    max(temp_c, tank.cut_in_c)
                    if drawn_kw < slack_kw
                    else min(max(temp_c, tank.cut_in_c), tank.cut_out_c)
                )
            return min(temp_c, tank.cut_out_c)
        if drawn_kw < asked_kw - slack_kw:
            self.anchored_s = self.at_s
            return tank.max_temp_c
        if drawn_kw > asked_kw + slack_kw:
            return tank.min_temp_c
        return min(temp_c, tank.max_temp_c)

    def _set_tank(
        self,
        stores: StorageState,
        temp_c: float,
        at_s: int,
        context: SiteContext,
        shadow: StorageState | None,
    ) -> None:
        """Whatever heat is missing was drawn off."""
        tank, expected_c = context.settings.hot_water, stores.temp_c
        stores.temp_c = temp_c
        if tank is None or expected_c is None or stores is not self.stores:
            return
        lead_k = max(min(expected_c, tank.max_temp_c) - tank.inlet_temp_c, 10.0)
        drawn_l = (expected_c - temp_c) / lead_k * tank.volume_l
        self.habits.note(context.calendar.day_at(at_s - 1), at_s - 1, drawn_l)
        if shadow is not None and shadow.temp_c is not None:
            shadow.temp_c -= drawn_l / tank.volume_l * (shadow.temp_c - tank.inlet_temp_c)

    def _take_in_reports(self, context: SiteContext, shadow: StorageState | None) -> None:
        for kind in [kind for kind in self.waiting if self.reports[kind].at_s <= self.at_s + _SAME_MOMENT_S]:
            self.waiting.remove(kind)
            report, before = self.reports[kind], copy.copy(self.stores)
            # An older report is out by whatever the device has done since, which the meter has seen.
            if report.at_s >= self.at_s - 5 * _SAME_MOMENT_S or kind == "car":
                self._apply(self.stores, report, context, shadow)
                if shadow is not None and kind != "hot_water":
                    shadow.follow(before, self.stores)

    def _apply(
        self, stores: StorageState, report: DeviceState, context: SiteContext, shadow: StorageState | None
    ) -> None:
        if report.device == "battery" and report.charge_fraction is not None:
            stores.charge_fraction = report.charge_fraction
        elif report.device == "hot_water" and report.temp_c is not None:
            self._set_tank(stores, report.temp_c, min(report.at_s, self.at_s) or report.at_s, context, shadow)
        elif report.device == "car" and (car := context.settings.car) and self.knows_car(report.at_s):
            plugged_in = report.plugged_in is not False
            if report.needed_kwh is not None:
                stores.needed_kwh = max(report.needed_kwh, 0.0)
            elif plugged_in != stores.plugged_in:
                stores.needed_kwh = car.daily_kwh if plugged_in else 0.0
            stores.plugged_in, stores.departure_s = plugged_in, report.departure_s

    def _assume_car(self, stores: StorageState, car: Car, now_s: int, context: SiteContext) -> None:
        if not self.knows_car(now_s):
            departure_s = usual_departure_s(car, now_s, context)
            if departure_s != stores.departure_s:
                stores.departure_s, stores.needed_kwh = departure_s, car.daily_kwh
            stores.plugged_in = departure_s - now_s <= _USUAL_STAY_S

    def present(self, now_s: int, context: SiteContext) -> StorageState:
        """The best guess for now, with the reports that the meter has yet to catch up with."""
        stores, settings = copy.copy(self.stores), context.settings
        if (
            settings.hot_water
            and not self.has_tank_sensor(now_s)
            and now_s - self.at_s > HOUR_S
            and stores.temp_c
        ):
            # Unseen for long, the tank has gone back to its thermostat.
            stores.temp_c = min(
                TankPhysics.of(settings.hot_water).coasted_c(stores.temp_c, 1.0, 0.0),
                settings.hot_water.cut_in_c,
            )
        for kind in self.waiting:
            self._apply(stores, self.reports[kind], context, None)
        if settings.car:
            self._assume_car(stores, settings.car, now_s, context)
        return stores


def usual_departure_s(car: Car, now_s: int, context: SiteContext) -> int:
    zone = context.calendar.zone
    midnight = dt.datetime.combine(context.calendar.day_at(now_s).date, dt.time(), zone)
    times_s = ((midnight + dt.timedelta(days=days, hours=car.departure_hour)).timestamp() for days in (0, 1))
    return math.floor(next(time_s for time_s in times_s if time_s >= now_s + 1))
