"""A fleet of any size: a few simulated homes are run for weeks, and their state is copied under new ids."""

import datetime as dt
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import msgspec
import numpy as np

from wattshed_common.messages.feeds import Tick, Weather
from wattshed_common.messages.readings import Reading
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core import state
from wattshed_models.core.local_time import DAY_S, HOUR_S, calendar_for
from wattshed_models.simulation.town import Town
from wattshed_models.simulation.town_homes import HomeSpec
from wattshed_stream.engine import Engine, EngineOptions
from wattshed_stream.engine.group_loads import GroupLoads
from wattshed_stream.engine.snapshot import read_parts, write_parts
from wattshed_stream.log.records import partition_of

STEP_S = 300
HOMES_PER_FEEDER = 1000
MIDNIGHT_S = calendar_for().day_on(dt.date(2025, 7, 13)).end_s
#: Late in the day, when a site holds the most, and two readings before a round of plans.
EVENING_S = MIDNIGHT_S - 40 * 60
_UNPLANNED, _PLANNED = 28, 7
_WARM_DAYS = 28
_FEEDER = "feeder-0000"


class Copy(NamedTuple):
    site: str
    feeder: str
    #: Its original's place in ``Originals.homes``.
    original: int


def without_devices(home: HomeSpec) -> SiteSettings:
    return msgspec.structs.replace(
        home.settings, control=False, battery=None, hot_water=None, car=None, solar=None
    )


class Originals:
    """Six-channel homes with four or five weeks behind them at ``start_s``. The last few are planned."""

    def __init__(self, start_s: int) -> None:
        self.start_s = start_s
        self.town = Town(120)
        sound = [home for home in self.town.homes if not home.fault]
        planned = [home for home in sound[_UNPLANNED:] if home.settings.control][:_PLANNED]
        self.homes = sound[:_UNPLANNED] + planned
        self._partition, sites = read_parts(self._warmed().snapshot())
        self._partition.loads = GroupLoads()
        self._saved = [state.save(site) for site in sites]
        self._kwh = self.town.metered_kwh(start_s, start_s + DAY_S, STEP_S, self.homes)

    def _warmed(self) -> Engine:
        town, first_s = self.town, self.start_s - (_WARM_DAYS + 7) * DAY_S
        engine = Engine(options=EngineOptions(raise_faults=True))
        engine.process([Tick(self.start_s), town.weather(first_s, self.start_s)])
        engine.process([town.weather(self.start_s - DAY_S, self.start_s + 4 * DAY_S, is_forecast=True)])
        for place, home in enumerate(self.homes):
            settings = without_devices(home) if place < _UNPLANNED else home.settings
            engine.process([msgspec.structs.replace(settings, group="fleet", feeder=_FEEDER)])
        # Homes join on different days of the week, so that any day has its share of the weekly fits.
        joins_s = {home.site: first_s + place % 7 * DAY_S for place, home in enumerate(self.homes)}
        history = town.readings(first_s, self.start_s, STEP_S, self.homes)
        engine.process(reading for reading in history if reading.start_s >= joins_s[reading.site])
        return engine

    def weather_at(self, now_s: int) -> list[Weather]:
        """The last hour as observed, and a new forecast."""
        return [self.town.weather(now_s - HOUR_S, now_s), self.town.weather(now_s, now_s + 3 * DAY_S, True)]

    def copies(self, count: int, planned_every: int = 0) -> list[Copy]:
        feeders = max(count // HOMES_PER_FEEDER, 1)
        return [
            Copy(
                f"{number:09}",
                f"feeder-{number * feeders // count:04}",
                _UNPLANNED + number % _PLANNED
                if planned_every and number % planned_every == 0
                else number % _UNPLANNED,
            )
            for number in range(count)
        ]

    def snapshot(self, partition: int, copies: Sequence[Copy]) -> Iterator[bytes]:
        """New names are as long as the old, so they can be swapped in the saved bytes."""
        saved = (
            self._saved[copy.original]
            .replace(self.homes[copy.original].site.encode(), copy.site.encode())
            .replace(_FEEDER.encode(), copy.feeder.encode())
            for copy in copies
        )
        return write_parts(msgspec.structs.replace(self._partition, partition=partition), len(copies), saved)

    def readings(self, copies: Sequence[Copy], step: int) -> list[Reading]:
        """As an edge agent sends them. Each copy is scaled a little, or they would compress too well."""
        start_s = self.start_s + step * STEP_S
        scales = 1 + np.random.default_rng(0).uniform(-0.05, 0.05, (len(copies), 1))
        kwh = (self._kwh[[copy.original for copy in copies], :, step] * scales).round(5).tolist()
        return [
            Reading(
                copy.site,
                start_s,
                STEP_S,
                home.channels,
                tuple(values),
                home.roles,
                sender=f"spool-{copy.site}",
                sequence=step + 1,
                follows_s=0,
                sent_s=start_s + STEP_S,
            )
            for copy, values in zip(copies, kwh, strict=True)
            for home in [self.homes[copy.original]]
        ]


@cache
def originals(start_s: int = EVENING_S) -> Originals:
    return Originals(start_s)


def by_partition(copies: Sequence[Copy], partitions: int) -> list[list[Copy]]:
    shares: list[list[Copy]] = [[] for _ in range(partitions)]
    for copy in copies:
        shares[partition_of(copy.site, partitions)].append(copy)
    return shares
