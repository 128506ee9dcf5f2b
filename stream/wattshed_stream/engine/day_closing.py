"""What happens when a site's readings pass local midnight: whole days are learned, and then closed.

A closed day has been removed from the site's buffer, so late readings for it no longer reach the models.
"""

from wattshed_common.messages.history import HistoryChanged
from wattshed_common.messages.wire import Output
from wattshed_models.cleaning.cleaner import LATE_WINDOW_S
from wattshed_models.cleaning.gaps import MIN_READ_S
from wattshed_models.cleaning.reading_alerts import CHANNEL_GONE, IMPLAUSIBLE_POWER
from wattshed_models.core import events
from wattshed_models.core.local_time import HOUR_S, LocalDay
from wattshed_models.core.state import Floats
from wattshed_stream.engine.partition_context import PartitionState
from wattshed_stream.engine.site_state import EngineSite
from wattshed_stream.engine.stage_runner import StageRunner
from wattshed_stream.engine.stages.days import build_day
from wattshed_stream.engine.weather_checks import update_site_weather_alert

#: Only this many empty days are learned and forecast, in one silence or in many. The rest are skipped, so
#: that wild stamps cannot cause much work. Each day with readings allows one more.
_MAX_EMPTY_DAYS = 62
#: How long a day with a gap stays open. It is an hour less than the 48 hours allowed for late readings,
#: because two local days last only 47 hours when the clocks go forward.
_OPEN_FOR_S = LATE_WINDOW_S - HOUR_S


class DayCloser:
    """Closes days for every site of a partition. Each method appends the messages to publish to ``out``."""

    def __init__(self, partition: PartitionState, stages: StageRunner) -> None:
        self._partition = partition
        self._stages = stages

    def pass_midnights(self, site: EngineSite, until_s: int, out: list[Output]) -> None:
        """Handle each midnight up to and including ``until_s``."""
        saved, calendar = site.saved, site.context.calendar
        if not saved.next_midnight_s:
            first_day = calendar.day_at(until_s)
            self._stages.send(site, events.FirstInterval(first_day), out)
            site.buffer.closed_until_s = first_day.start_s
            saved.next_midnight_s = first_day.start_s if until_s == first_day.start_s else first_day.end_s
        while saved.next_midnight_s <= until_s:
            midnight_s = saved.next_midnight_s
            self.recompute_revised(site, out)
            is_empty = site.buffer.read_s(calendar.day_at(midnight_s - 1).start_s, midnight_s) < MIN_READ_S
            if is_empty and saved.empty_days >= _MAX_EMPTY_DAYS:
                self._skip_days(site, until_s, out)
                return
            saved.empty_days = saved.empty_days + 1 if is_empty else max(saved.empty_days - 1, 0)
            self.close_days(site, midnight_s, out, wait=True)
            self._stages.send(site, events.Midnight(midnight_s), out)
            saved.next_midnight_s = calendar.day_at(midnight_s).end_s

    def _skip_days(self, site: EngineSite, until_s: int, out: list[Output]) -> None:
        """Go straight to the day that holds ``until_s``. It is forecast unless it is known to be past."""
        saved, buffer, now_s = site.saved, site.buffer, self._partition.now_s
        if buffer.read_s(buffer.closed_until_s, saved.next_midnight_s) >= MIN_READ_S:
            self.close_days(site, saved.next_midnight_s, out, wait=False)
        day = site.context.calendar.day_at(until_s)
        buffer.close_until(day.start_s)
        if now_s is None or now_s < day.end_s:
            self._stages.send(site, events.Midnight(day.start_s), out)
        saved.next_midnight_s = day.end_s

    def recompute_revised(self, site: EngineSite, out: list[Output]) -> None:
        """Have the stages take account of late readings, if any have come since the last time."""
        if site.saved.has_revisions:
            site.saved.has_revisions = False
            self._stages.send(site, events.RecomputeRevised(), out)

    def close_days(self, site: EngineSite, midnight_s: int, out: list[Output], wait: bool) -> None:
        """Learn and close the days before a midnight, in order.

        With ``wait``, stop at the first day that has a gap and is still open to late readings.
        """
        for local in site.context.calendar.days_between(site.buffer.closed_until_s, midnight_s):
            channel_kwh = site.buffer.measured_kwh(local.hour_edges_s)
            is_open = midnight_s - local.end_s < _OPEN_FOR_S
            if wait and is_open and site.saved.cleaner.has_gaps(local, channel_kwh):
                break
            day = build_day(site, local, channel_kwh, known_at_s=local.end_s)
            self._stages.send(site, events.CompletedDay(day, channel_kwh, completed_s=midnight_s), out)
            self._close(site, local, channel_kwh, out)
            out += update_site_weather_alert(site, day, self._partition)
        out += site.saved.faults.clear_recovered(site.id, midnight_s, site.alerts)

    def _close(self, site: EngineSite, local: LocalDay, channel_kwh: Floats, out: list[Output]) -> None:
        """Remove a day from the buffer, and update the alerts about channels and readings."""
        warnings = site.saved.warnings
        had_implausible_power = warnings.occurred_after(IMPLAUSIBLE_POWER, local.start_s)
        retirements = site.saved.cleaner.close_day(local, channel_kwh, had_implausible_power)
        for name in retirements.dropped:
            self._stages.send(site, events.ChannelDropped(name), out)
        for channel in retirements.retired:
            out += site.alerts.clear_subject(channel.name, local.end_s)
            if (now_s := self._partition.now_s) is not None and channel.replaced_s is None:
                # While the channel was awaited, the site was left out of its group's sums.
                span_s = channel.listed_until_s, site.saved.cleaner.newest_end_s
                out.append(HistoryChanged(site.id, "recount", *span_s, at_s=now_s))
            if channel.replaced_s is None:
                cause = f"readings have stopped listing {channel.name}, so the site is now summed without it"
                out += site.alerts.report(site.id, CHANNEL_GONE, local.end_s, cause, subject=channel.name)
        out += warnings.clear_expired(local.end_s, site.alerts)
