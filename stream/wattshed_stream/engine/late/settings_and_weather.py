"""Ask for rebuilds and recounts when settings or weather arrive for times that a site has already passed."""

from collections.abc import Iterable

import numpy as np

from wattshed_common.messages.feeds import Weather
from wattshed_common.messages.history import HistoryChanged
from wattshed_common.messages.settings.history import SettingsHistory
from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.stations import Stations
from wattshed_stream.engine.site_state import EngineSite

#: Weather for fewer days than this does not repay a rebuild of every site near the station. Our choice.
_MIN_LATE_WEATHER_DAYS = 7


def after_backdated_settings(
    site: EngineSite, from_s: int, before: SettingsHistory, now_s: int
) -> list[HistoryChanged]:
    """The work to do when the site's settings differ from ``before`` from a time that is past."""
    saved = site.saved
    first_s = saved.cleaner.earliest_s
    # The sums can still hold readings after the site's newest, if those have just been withdrawn.
    end_s = max(saved.cleaner.newest_end_s, now_s)
    if (first_s is None and not saved.restored_until_s) or from_s >= end_s:
        return []
    after = saved.settings_history
    # The site's own record of its first reading is approximate, so the span is not cut short by it.
    times_s = {span.start_s for history in (before, after) for span in history.spans(from_s, end_s)}
    changes = [(time_s, before.at(time_s), after.at(time_s)) for time_s in sorted(times_s)]
    for _, old, new in changes:
        saved.monitor_roles.note_change(old, new)
    tasks = [HistoryChanged(site.id, "rebuild", from_s, end_s, at_s=now_s)]
    if channels_from_s := [time_s for time_s, old, new in changes if old.channels != new.channels]:
        tasks.append(HistoryChanged(site.id, "rebuild_channels", channels_from_s[0], end_s, at_s=now_s))
    # The rebuild recounts the groups that the site is now in. These are the ones that it has left.
    left = {
        (old.group, old.feeder)
        for _, old, new in changes
        if (old.group, old.feeder) != (new.group, new.feeder)
    }
    tasks += [
        HistoryChanged("", "recount", from_s, end_s, at_s=now_s, group_name=group, feeder=feeder)
        for group, feeder in sorted(left)
    ]
    return tasks


def new_past_weather_s(weather: Weather, stations: Stations, now_s: int | None) -> np.ndarray:
    """The times of the message's observations that its station lacks. Call this before adding the message.

    It is empty unless they cover enough days to be worth learning, and always in a replay.
    """
    times_s = np.unique(np.array(weather.times_s, np.int64))
    if now_s is None or weather.is_forecast or _day_count(times_s) < _MIN_LATE_WEATHER_DAYS:
        return times_s[:0]
    station = stations.by_name.get(weather.station)
    return times_s if station is None else times_s[np.isnan(station.observed.at(times_s))]


def after_late_weather(
    station_name: str, times_s: np.ndarray, sites: Iterable[EngineSite], stations: Stations, now_s: int
) -> list[HistoryChanged]:
    """A rebuild of each of the station's sites that has learned enough days without these temperatures."""
    tasks = []
    for site in sites:
        first_s = site.saved.cleaner.earliest_s
        if first_s is None or stations.name_for(site.saved.settings) != station_name:
            continue
        missed_s = times_s[(times_s >= first_s) & (times_s < site.buffer.closed_until_s)]
        if _day_count(missed_s) >= _MIN_LATE_WEATHER_DAYS:
            tasks.append(
                HistoryChanged(site.id, "rebuild", int(missed_s[0]), int(missed_s[-1]) + 1, at_s=now_s)
            )
    return tasks


def _day_count(times_s: np.ndarray) -> int:
    return len(np.unique(times_s // DAY_S))
