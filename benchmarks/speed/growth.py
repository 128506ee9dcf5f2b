"""How the engine's state and cost grow with a site's age and with the number of sites. No servers."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

from benchmarks.speed.figures import Figures
from benchmarks.speed.homes import MIDNIGHT_S, STEP_S, by_partition, originals, without_devices
from benchmarks.speed.rig import Rig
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

_FLAT = 1.25
_MONTH_DAYS = 31
#: Late in the day, when a site holds the most.
_END_S = MIDNIGHT_S - HOUR_S
_SITE_STEPS = 6


class _Life:
    """One home in an engine of its own, a day at a time."""

    def __init__(self, town: Town, home: HomeSpec, settings: SiteSettings) -> None:
        self._town, self._home = town, home
        self.engine = Engine(options=EngineOptions(raise_faults=True))
        # With the clock at the end the readings are history, which is learned but not planned.
        self.engine.process([settings, Tick(_END_S)])

    def live(self, start_s: int, days: int, has_gaps: bool = False) -> float:
        """Returns the engine's CPU-seconds a reading."""
        town, end_s = self._town, start_s + days * DAY_S
        weather = [town.weather(start_s, end_s), town.weather(start_s, end_s + 3 * DAY_S, is_forecast=True)]
        readings = list(town.readings(start_s, end_s, STEP_S, [self._home]))
        kept = [reading for reading in readings if not has_gaps or reading.start_s // HOUR_S % 7]
        self.engine.process(weather)
        began_s = time.process_time()
        self.engine.process(kept)
        return (time.process_time() - began_s) / len(kept)

    def state_bytes(self) -> tuple[int, int]:
        """In a snapshot, and before any deflating."""
        parts = list(self.engine.snapshot())
        return len(parts[1]), len(save(read_parts(parts)[1][0]))


def age(_rig: Rig, figures: Figures, _fleet_size: int) -> None:
    """Two six-channel homes for two years of 5-minute readings, and then a week with gaps."""
    town, first_s = Town(600), _END_S - (24 * _MONTH_DAYS + 7) * DAY_S
    sound = [home for home in town.homes if not home.fault and home.car and home.settings.battery]
    watched = next(home for home in sound if not home.settings.car)
    planned = next(home for home in sound if home.settings.car and home.settings.hot_water)
    lives = {
        "solar, battery and a car to detect": _Life(town, watched, without_devices(watched)),
        "four planned devices": _Life(town, planned, planned.settings),
    }
    old, months_s = next(iter(lives.values())), range(first_s, _END_S - 7 * DAY_S, _MONTH_DAYS * DAY_S)
    for start_s in months_s[:-1]:
        for life in lives.values():
            life.live(start_s, _MONTH_DAYS)
    # A new home takes the same days in turn, so that season and the machine's speed affect both alike.
    new, sizes = _Life(town, watched, without_devices(watched)), dict.fromkeys(lives, 0)
    new_s = old_s = 0.0
    for start_s in range(months_s[-1], months_s.stop, DAY_S):
        new_s += new.live(start_s, 1) / _MONTH_DAYS
        for kind, life in lives.items():
            used_s = life.live(start_s, 1)
            old_s += used_s / _MONTH_DAYS if life is old else 0.0
            sizes[kind] = max(sizes[kind], life.state_bytes()[0])
    for kind, life in lives.items():
        _judge_state(figures, f"largest state in month 24: {kind}", sizes[kind])
        life.live(months_s.stop, 7, has_gaps=True)
        stored, plain = life.state_bytes()
        _judge_state(
            figures, f"  with one hour in seven missing ({plain / 1e3:.0f} KB before deflating)", stored
        )
    figures.show("CPU a reading in month 1 and month 24", f"{new_s * 1e6:.1f} µs, {old_s * 1e6:.1f} µs")
    figures.judge(
        "month 24 over month 1", f"{old_s / new_s:.2f}×", f"at most {_FLAT}", old_s <= _FLAT * new_s
    )


def _judge_state(figures: Figures, what: str, size: int) -> None:
    figures.judge(what, f"{size / 1e3:.1f} KB", "at most 100", size <= 100_000)


def _costs_s(sizes: tuple[int, int]) -> list[float]:
    """Both fleets take each step in turn, so that a change in the machine's speed affects them alike."""
    homes, fleets = originals(), []
    for size in sizes:
        shares = by_partition(homes.copies(size), DEFAULT_PARTITIONS)
        fleets.append(
            [(Engine.restore(homes.snapshot(index, share)), share) for index, share in enumerate(shares)]
        )
    used_s = [0.0, 0.0]
    for step in range(_SITE_STEPS):
        end_s = homes.start_s + (step + 1) * STEP_S
        ticks = [Tick(at_s) for at_s in range(end_s + 10, end_s + STEP_S + 1, 10)]
        for place, partitions in enumerate(fleets):
            for engine, share in partitions:
                record = encode([*homes.readings(share, step), *ticks])
                began_s = time.process_time()
                encode(engine.process(decode_inputs(record)))
                # A site's first reading after a restore goes the long way.
                used_s[place] += (time.process_time() - began_s) * bool(step)
    return [seconds / size / (_SITE_STEPS - 1) for seconds, size in zip(used_s, sizes, strict=True)]


def sites(_rig: Rig, figures: Figures, fleet_size: int) -> None:
    """Decoding, the engine, its ticks and encoding, for a tenth of the fleet and for all of it."""
    sizes = fleet_size // 10, fleet_size
    originals()
    # In a child, which gives the memory back.
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as child:
        few_s, many_s = child.submit(_costs_s, sizes).result()
    figures.show(
        f"CPU a reading at {sizes[0]:,} and {sizes[1]:,} sites",
        f"{few_s * 1e6:.1f} µs, {many_s * 1e6:.1f} µs",
    )
    figures.judge(
        "ten times the sites", f"{many_s / few_s:.2f}×", f"at most {_FLAT}", many_s <= _FLAT * few_s
    )
