"""The simulated homes of a run. Their readings are fixed in advance, so that runs can be compared."""

import csv
import datetime as dt
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import msgspec

from wattshed_common.messages.readings import Reading
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.wire import Input, encode
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.simulation.town import Town

HOMES = 10
EDGES = 2
#: Simulated seconds in a real one.
SPEED = 200
_FIRST_DAY = dt.date(2025, 10, 2)  # The clocks go forward in the night after the run starts.
_HISTORY_S = 2 * DAY_S + 9 * HOUR_S
_LONGEST_RUN_S = 5 * DAY_S


class Scenario:
    def __init__(self, seed: int) -> None:
        town = Town(HOMES, seed)
        self.first_s = town.calendar.day_on(_FIRST_DAY).start_s
        self.start_s = self.first_s + _HISTORY_S
        self.last_s = self.start_s + _LONGEST_RUN_S
        self.readings = list(town.readings(self.first_s, self.last_s))
        # Planning is most of the work, so only three homes keep their devices. One is only advised.
        planned = [home.site for home in town.homes if home.settings.battery or home.settings.hot_water][:3]
        self.settings = {
            home.site: msgspec.structs.replace(home.settings, control=home.site != planned[-1])
            if home.site in planned
            else _without_devices(home.settings)
            for home in town.homes
        }
        self.unplanned = [site for site in self.settings if site not in planned]
        #: Its weather model raises every time it is used.
        self.broken_site = self.unplanned[seed % len(self.unplanned)]
        weather = town.weather(self.first_s, self.last_s + 3 * DAY_S)
        self.opening: list[Input] = [weather, *town.feeders, *self.settings.values()]

    def readings_until(self, end_s: float) -> list[Reading]:
        return [reading for reading in self.readings if reading.start_s + reading.duration_s <= end_s]

    def all_heard_at(self, after_s: float) -> int:
        """The first end of an interval, from this time on, for which every monitor has a reading."""
        ends_s = Counter(reading.start_s + reading.duration_s for reading in self.readings)
        return min(end_s for end_s, count in ends_s.items() if end_s >= after_s and count == HOMES)

    def write_edge_files(self, folder: Path, edge: int) -> None:
        sites = list(self.settings)[edge::EDGES]
        folder.mkdir()
        (folder / "settings.json").write_bytes(encode([self.settings[site] for site in sites]))
        write_plain_file([each for each in self.readings if each.site in sites], folder / "readings.csv")


def _without_devices(settings: SiteSettings) -> SiteSettings:
    return msgspec.structs.replace(
        settings, battery=None, hot_water=None, car=None, solar=None, control=False
    )


def write_plain_file(readings: Sequence[Reading], path: Path) -> None:
    with path.open("w", newline="") as file:
        rows = csv.writer(file)
        rows.writerow(["site", "channel", "role", "start", "minutes", "kwh"])
        for reading in readings:
            start = dt.datetime.fromtimestamp(reading.start_s, dt.UTC).isoformat()
            for channel, role, kwh in zip(reading.channels, reading.roles, reading.kwh, strict=True):
                rows.writerow([reading.site, channel, role, start, reading.duration_s // 60, kwh])
