"""Measure how the engine's state and CPU time grow with a site's age and with the number of sites.

These parts call the engine directly, and start no servers.
"""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from benchmarks.speed.fleet import MIDNIGHT_S, STEP_S, by_partition, template_homes
from benchmarks.speed.report import SpeedReport
from benchmarks.speed.testbed import Testbed
from evaluation.chaos.scenario import without_devices
from wattshed_common.messages.feeds import Tick
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.wire import decode_inputs, encode
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.state import save
from wattshed_models.simulation.town import Town
from wattshed_models.simulation.town_homes import HomeSpec
from wattshed_stream.engine import Engine, EngineOptions
from wattshed_stream.engine.snapshot import read_parts
from wattshed_stream.kafka.topics import DEFAULT_PARTITIONS

#: The largest rise in the CPU time of a reading that still counts as no growth.
_MAX_COST_RATIO = 1.25
_MAX_STATE_BYTES = 100_000
_MONTHS = 24
_MONTH_DAYS = 31
_DAYS_WITH_GAPS = 7
#: 23:00, because a site's state is largest late in the day.
_END_S = MIDNIGHT_S - HOUR_S
_FLEET_STEPS = 6
_TICK_S = 10


class _StateSize(NamedTuple):
    #: As it is held in a snapshot, which deflates a large state.
    stored_bytes: int
    uncompressed_bytes: int


class _SingleHomeEngine:
    """An engine that holds one simulated home."""

    def __init__(self, town: Town, home: HomeSpec, settings: SiteSettings) -> None:
        self._town = town
        self._home = home
        self._engine = Engine(options=EngineOptions(raise_faults=True))
        # With the clock at the end, all the readings are history, which is learned but not planned.
        self._engine.process([settings, Tick(_END_S)])

    def feed(self, start_s: int, days: int, has_gaps: bool = False) -> float:
        """Process these days, and return the CPU seconds for each reading. Gaps are one hour in seven."""
        end_s = start_s + days * DAY_S
        observed = self._town.weather(start_s, end_s)
        forecast = self._town.weather(start_s, end_s + 3 * DAY_S, is_forecast=True)
        readings = list(self._town.readings(start_s, end_s, STEP_S, [self._home]))
        if has_gaps:
            readings = [reading for reading in readings if reading.start_s // HOUR_S % 7 != 0]
        self._engine.process([observed, forecast])
        started_s = time.process_time()
        self._engine.process(readings)
        return (time.process_time() - started_s) / len(readings)

    def state_size(self) -> _StateSize:
        parts = list(self._engine.snapshot())
        _, (site,) = read_parts(parts)
        # The first part is the partition's own state, and the second is the site's.
        return _StateSize(stored_bytes=len(parts[1]), uncompressed_bytes=len(save(site)))


def age(_testbed: Testbed, report: SpeedReport, _fleet_size: int) -> None:
    """Two six-channel homes for two years of 5-minute readings, and then a week with gaps."""
    town = Town(600)
    candidates = [home for home in town.homes if not home.fault and home.car and home.settings.battery]
    unplanned = next(home for home in candidates if not home.settings.car)
    planned = next(home for home in candidates if home.settings.car and home.settings.hot_water)
    old_engine = _SingleHomeEngine(town, unplanned, without_devices(unplanned.settings))
    engines = {
        "solar, battery and a car to detect": old_engine,
        "four planned devices": _SingleHomeEngine(town, planned, planned.settings),
    }
    month_s = _MONTH_DAYS * DAY_S
    gaps_start_s = _END_S - _DAYS_WITH_GAPS * DAY_S
    last_month_start_s = gaps_start_s - month_s
    for start_s in range(gaps_start_s - _MONTHS * month_s, last_month_start_s, month_s):
        for engine in engines.values():
            engine.feed(start_s, days=_MONTH_DAYS)

    # The cost of month 1 comes from a new engine that is fed the same days as the old one's last month, turn
    # by turn. The season and the machine's speed then affect both engines alike.
    new_engine = _SingleHomeEngine(town, unplanned, without_devices(unplanned.settings))
    largest_bytes = dict.fromkeys(engines, 0)
    new_cpu_s = old_cpu_s = 0.0
    for start_s in range(last_month_start_s, gaps_start_s, DAY_S):
        new_cpu_s += new_engine.feed(start_s, days=1) / _MONTH_DAYS
        for label, engine in engines.items():
            reading_cpu_s = engine.feed(start_s, days=1)
            if engine is old_engine:
                old_cpu_s += reading_cpu_s / _MONTH_DAYS
            largest_bytes[label] = max(largest_bytes[label], engine.state_size().stored_bytes)

    for label, engine in engines.items():
        _check_state_size(report, f"largest state in month 24: {label}", largest_bytes[label])
        engine.feed(gaps_start_s, days=_DAYS_WITH_GAPS, has_gaps=True)
        size = engine.state_size()
        gaps_label = (
            f"  with one hour in seven missing ({size.uncompressed_bytes / 1e3:.0f} KB before deflating)"
        )
        _check_state_size(report, gaps_label, size.stored_bytes)
    report.show(
        "CPU a reading in month 1 and month 24", f"{new_cpu_s * 1e6:.1f} µs, {old_cpu_s * 1e6:.1f} µs"
    )
    _check_cost_ratio(report, "month 24 over month 1", old_cpu_s / new_cpu_s)


def _check_state_size(report: SpeedReport, label: str, size_bytes: int) -> None:
    report.check(
        label, f"{size_bytes / 1e3:.1f} KB", target="at most 100", is_met=size_bytes <= _MAX_STATE_BYTES
    )


def _check_cost_ratio(report: SpeedReport, label: str, ratio: float) -> None:
    report.check(label, f"{ratio:.2f}×", target=f"at most {_MAX_COST_RATIO}", is_met=ratio <= _MAX_COST_RATIO)


def _cpu_s_per_reading(fleet_sizes: tuple[int, ...]) -> list[float]:
    """The CPU seconds that one reading takes, in a fleet of each size.

    The fleets take turns to process each interval, so a change in the machine's speed affects them alike.
    """
    templates = template_homes()
    fleets = []
    for size in fleet_sizes:
        partitions = enumerate(by_partition(templates.copies(size), DEFAULT_PARTITIONS))
        fleets.append(
            [(Engine.restore(templates.snapshot(index, homes)), homes) for index, homes in partitions]
        )
    cpu_s = [0.0] * len(fleets)
    for step in range(_FLEET_STEPS):
        end_s = templates.start_s + (step + 1) * STEP_S
        ticks = [Tick(at_s) for at_s in range(end_s + _TICK_S, end_s + STEP_S + 1, _TICK_S)]
        for fleet_index, fleet in enumerate(fleets):
            for engine, homes in fleet:
                record = encode([*templates.readings(homes, step), *ticks])
                started_s = time.process_time()
                encode(engine.process(decode_inputs(record)))
                # The first step is not counted, because a site's first reading after a restore is slower.
                if step > 0:
                    cpu_s[fleet_index] += time.process_time() - started_s
    return [total_s / size / (_FLEET_STEPS - 1) for total_s, size in zip(cpu_s, fleet_sizes, strict=True)]


def sites(_testbed: Testbed, report: SpeedReport, fleet_size: int) -> None:
    """Decoding, the engine, its ticks and encoding, for a tenth of the fleet and for all of it."""
    small_size = fleet_size // 10
    # The fleets are built in a child process, whose memory is freed when it ends. It inherits the templates.
    template_homes()
    with ProcessPoolExecutor(max_workers=1, mp_context=multiprocessing.get_context("fork")) as child:
        small_cpu_s, large_cpu_s = child.submit(_cpu_s_per_reading, (small_size, fleet_size)).result()
    report.show(
        f"CPU a reading at {small_size:,} and {fleet_size:,} sites",
        f"{small_cpu_s * 1e6:.1f} µs, {large_cpu_s * 1e6:.1f} µs",
    )
    _check_cost_ratio(report, "ten times the sites", large_cpu_s / small_cpu_s)
