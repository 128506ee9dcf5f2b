"""Build a fleet of any size quickly, by copying the learned state of a few simulated homes under new ids."""

import datetime as dt
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

import msgspec
import numpy as np

from evaluation.chaos.scenario import without_devices
from wattshed_common.messages.feeds import Tick, Weather
from wattshed_common.messages.readings import Reading
from wattshed_models.core import state
from wattshed_models.core.local_time import DAY_S, HOUR_S, calendar_for
from wattshed_models.simulation.town import Town
from wattshed_stream.engine import Engine, EngineOptions
from wattshed_stream.engine.group_loads import GroupLoads
from wattshed_stream.engine.snapshot import read_parts, write_parts
from wattshed_stream.log.records import partition_of

STEP_S = 300
HOMES_PER_FEEDER = 1000
MIDNIGHT_S = calendar_for().day_on(dt.date(2025, 7, 13)).end_s
#: 23:20. A site's state is largest late in the day, and a round of plans is due two readings later.
EVENING_S = MIDNIGHT_S - 40 * 60
_UNPLANNED_TEMPLATES = 28
_PLANNED_TEMPLATES = 7
_MIN_HISTORY_DAYS = 28
_TEMPLATE_FEEDER = "feeder-0000"


class CopiedHome(NamedTuple):
    """One home of the fleet."""

    site: str
    feeder: str
    #: The index in ``TemplateHomes.homes`` of the home that it copies.
    template: int


class TemplateHomes:
    """Six-channel homes that the engine has learned for four to five weeks, up to ``start_s``.

    The unplanned homes come first in ``homes``, and then those with devices under control.
    """

    def __init__(self, start_s: int) -> None:
        self.start_s = start_s
        self.town = Town(120)
        fault_free = [home for home in self.town.homes if not home.fault]
        controlled = [home for home in fault_free[_UNPLANNED_TEMPLATES:] if home.settings.control]
        self.homes = fault_free[:_UNPLANNED_TEMPLATES] + controlled[:_PLANNED_TEMPLATES]
        self._partition_state, sites = read_parts(self._engine_after_history().snapshot())
        # The templates' group totals would be wrong for any other set of homes.
        self._partition_state.loads = GroupLoads()
        self._saved_sites = [state.save(site) for site in sites]
        self._next_day_kwh = self.town.metered_kwh(start_s, start_s + DAY_S, STEP_S, self.homes)

    def _engine_after_history(self) -> Engine:
        town = self.town
        first_s = self.start_s - (_MIN_HISTORY_DAYS + 7) * DAY_S
        engine = Engine(options=EngineOptions(raise_faults=True))
        engine.process([Tick(self.start_s), town.weather(first_s, self.start_s)])
        engine.process([town.weather(self.start_s - DAY_S, self.start_s + 4 * DAY_S, is_forecast=True)])
        for index, home in enumerate(self.homes):
            settings = without_devices(home.settings) if index < _UNPLANNED_TEMPLATES else home.settings
            engine.process([msgspec.structs.replace(settings, group="fleet", feeder=_TEMPLATE_FEEDER)])
        # A home's weather model is refitted every seven days. The homes' readings begin on different days of
        # the week, so that the refits are spread evenly over the week.
        joined_s = {home.site: first_s + index % 7 * DAY_S for index, home in enumerate(self.homes)}
        history = town.readings(first_s, self.start_s, STEP_S, self.homes)
        engine.process(reading for reading in history if reading.start_s >= joined_s[reading.site])
        return engine

    def weather_at(self, now_s: int) -> list[Weather]:
        """The last hour as observed, and a new forecast."""
        observed = self.town.weather(now_s - HOUR_S, now_s)
        forecast = self.town.weather(now_s, now_s + 3 * DAY_S, is_forecast=True)
        return [observed, forecast]

    def copies(self, count: int, planned_every: int = 0) -> list[CopiedHome]:
        """A fleet in which one home in ``planned_every`` is planned, or none if that is 0."""
        feeder_count = max(count // HOMES_PER_FEEDER, 1)
        fleet = []
        for number in range(count):
            if planned_every and number % planned_every == 0:
                template = _UNPLANNED_TEMPLATES + number % _PLANNED_TEMPLATES
            else:
                template = number % _UNPLANNED_TEMPLATES
            feeder_number = number * feeder_count // count
            fleet.append(
                CopiedHome(site=f"{number:09}", feeder=f"feeder-{feeder_number:04}", template=template)
            )
        return fleet

    def snapshot(self, partition: int, copies: Sequence[CopiedHome]) -> Iterator[bytes]:
        """The snapshot of an engine that has learned these homes."""
        partition_state = msgspec.structs.replace(self._partition_state, partition=partition)
        return write_parts(partition_state, len(copies), map(self._saved_copy, copies))

    def _saved_copy(self, copy: CopiedHome) -> bytes:
        # The new ids are as long as the template's, so they can be replaced in the saved bytes.
        saved = self._saved_sites[copy.template]
        saved = saved.replace(self.homes[copy.template].site.encode(), copy.site.encode())
        return saved.replace(_TEMPLATE_FEEDER.encode(), copy.feeder.encode())

    def readings(self, copies: Sequence[CopiedHome], step: int) -> list[Reading]:
        """Each home's reading for this step after ``start_s``, as its edge agent would send it."""
        start_s = self.start_s + step * STEP_S
        # Each copy is scaled a little, because identical readings would compress too well.
        scales = 1 + np.random.default_rng(0).uniform(-0.05, 0.05, (len(copies), 1))
        template_kwh = self._next_day_kwh[[copy.template for copy in copies], :, step]
        copies_kwh = (template_kwh * scales).round(5).tolist()
        return [
            Reading(
                site=copy.site,
                start_s=start_s,
                duration_s=STEP_S,
                channels=self.homes[copy.template].channels,
                kwh=tuple(kwh),
                roles=self.homes[copy.template].roles,
                sender=f"spool-{copy.site}",
                sequence=step + 1,
                follows_s=0,
                sent_s=start_s + STEP_S,
            )
            for copy, kwh in zip(copies, copies_kwh, strict=True)
        ]


@cache
def template_homes(start_s: int = EVENING_S) -> TemplateHomes:
    """The templates are slow to make, so all the parts of a run share them."""
    return TemplateHomes(start_s)


def by_partition(copies: Sequence[CopiedHome], partition_count: int) -> list[list[CopiedHome]]:
    partitions: list[list[CopiedHome]] = [[] for _ in range(partition_count)]
    for copy in copies:
        partitions[partition_of(copy.site, partition_count)].append(copy)
    return partitions
