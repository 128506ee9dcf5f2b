"""The latest live power at a site's grid connection, and whether the meter that gives it is still alive."""

import math
from collections import deque
from typing import NamedTuple

from wattshed_common.messages.base import Role, role_from_name
from wattshed_common.messages.readings import ShortReading

#: The voltage at which a current is turned into a power, and back.
NOMINAL_VOLTS = 230.0
#: The meter is silent once it has missed this many of its usual samples, within these bounds on the time.
_MISSED_SAMPLES = 2.5
_MIN_TIMEOUT_S = 15.0
_MAX_TIMEOUT_S = 900.0
#: This applies until the usual time between its samples is known.
_INITIAL_TIMEOUT_S = 120.0
#: The usual gap between samples is the second longest of this many, so that one outage does not count.
_GAPS_KEPT = 8
#: Two times for one sample may differ by this much, because a reading's time is in whole seconds.
_SAME_SAMPLE_S = 0.99
#: A grid power that stays exactly the same is taken to be frozen after this many times the longest that it
#: has lately been steady, within these bounds on the time. A coarse meter is often steady.
_FROZEN_AFTER_STEADY_SPELLS = 3
_MIN_FROZEN_S = 300.0
_MAX_FROZEN_S = 3600.0
_STEADY_SPELL_MEMORY_S = 86_400


class PowerSample(NamedTuple):
    """A power, and when it was measured."""

    at_s: float
    kw: float


class GridMeter:
    """What a site's short readings say of its grid power, its phases and its devices' circuits."""

    def __init__(self) -> None:
        #: The site's net import, or ``None`` until it has been measured.
        self.grid: PowerSample | None = None
        #: The current in each phase, positive on import. It is empty if that is not known.
        self.phase_amps: tuple[float, ...] = ()
        #: The power of each role other than the grid's, signed as its channel is.
        self.circuits: dict[Role, PowerSample] = {}
        #: When the grid power last took a new value.
        self.changed_s = -math.inf
        self._arrived_s = -math.inf
        self._gaps_s: deque[float] = deque(maxlen=_GAPS_KEPT)
        self._timeout_s = _INITIAL_TIMEOUT_S
        #: The longest that the grid power has lately stayed the same, and when that ended.
        self._steady_spell_s = 0.0
        self._steady_spell_end_s = -math.inf
        #: When the same grid power was last repeated.
        self._repeated_s = -math.inf

    def observe(self, reading: ShortReading, now_s: float) -> bool:
        """Take a reading, and return whether it holds a new sample of the grid power."""
        self.circuits = _powers_by_role(reading)
        grid = self.circuits.pop("grid", None)
        if grid is None:
            return False
        previous = self.grid
        if previous and grid.kw == previous.kw and abs(grid.at_s - previous.at_s) <= _SAME_SAMPLE_S:
            return False
        if previous is None or grid.kw != previous.kw:
            self._record_change(grid.at_s)
        else:
            self._repeated_s = grid.at_s
            if self._is_frozen(grid):
                return False
        self.grid = grid
        self.phase_amps = _phase_amps(reading)
        if previous:
            self._gaps_s.append(abs(now_s - self._arrived_s))
        if len(self._gaps_s) > 1:
            usual_gap_s = sorted(self._gaps_s)[-2]
            self._timeout_s = min(max(_MISSED_SAMPLES * usual_gap_s, _MIN_TIMEOUT_S), _MAX_TIMEOUT_S)
        self._arrived_s = now_s
        return True

    def _record_change(self, at_s: float) -> None:
        spell_s = self._repeated_s - self.changed_s if self.grid else 0.0
        is_forgotten = abs(at_s - self._steady_spell_end_s) > _STEADY_SPELL_MEMORY_S
        if is_forgotten or spell_s > self._steady_spell_s:
            self._steady_spell_s, self._steady_spell_end_s = spell_s, at_s
        self.changed_s = self._repeated_s = at_s

    def _is_frozen(self, repeated: PowerSample) -> bool:
        """Whether this value has been repeated for too long to be believed.

        Zero is always believed, because a battery can hold a coarse meter there all night.
        """
        max_steady_s = _FROZEN_AFTER_STEADY_SPELLS * self._steady_spell_s
        max_steady_s = min(max(max_steady_s, _MIN_FROZEN_S), _MAX_FROZEN_S)
        return repeated.kw != 0 and repeated.at_s - self.changed_s > max_steady_s

    @property
    def last_gap_s(self) -> float:
        """The time between the last two samples."""
        return self._gaps_s[-1] if self._gaps_s else 0.0

    def is_live(self, now_s: float) -> bool:
        return abs(now_s - self._arrived_s) <= self._timeout_s

    def silent_for_s(self, now_s: float) -> float:
        return abs(now_s - self._arrived_s)


def _powers_by_role(reading: ShortReading) -> dict[Role, PowerSample]:
    """The reading's power for each role, with its channels summed and the time of the oldest.

    A role with a channel missing is left out. ``grid`` is the whole site's net import, including any
    controlled load.
    """
    samples: dict[Role, PowerSample] = {}
    incomplete = set()
    roles = reading.roles or map(role_from_name, reading.channels)
    ages_s = reading.ages_s or (0.0,) * len(reading.channels)
    for role, power_kw, age_s in zip(roles, reading.power_kw, ages_s, strict=True):
        if power_kw is None or not math.isfinite(power_kw):
            incomplete.add(role)
        else:
            samples[role] = _sum(samples.get(role), PowerSample(reading.at_s - age_s, power_kw))
    if "grid" not in samples and "grid_import" in samples and not incomplete & {"grid_import", "grid_export"}:
        exported = samples.get("grid_export")
        samples["grid"] = _sum(exported and PowerSample(exported.at_s, -exported.kw), samples["grid_import"])
    if "grid" in samples and "controlled_load" in samples:
        # The grid's own time is kept, because a slow controlled-load channel must not hide a new sample.
        grid = samples["grid"]
        samples["grid"] = PowerSample(grid.at_s, grid.kw + samples["controlled_load"].kw)
    for role in incomplete:
        samples.pop(role, None)
    return samples


def _sum(first: PowerSample | None, second: PowerSample) -> PowerSample:
    return second if first is None else PowerSample(min(first.at_s, second.at_s), first.kw + second.kw)


def _phase_amps(reading: ShortReading) -> tuple[float, ...]:
    """The phases' currents as the reading gives them, or else one for each of its grid channels.

    A channel's measured current is used where there is one, since it includes any reactive part.
    """
    if reading.phase_amps:
        known = tuple(amps for amps in reading.phase_amps if amps is not None)
        return known if len(known) == len(reading.phase_amps) else ()
    roles = reading.roles or tuple(map(role_from_name, reading.channels))
    measured_amps = reading.amps or (None,) * len(roles)
    channels = list(zip(roles, reading.power_kw, measured_amps, strict=False))
    phases = [
        1000 * power_kw / NOMINAL_VOLTS if amps is None else math.copysign(amps, power_kw)
        for role, power_kw, amps in channels
        if role == "grid" and power_kw is not None
    ]
    if phases:
        return tuple(phases)
    signs = {"grid_import": 1, "grid_export": -1}
    net_kw = sum(signs.get(role, 0) * (power_kw or 0.0) for role, power_kw, _ in channels)
    return (1000 * net_kw / NOMINAL_VOLTS,)
