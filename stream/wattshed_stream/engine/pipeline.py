"""One site's pipeline: clean, detect charging, learn each day, forecast and plan.

Everything here moves on the readings' own time. A tick only notices silence, so a site that
catches up after an outage ends where it would have been without one.
"""

from collections.abc import Iterable

import numpy as np

from wattshed_common.messages.control import DeviceState, SetpointAck
from wattshed_common.messages.dispatch import SiteOrder
from wattshed_common.messages.readings import Reading
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.wire import Output
from wattshed_models.cleaning import validate
from wattshed_models.cleaning.cleaner import CHANNEL_GONE, LATE_WINDOW_S, REORDER_WAIT_S
from wattshed_models.core.context import SiteContext
from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.series import SiteInterval
from wattshed_models.hems import Controller
from wattshed_models.tariffs import tariff_of
from wattshed_stream.engine.daily import issue_forecast, learn_days, pass_midnights
from wattshed_stream.engine.presence import SILENT_SITE
from wattshed_stream.engine.site import LiveSite


class SitePipeline(LiveSite):
    """Moves a site along. Each method appends its outputs to ``out``."""

    __slots__ = ()

    def on_settings(self, settings: SiteSettings, out: list[Output]) -> None:
        site = self.site
        self.context = SiteContext(settings)
        site.cleaner.on_settings(site.settings, settings)
        has_changed, site.settings = settings != site.settings, settings
        self.find_station()
        for name in site.cleaner.retired if has_changed else ():
            out += site.alerts.report(settings.site, CHANNEL_GONE, site.cleaner.cursor_s, None, name)
        if site.midnight_s:
            site.midnight_s = self.context.calendar.day_at(site.cleaner.cursor_s).end_s
        if site.controller is None and settings.has_devices:
            site.controller = Controller()
        if site.controller is not None and has_changed:
            site.controller.settings_changed()
            self._plan_between_readings(out)

    def on_reading(self, reading: Reading, out: list[Output]) -> None:
        site, partition = self.site, self.shared.state
        now_s = partition.now_s
        if now_s is not None:
            site.presence.heard_s, site.presence.lost_s = now_s, None
            if reading.sent_s is not None:
                out += site.clock.check(reading.site, reading.sent_s, now_s, partition.tick_s, site.alerts)
        for ready in site.sequencer.admit(reading):
            self._take(ready, out)

    def on_device_message(self, message: DeviceState | SetpointAck | SiteOrder, out: list[Output]) -> None:
        if self.site.controller is not None:
            self.run("controller", out, self.site.controller.receive, message, self.context)
            self._plan_between_readings(out)

    def on_present_price(self, feed: str) -> None:
        """Plan again at the next reading if the site pays this feed's prices."""
        controller, settings = self.site.controller, self.site.settings
        tariff = tariff_of(settings) if controller is not None else None
        if controller is not None and tariff and tariff.is_dynamic and tariff.price_feed in (None, feed):
            controller.settings_changed()

    def on_tick(self, now_s: int, out: list[Output]) -> int:
        """Returns the time before which no tick can matter to the site, unless it gets a message."""
        site, cleaner, silent_after_s = self.site, self.site.cleaner, self._silent_after_s()
        silence = site.presence.silence(now_s, silent_after_s)
        site.presence.is_online = silence is None and site.presence.lost_s is None and bool(site.midnight_s)
        if silence is not None or site.alerts.by_key:
            out += site.alerts.report(self.context.site, SILENT_SITE, now_s, silence)
        is_waiting = site.sequencer.held or cleaner.cursor_s < cleaner.newest_end_s or not cleaner.is_in_step
        if site.presence.is_online and not is_waiting and not site.charging.is_outdated:
            return site.presence.steady_until_s(now_s, silent_after_s)
        self._see_to_silence(now_s, silence is not None, out)
        return now_s

    def _silent_after_s(self) -> int:
        site = self.site
        if site.settings.silent_after_minutes is not None:
            return round(60 * site.settings.silent_after_minutes)
        if site.presence.frame is not None:  # Presence allows for the grid's own step.
            return self.shared.options.silent_after_s
        steps_s = [channel.step_s for channel in site.cleaner.ledger.channels] or [DAY_S]
        return max(self.shared.options.silent_after_s, 3 * max(steps_s))

    def _see_to_silence(self, now_s: int, is_silent: bool, out: list[Output]) -> None:
        site, cleaner = self.site, self.site.cleaner
        quiet_s = now_s - (site.presence.heard_s or now_s)
        # An edge agent that comes back always resends what is missing, so its promise gets much longer.
        if site.sequencer.held and quiet_s >= LATE_WINDOW_S:
            self._stop_waiting(out)
        elif quiet_s >= REORDER_WAIT_S and cleaner.cursor_s < cleaner.newest_end_s:
            self._advance_over_due(out, wait=False)
        if site.charging.is_outdated:
            self.run("charging", out, site.charging.catch_up, cleaner.ledger, self.context)
        # A site that is sending old readings is catching up, and what it lacks is on its way.
        until_s = now_s - REORDER_WAIT_S if is_silent else cleaner.newest_end_s - REORDER_WAIT_S
        if is_silent or not cleaner.is_in_step:
            self.run("gaps", out, cleaner.gaps.on_silence, cleaner.ledger, self.context, until_s)

    def on_end_of_data(self, out: list[Output]) -> None:
        site, cleaner = self.site, self.site.cleaner
        self._stop_waiting(out)
        if not site.midnight_s:
            return
        self.run("charging", out, site.charging.catch_up, cleaner.ledger, self.context)
        self.run("charging", out, site.charging.detector.finish, self.context)
        self.run("gaps", out, cleaner.gaps.finalise, cleaner.ledger, self.context, np.inf, np.inf)
        learn_days(self, self.context.calendar.day_at(cleaner.cursor_s).start_s, out, wait=False)
        self.run("profiles", out, site.learning.profiles.profiles, self.context)
        out.append(self.summary(cleaner.cursor_s))

    def _take(self, reading: Reading, out: list[Output]) -> None:
        site, now_s = self.site, self.shared.state.now_s
        is_possible_time = now_s is None or reading.start_s <= now_s + validate.FUTURE_TOLERANCE_S
        if is_possible_time and (taken := site.cleaner.take_next(reading)):
            out.append(taken[0])
            self._advance(reading.start_s, reading.start_s + reading.duration_s, taken[1], out)
        elif fault := validate.fault_in_frame(reading, now_s):
            out.append(validate.dead_letter(reading, *fault, now_s or reading.start_s))
            return
        else:
            self._take_unusual(reading, out)
        if reading.volts_max or reading.volts_min:
            out += site.voltage.check(reading, site.settings.nominal_volts, site.alerts)

    def _take_unusual(self, reading: Reading, out: list[Output]) -> None:
        site, end_s = self.site, reading.start_s + reading.duration_s
        if not site.cleaner.newest_end_s and not site.warned_s:
            out.append(self.summary(reading.start_s))
        taken = site.cleaner.take(reading, self.context, self.shared.state.now_s or end_s)
        out += taken.outputs
        if taken.warning:
            kind, cause = taken.warning
            site.warned_s[kind.name] = at_s = max(end_s, site.cleaner.cursor_s)
            out += site.alerts.report(reading.site, kind, at_s, cause)
        for name in taken.returned:
            out += site.alerts.report(reading.site, CHANNEL_GONE, end_s, None, name)
        if taken.revised:
            site.charging.note_late(reading.start_s)
            for frame, sign in zip(taken.revised, (-1, 1), strict=True):
                if frame is not None and self.shared.options.group_sums:
                    self.shared.state.loads.add(site.settings, frame, frame.ev_kwh or 0.0, sign)
        self._advance_over_due(out)

    def _stop_waiting(self, out: list[Output]) -> None:
        for reading in self.site.sequencer.release_all():
            self._take(reading, out)
        self._advance_over_due(out, wait=False)

    def _advance_over_due(self, out: list[Output], wait: bool = True) -> None:
        for start_s, end_s, frame in self.site.cleaner.due_frames(wait):
            self._advance(start_s, end_s, frame, out)

    def _advance(self, start_s: int, end_s: int, frame: SiteInterval | None, out: list[Output]) -> None:
        """Give the models the next interval."""
        site, context, options = self.site, self.context, self.shared.options
        if start_s >= site.midnight_s:
            pass_midnights(self, start_s, out)
        if frame is not None:
            site.presence.frame = frame
            try:
                out += site.charging.update(frame, context)
            except Exception as error:
                self.fault("charging", error, out)
            if options.group_sums:
                ev_kwh = frame.ev_kwh
                if ev_kwh is None:
                    ev_kwh = site.charging.detector.charging_kw * frame.duration_s / 3600
                self.shared.state.loads.add(site.settings, frame, ev_kwh)
            if site.controller is not None and options.planning:
                self.run("controller", out, site.controller.observe, frame, context)
        if end_s >= site.midnight_s:
            pass_midnights(self, end_s, out)
        is_planned = site.controller is not None and options.planning
        refresh_s = options.planned_forecast_refresh_s if is_planned else options.forecast_refresh_s
        is_refresh_due = refresh_s and end_s - site.learning.forecast_s >= refresh_s
        if (is_refresh_due or is_planned) and frame is not None and self._is_fresh(frame):
            if is_refresh_due:
                issue_forecast(self, end_s, out, is_daily=False)
            self._plan_if_due(end_s, out)

    def _is_fresh(self, frame: SiteInterval) -> bool:
        now_s = self.shared.state.now_s
        return now_s is None or now_s - frame.end_s <= max(self.shared.options.fresh_for_s, frame.duration_s)

    def _plan_between_readings(self, out: list[Output]) -> None:
        frame = self.site.presence.frame
        if frame is not None and self._is_fresh(frame):
            self._plan_if_due(max(frame.end_s, self.shared.state.now_s or 0), out)

    def _plan_if_due(self, now_s: int, out: list[Output]) -> None:
        if self.site.controller is not None and self.shared.options.planning:
            self.run("controller", out, self._plan, self.site.controller, now_s)

    def _plan(self, controller: Controller, now_s: int) -> Iterable[Output]:
        forecast = self.site.learning.latest_forecast() if controller.is_due(now_s, self.context) else None
        if forecast is None:
            return ()
        with self.shared.plan_timer():
            return controller.plan(now_s, forecast, self.shared.state.prices, self.context)
