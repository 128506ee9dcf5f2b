"""Keep each site on the right settings as its history of settings is edited and as time passes.

A site has two sets of settings at once. Its readings are learned and summed under those of the readings' own
time, which are in ``site.context``. It is controlled under those in force at the service's present time,
which are in ``site.present_context`` and ``site.saved.settings``. They differ while it sends a backlog.
"""

from wattshed_common.messages.settings.history import SettingsHistory
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.wire import Output
from wattshed_models.cleaning.reading_alerts import CHANNEL_GONE
from wattshed_models.core import events
from wattshed_models.core.context import SiteContext
from wattshed_stream.engine.day_closing import DayCloser
from wattshed_stream.engine.partition_context import PartitionState
from wattshed_stream.engine.site_state import EngineSite
from wattshed_stream.engine.stage_runner import StageRunner


class DatedSettings:
    """Switches the settings of a partition's sites. Methods append their messages to ``out``."""

    def __init__(self, partition: PartitionState, stages: StageRunner, days: DayCloser) -> None:
        self._partition = partition
        self._stages = stages
        self._days = days

    def replace_history(self, site: EngineSite, history: SettingsHistory, out: list[Output]) -> None:
        """Give the site a new history, and publish it. Call ``put_in_force`` next."""
        saved = site.saved
        previous = site.context.settings
        saved.settings_history = history
        out.append(history)
        self._set_context(site, max(saved.context_at_s, saved.cleaner.cursor_s - 1), out)
        # Values that are already in the buffer may now have the wrong sign.
        saved.cleaner.apply_settings(previous, site.context.settings)

    def put_in_force(self, site: EngineSite, now_s: int, out: list[Output]) -> bool:
        """Control the site under the settings of this time. Returns whether they are new."""
        saved = site.saved
        settings = saved.settings_history.in_force(now_s)
        if settings == saved.settings:
            return False
        saved.settings = settings
        saved.in_force_at_s = now_s
        site.in_force = site.context if settings == site.context.settings else self._context_of(settings)
        out.append(settings)
        # An operator who edits the site is taken to have seen that these channels are gone.
        for name in saved.cleaner.retired:
            out += site.alerts.report(site.id, CHANNEL_GONE, saved.cleaner.cursor_s, cause=None, subject=name)
        self._stages.send(site, events.PresentSettingsChanged(), out)
        return True

    def follow_readings(self, site: EngineSite, start_s: int, out: list[Output]) -> None:
        """Pass each change up to the start of the site's next interval, with the midnights before it."""
        while (change_s := site.context_until_s) <= start_s:
            if site.saved.next_midnight_s:
                self._days.pass_midnights(site, change_s, out)
            self._set_context(site, change_s, out)
        # The values in the buffer were cleaned under the settings of their own time, and stay as they are.
        site.saved.cleaner.apply_settings(site.context.settings, site.context.settings)
        if self._partition.now_s is None:  # A replay has no ticks, so its readings are the present.
            self.put_in_force(site, start_s, out)

    def _set_context(self, site: EngineSite, time_s: int, out: list[Output]) -> None:
        saved, previous = site.saved, site.context
        entry = saved.settings_history.entry_at(time_s)
        saved.context_at_s = time_s
        site.context_until_s = entry.end_s
        if entry.settings == previous.settings:
            return
        site.context = site.in_force if entry.settings == saved.settings else self._context_of(entry.settings)
        if saved.next_midnight_s and site.context.calendar.zone != previous.calendar.zone:
            saved.next_midnight_s = site.context.calendar.day_at(time_s).end_s
        self._stages.send(site, events.SettingsChanged(previous.settings), out)

    def _context_of(self, settings: SiteSettings) -> SiteContext:
        return SiteContext(settings, self._partition.stations.station_for(settings))
