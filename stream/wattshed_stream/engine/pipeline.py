"""Turn one site's messages into the events that the stages take.

A stage is one step of the engine's analytics, such as forecasting.

A reading is put in order, validated and cleaned, and its values are published. Each interval then
goes to the stages in time order, and each midnight closes a day. All of this follows the readings'
own time. A tick, which is the periodic message that gives the service's time, only detects silence, so a site
that catches up after an outage ends in the same state as it would have without one.
"""

from wattshed_common.messages.control import DeviceState, SetpointAck
from wattshed_common.messages.dispatch import SiteOrder
from wattshed_common.messages.readings import Reading
from wattshed_common.messages.settings.edits import SettingsEdit
from wattshed_common.messages.settings.history import SettingsHistory
from wattshed_common.messages.wire import Output
from wattshed_models.cleaning import validate
from wattshed_models.cleaning.cleaner import LATE_WINDOW_S, REORDER_WAIT_S
from wattshed_models.cleaning.reading_alerts import CHANNEL_GONE, NOT_LEARNED
from wattshed_models.core import events
from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.series import SiteInterval
from wattshed_models.settings.differences import first_change_to_results_s, site_log_entries
from wattshed_models.settings.editing import edited
from wattshed_models.settings.size_limit import without_old_operating_changes
from wattshed_stream.engine.dated_settings import DatedSettings
from wattshed_stream.engine.day_closing import DayCloser
from wattshed_stream.engine.late.readings import (
    hold_mass_overwrite,
    lateness_of,
    lateness_of_next,
    marked_late,
)
from wattshed_stream.engine.late.settings_and_weather import after_backdated_settings
from wattshed_stream.engine.liveness import MISSED_INTERVALS, SILENT_SITE
from wattshed_stream.engine.partition_context import PartitionContext
from wattshed_stream.engine.site_state import EngineSite
from wattshed_stream.engine.stage_runner import StageRunner


class SitePipeline:
    """The processing steps shared by all of an engine's sites. Methods append their messages to ``out``."""

    def __init__(self, partition: PartitionContext, stages: StageRunner) -> None:
        self._partition = partition.state
        self._options = partition.options
        self._stages = stages
        self._days = DayCloser(partition.state, stages)
        self._settings = DatedSettings(partition.state, stages, self._days)

    # Readings

    def on_reading(self, site: EngineSite, reading: Reading, out: list[Output]) -> None:
        now_s = self._partition.now_s
        if now_s is not None:
            site.saved.liveness.last_reading_s = now_s
            site.saved.liveness.disconnected_s = None
            if reading.sent_s is not None:
                self._stages.send(site, events.MonitorTime(reading.sent_s, now_s), out)
        for next_reading in site.saved.sequencer.update(reading):
            self._clean(site, next_reading, out)

    def _clean(self, site: EngineSite, reading: Reading, out: list[Output]) -> None:
        now_s = self._partition.now_s
        is_in_future = now_s is not None and reading.start_s > now_s + validate.FUTURE_TOLERANCE_S
        has_same_settings = reading.start_s < site.context_until_s
        saved = site.saved
        if has_same_settings and not is_in_future and (cleaned := saved.cleaner.clean_fast(reading)):
            message, interval = cleaned
            if reading.start_s < self._partition.loads.earliest_s or saved.restored_until_s:
                out.append(marked_late(message, lateness_of_next(site, reading, self._partition)))
            else:
                out.append(message)
            self._advance(site, reading.start_s, reading.start_s + reading.duration_s, interval, out)
        elif rejection := validate.check_time_and_channels(reading, now_s):
            out.append(validate.dead_letter(reading, rejection, at_s=now_s or reading.start_s))
            return
        elif saved.overwrites.is_duplicate(reading, saved.cleaner):
            return
        elif now_s is not None and (held := hold_mass_overwrite(site, reading, now_s)):
            out += held
            return
        else:
            self._clean_irregular(site, reading, out)
        if now_s is not None:
            saved.overwrites.remember(reading)
        self._stages.send(site, reading, out)

    def _clean_irregular(self, site: EngineSite, reading: Reading, out: list[Output]) -> None:
        """Clean a reading that is late, early, incomplete, implausible, or laid out unlike the last one."""
        saved, cleaner = site.saved, site.saved.cleaner
        end_s = reading.start_s + reading.duration_s
        if not cleaner.newest_end_s and not saved.warnings.last_s:
            self._stages.send(site, events.FirstReading(reading.start_s), out)
        saved.monitor_roles.note_reading(reading)
        lateness = lateness_of(site, reading, self._partition)
        result = cleaner.clean(
            reading, site.settings_at(reading.start_s), at_s=self._partition.now_s or end_s
        )
        out += (marked_late(output, lateness) for output in result.outputs)
        if result.has_started_again:
            saved.next_midnight_s = 0
        for event in result.events:
            self._stages.send(site, event, out)
            if isinstance(event, events.IntervalRevised):
                saved.has_revisions = True
        # A live service learns late readings by a rebuild.
        if result.warning and not (lateness and result.warning[0] is NOT_LEARNED):
            kind, cause = result.warning
            out += saved.warnings.report(site.id, kind, max(end_s, cleaner.cursor_s), cause, site.alerts)
        for name in result.returned_channels:
            out += site.alerts.report(site.id, CHANNEL_GONE, end_s, cause=None, subject=name)
        self._advance_over_ready(site, out, wait=True)

    def _advance_over_ready(self, site: EngineSite, out: list[Output], wait: bool) -> None:
        for ready in site.saved.cleaner.ready_intervals(wait):
            self._advance(site, ready.start_s, ready.end_s, ready.interval, out)

    def _advance(
        self, site: EngineSite, start_s: int, end_s: int, interval: SiteInterval | None, out: list[Output]
    ) -> None:
        """Send the stages the next interval, and the midnights that come before it or at its end."""
        saved = site.saved
        if start_s >= site.context_until_s:
            self._settings.follow_readings(site, start_s, out)
        if start_s >= saved.next_midnight_s:
            self._days.pass_midnights(site, start_s, out)
        if interval is not None:
            saved.liveness.latest_interval = interval
            self._stages.send(site, interval, out)
        if end_s >= saved.next_midnight_s:
            self._days.pass_midnights(site, end_s, out)
        if interval is not None and self._is_fresh(interval):
            self._stages.send(site, events.FreshInterval(end_s), out)

    def _is_fresh(self, interval: SiteInterval) -> bool:
        """Whether an interval is recent enough to act on. This keeps a backlog from switching a device."""
        now_s = self._partition.now_s
        if now_s is None:
            return True
        age_s = now_s - interval.start_s - interval.duration_s
        return age_s <= self._options.fresh_for_s or age_s <= interval.duration_s

    def _stop_waiting(self, site: EngineSite, out: list[Output]) -> None:
        """Stop waiting for missing readings, and process the readings and intervals held back for them."""
        for reading in site.saved.sequencer.release_all():
            self._clean(site, reading, out)
        self._advance_over_ready(site, out, wait=False)

    # Settings and devices

    def on_settings_edit(self, site: EngineSite, edit: SettingsEdit, out: list[Output]) -> None:
        """Apply a request to the site's settings. One that is refused raises before anything has changed."""
        at_s = max(edit.at_s or 0, self._partition.now_s or 0)
        # The tick may lag, and a change with no date must not reach a reading that was cleaned before it.
        read_until_s = site.saved.cleaner.newest_end_s
        now_s = read_until_s if not at_s or 0 < read_until_s - at_s <= validate.FUTURE_TOLERANCE_S else at_s
        before = without_old_operating_changes(site.saved.settings_history, now_s)
        after = edited(before, edit.request, now_s)
        if after is not before:
            out += site_log_entries(edit, before, after, at_s=edit.at_s or now_s)
            self.set_settings_history(site, after, now_s, out)
            from_s = first_change_to_results_s(before, after)
            if from_s is not None and at_s:  # A replay has no time, and no store to correct.
                out += after_backdated_settings(site, from_s, before, now_s)
        elif not before.is_unset:  # The sender may have found that the store lacks these settings.
            out += (before, site.saved.settings)

    def set_settings_history(
        self, site: EngineSite, history: SettingsHistory, now_s: int, out: list[Output]
    ) -> None:
        """Give the site this history of settings, and publish it with the settings now in force."""
        self._settings.replace_history(site, history, out)
        if not self.put_settings_in_force(site, now_s, out):
            out.append(site.saved.settings)

    def put_settings_in_force(self, site: EngineSite, now_s: int, out: list[Output]) -> bool:
        """Control the site under the settings of this time. Returns whether they are new."""
        previous = site.saved.settings
        is_changed = self._settings.put_in_force(site, now_s, out)
        interval = site.saved.liveness.latest_interval
        if is_changed and interval is not None and not self._is_fresh(interval):
            self._stages.send(site, events.SettingsChangedWhileStale(now_s, previous), out)
        elif is_changed:
            self._allow_replanning(site, out)
        return is_changed

    def on_device_message(
        self, site: EngineSite, message: DeviceState | SetpointAck | SiteOrder, out: list[Output]
    ) -> None:
        self._stages.send(site, message, out)
        self._allow_replanning(site, out)

    def _allow_replanning(self, site: EngineSite, out: list[Output]) -> None:
        interval = site.saved.liveness.latest_interval
        if interval is not None and self._is_fresh(interval):
            now_s = max(interval.end_s, self._partition.now_s or 0)
            self._stages.send(site, events.ControlInputChanged(now_s), out)

    # Ticks, and the end of a replay

    def on_tick(self, site: EngineSite, now_s: int, out: list[Output]) -> int:
        """Check for silence. Returns when the site next needs a tick, unless it gets a message first."""
        saved, cleaner, liveness = site.saved, site.saved.cleaner, site.saved.liveness
        silent_after_s = self._silent_after_s(site)
        silence_cause = liveness.silence_cause(now_s, silent_after_s)
        is_silent = silence_cause is not None
        has_started = saved.next_midnight_s != 0
        liveness.is_online = has_started and not is_silent and liveness.disconnected_s is None
        if is_silent or site.alerts.by_key:
            out += site.alerts.report(site.id, SILENT_SITE, now_s, silence_cause)

        is_waiting = saved.sequencer.held or cleaner.is_cursor_waiting or not cleaner.is_every_channel_current
        if liveness.is_online and not is_waiting and not saved.has_revisions:
            return liveness.next_change_s(now_s, silent_after_s)
        self._handle_overdue_readings(site, now_s, is_silent, out)
        return now_s

    def _silent_after_s(self, site: EngineSite) -> int:
        saved = site.saved
        if saved.settings.silent_after_minutes is not None:
            return round(60 * saved.settings.silent_after_minutes)
        if saved.liveness.latest_interval is not None:
            # ``Liveness`` itself also waits until ``MISSED_INTERVALS`` intervals have been missed.
            return self._options.silent_after_s
        longest_step_s = max((channel.step_s for channel in site.buffer.channels), default=DAY_S)
        return max(self._options.silent_after_s, MISSED_INTERVALS * longest_step_s)

    def _handle_overdue_readings(
        self, site: EngineSite, now_s: int, is_silent: bool, out: list[Output]
    ) -> None:
        """Stop waiting for readings that are too late, and have the gaps filled provisionally."""
        saved, cleaner = site.saved, site.saved.cleaner
        quiet_s = now_s - (saved.liveness.last_reading_s or now_s)
        # An edge agent resends what is missing when it reconnects, so its readings get the longer wait.
        if saved.sequencer.held and quiet_s >= LATE_WINDOW_S:
            self._stop_waiting(site, out)
        elif cleaner.is_cursor_waiting and quiet_s >= REORDER_WAIT_S:
            self._advance_over_ready(site, out, wait=False)
        self._days.recompute_revised(site, out)
        if is_silent or not cleaner.is_every_channel_current:
            # A site that is still sending may be working through a backlog, so only channels that
            # lag behind its own newest reading are overdue.
            expected_until_s = now_s if is_silent else cleaner.newest_end_s
            self._stages.send(site, events.ReadingsOverdue(expected_until_s - REORDER_WAIT_S), out)

    def on_end_of_data(self, site: EngineSite, out: list[Output]) -> None:
        self._stop_waiting(site, out)
        if not site.saved.next_midnight_s:
            return
        end_s = site.saved.cleaner.cursor_s
        self._days.recompute_revised(site, out)
        self._stages.send(site, events.IntervalsEnded(), out)
        last_midnight_s = site.context.calendar.day_at(end_s).start_s
        self._days.close_days(site, last_midnight_s, out, wait=False)
        self._stages.send(site, events.DaysEnded(end_s), out)
