"""The simulated homes of a fault run. Their readings are fixed in advance, so that runs can be compared."""

import csv
import datetime as dt
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import msgspec

from wattshed_common.messages.feeds import EndOfData
from wattshed_common.messages.readings import Reading
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.wire import Input, encode
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.simulation.town import Town

HOMES = 10
EDGE_AGENTS = 2
STEP_S = 300
#: Planning is most of the engine's work, so only this many homes keep their devices.
_PLANNED_HOMES = 3
#: Chosen so that the clocks go forward in the night after the run starts.
_FIRST_DAY = dt.date(2025, 10, 2)
#: The readings that the edge agents already hold when the run starts.
_HISTORY_S = 2 * DAY_S + 9 * HOUR_S
_MAX_RUN_S = 5 * DAY_S


class Scenario:
    """The homes, settings, weather and readings for one seed."""

    def __init__(self, seed: int) -> None:
        town = Town(HOMES, seed)
        first_s = town.calendar.day_on(_FIRST_DAY).start_s
        #: The simulated time at which the run starts, and at which its readings run out.
        self.start_s = first_s + _HISTORY_S
        self.last_s = self.start_s + _MAX_RUN_S
        self.readings = list(town.readings(first_s, self.last_s))

        with_storage = [home.site for home in town.homes if home.settings.battery or home.settings.hot_water]
        planned_sites = with_storage[:_PLANNED_HOMES]
        # This one is planned but not controlled, so its setpoints must never be sent to it.
        advisory_site = planned_sites[-1]
        self.settings: dict[str, SiteSettings] = {}
        for home in town.homes:
            if home.site in planned_sites:
                is_controlled = home.site != advisory_site
                self.settings[home.site] = msgspec.structs.replace(home.settings, control=is_controlled)
            else:
                self.settings[home.site] = without_devices(home.settings)
        self.unplanned_sites = [site for site in self.settings if site not in planned_sites]
        #: The site whose weather model is made to raise an error every time it learns.
        self.broken_site = self.unplanned_sites[seed % len(self.unplanned_sites)]

        weather = town.weather(first_s, self.last_s + 3 * DAY_S)
        #: What is put in the input log before the first reading, and after the last.
        self.opening_inputs: list[Input] = [weather, *town.feeders, *self.settings.values()]
        self.closing_inputs: list[Input] = [EndOfData(site) for site in self.settings]

    def readings_until(self, end_s: float) -> list[Reading]:
        """The readings whose intervals have ended by this time."""
        return [reading for reading in self.readings if reading.start_s + reading.duration_s <= end_s]

    def next_complete_interval_end_s(self, from_s: float) -> int:
        """The first end of an interval, at or after this time, for which every home has a reading."""
        counts_by_end = Counter(reading.start_s + reading.duration_s for reading in self.readings)
        return min(end_s for end_s, count in counts_by_end.items() if end_s >= from_s and count == HOMES)

    def write_edge_files(self, folder: Path, agent_index: int) -> None:
        """Make the folder of one edge agent, with the settings and readings of its share of the homes."""
        sites = list(self.settings)[agent_index::EDGE_AGENTS]
        folder.mkdir()
        (folder / "settings.json").write_bytes(encode([self.settings[site] for site in sites]))
        readings = [reading for reading in self.readings if reading.site in sites]
        _write_plain_file(readings, folder / "readings.csv")


def without_devices(settings: SiteSettings) -> SiteSettings:
    """The same site with nothing for the engine to plan or control."""
    return msgspec.structs.replace(
        settings, battery=None, hot_water=None, car=None, solar=None, control=False
    )


def _write_plain_file(readings: Sequence[Reading], path: Path) -> None:
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["site", "channel", "role", "start", "minutes", "kwh"])
        for reading in readings:
            start = dt.datetime.fromtimestamp(reading.start_s, dt.UTC).isoformat()
            for channel, role, kwh in zip(reading.channels, reading.roles, reading.kwh, strict=True):
                writer.writerow([reading.site, channel, role, start, reading.duration_s // 60, kwh])
