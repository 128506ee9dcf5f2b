"""Energy in regular intervals from a register's readings, or from power logged at irregular times."""

from dataclasses import dataclass

import numpy as np

from wattshed.io.origin import Origin
from wattshed.io.tables.vocabulary import ACTUAL, ESTIMATED
from wattshed.io.times import spacing
from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.state import Floats

#: Irregular samples are summed to this step, or to the first longer one that covers their usual gap.
_STEPS_S = (300, 600, 900, 1800, 3600, DAY_S)
_MOST_FILLED_STEPS = 250_000
#: A logged power is believed for this long, or for ten of its usual gaps if that is longer.
_POWER_HOLDS_S = 3600


@dataclass(frozen=True, eq=False)
class IntervalEnergy:
    start_s: np.ndarray
    duration_s: np.ndarray
    kwh: Floats
    quality: np.ndarray
    lines: np.ndarray


@dataclass(frozen=True, eq=False)
class Samples:
    """Values at instants, in time order, each instant once."""

    origin: Origin
    times_s: np.ndarray
    values: Floats
    quality: np.ndarray
    lines: np.ndarray

    @classmethod
    def ordered(
        cls, origin: Origin, times_s: np.ndarray, values: Floats, quality: np.ndarray, lines: np.ndarray
    ) -> "Samples":
        choice = origin.options.on_conflict
        order = np.lexsort((lines * (-1 if choice == "first" else 1), ~np.isnan(values), times_s))
        samples = cls(origin, times_s, values, quality, lines).only(order)
        is_repeated = np.diff(samples.times_s) == 0
        if (clashes := np.flatnonzero(is_repeated & (np.abs(np.diff(samples.values)) > 0))).size:
            one, other = samples.lines[clashes[0] :][:2]
            fault = f"{origin.position} {other} has a different value for the same second"
            if choice is None:
                raise origin.error(f"{fault}; choose with --on-conflict first or last", one)
            origin.warn(f"{fault}; the {choice} of each such pair is kept", one, kind="tie")
        return samples.only(np.append(~is_repeated, True)[: len(order)])

    def only(self, rows: np.ndarray) -> "Samples":
        return Samples(
            self.origin, self.times_s[rows], self.values[rows], self.quality[rows], self.lines[rows]
        )

    def check_span(self, step_s: int) -> None:
        """A mistyped year must not be filled up to, step by step."""
        if np.ptp(self.times_s) // step_s > _MOST_FILLED_STEPS + 20 * len(self.times_s):
            line = self.lines[np.diff(self.times_s).argmax() + 1]
            raise self.origin.error("this time is too far from the one before it; is the date right?", line)

    def edges_s(self, step_s: int) -> np.ndarray:
        """The regular marks that lie within the samples."""
        self.check_span(step_s)
        return np.arange(self.times_s[0] + -self.times_s[0] % step_s, self.times_s[-1] + 1, step_s)

    def binning_step_s(self) -> int:
        if minutes := self.origin.options.minutes:
            return round(minutes * 60)
        usual_gap_s = 0.9 * np.median(np.diff(self.times_s))
        return next((step_s for step_s in _STEPS_S if step_s >= usual_gap_s), DAY_S)


def looks_cumulative(values: Floats, is_hinted: bool) -> bool | None:
    """Whether values in time order are a running total; None if they only rise but could be anything."""
    values = values[~np.isnan(values)]
    rises = np.diff(values[values != 0])
    ups, downs = int((rises > 0).sum()), int((rises < 0).sum())
    if not ups or downs > (0.05 * ups + (ups > 3) if is_hinted else 0.02 * len(rises) * (ups > 20 * downs)):
        return False
    if is_hinted or (
        ups >= 3 and np.median(values) > 100 and np.median(values) > 100 * np.median(rises[rises > 0])
    ):
        return True
    is_straight_line = np.ptp(rises) < 1e-6
    return True if ups >= 72 and not is_straight_line else None if ups >= 10 else False


def register_energy(samples: Samples, per_kwh: float) -> IntervalEnergy | None:
    """A register's growth. Growth across missing readings is shared evenly, and marked estimated."""
    if len(samples.times_s) < 2:
        return None
    all_times_s = spacing.without_jitter(samples.times_s)
    if (np.diff(all_times_s) == 0).any():
        all_times_s = samples.times_s
    samples = Samples(samples.origin, all_times_s, samples.values, samples.quality, samples.lines)
    steps_s = None if samples.origin.options.minutes else spacing.steps_s(all_times_s, are_ends=False)
    known = samples.only(~np.isnan(samples.values))
    known = known.only(~_blips(known))
    if len(known.times_s) < 2:
        return None
    rises = _rises(known, per_kwh)
    gaps_s = np.diff(known.times_s)
    quality = np.minimum(known.quality[1:], known.quality[:-1])
    if steps_s is None and (gaps_s >= DAY_S - 3600).all():
        return IntervalEnergy(known.times_s[:-1], gaps_s, rises, quality, known.lines[1:])
    if steps_s is None:
        step_s = known.binning_step_s()
        return _binned(known, rises, known.edges_s(step_s), 2 * step_s)
    known.check_span(int(steps_s.min()))
    parts = np.maximum(gaps_s // steps_s[all_times_s.searchsorted(known.times_s[:-1])], 1)
    gap = np.repeat(np.arange(len(parts)), parts)
    durations_s = (gaps_s // parts)[gap]
    starts_s = known.times_s[gap] + (np.arange(len(gap)) - (np.cumsum(parts) - parts)[gap]) * durations_s
    quality = np.where(parts > 1, np.minimum(quality, ESTIMATED), quality)
    return IntervalEnergy(starts_s, durations_s, (rises / parts)[gap], quality[gap], known.lines[1:][gap])


def _blips(samples: Samples) -> np.ndarray:
    """Readings that drop out, to zero for a while or anywhere once, before the register carries on."""
    values = samples.values
    is_blip = np.zeros(len(values), bool)
    changes = np.flatnonzero(np.diff(values)) + 1
    rises = np.diff(values)
    usual_rise = np.median(rises[rises > 0]) if (rises > 0).any() else 0.0
    for first, end in zip(changes[:-1].tolist(), changes[1:].tolist(), strict=True):
        before, during, after = values[first - 1], values[first], values[end]
        is_lone = (
            end == first + 1
            and abs(during - before) > 20 * usual_rise
            and abs(during - after) > 20 * usual_rise
        )
        if before > 0 and after >= before and (during == 0 or (is_lone and not before <= during <= after)):
            is_blip[first:end] = True
    if is_blip.any():
        message = "the register drops out and then carries on; such readings are ignored"
        samples.origin.warn(message, samples.lines[is_blip][0])
    return is_blip


def _rises(samples: Samples, per_kwh: float) -> Floats:
    """kWh between readings, NaN where the register was reset or the meter replaced."""
    values = samples.values
    # Rounded, so that 3.746 less 3.737 is 0.009 and not the nearest float to their difference.
    rises = np.round(np.diff(values) / per_kwh, 9)
    power_kw = rises / np.diff(samples.times_s) * 3600
    rising_kw = power_kw[power_kw > 0]
    usual_kw = float(np.percentile(rising_kw, 75, method="lower")) if rising_kw.size else 0.0
    halved = (values[1:] < values[:-1] / 2) & (values[:-1] > 0)
    is_net = (rises < 0).sum() > 3 * halved.sum() + 3
    is_break = (np.abs(power_kw) > max(100.0, 50 * usual_kw)) | (halved & ~is_net)
    if is_break.any():
        message = "the register is reset or replaced here; the interval is missing and counting carries on"
        samples.origin.warn(message, samples.lines[1:][is_break][0])
    if (backwards := (rises < 0) & ~is_break).any():
        samples.origin.warn(
            "the register runs backwards, which is read as export", samples.lines[1:][backwards][0]
        )
    return np.where(is_break, np.nan, rises)


def power_energy(samples: Samples, per_kw: float, are_ends: bool) -> IntervalEnergy | None:
    """Each power holds until the next, as with a logger that writes only on a change."""
    if len(samples.times_s) < 2:
        return None
    gaps_s = np.diff(samples.times_s)
    kwh = (samples.values[1:] if are_ends else samples.values[:-1]) / per_kw * gaps_s / 3600
    is_stale = gaps_s > max(_POWER_HOLDS_S, 10 * np.median(gaps_s))
    kwh[is_stale & (kwh != 0)] = np.nan
    step_s = samples.binning_step_s()
    samples.origin.warn(
        f"its times are irregular, so each power is held until the next and summed by {step_s / 60:g} minutes"
    )
    return _binned(samples, kwh, samples.edges_s(step_s), np.inf)


def _binned(samples: Samples, kwh: Floats, edges_s: np.ndarray, sure_gap_s: float) -> IntervalEnergy | None:
    """From the energy between samples to the energy between edges."""
    if len(edges_s) < 2:
        return None

    def between_edges(amounts: np.ndarray) -> Floats:
        return np.diff(np.interp(edges_s, samples.times_s, np.append(0.0, np.cumsum(amounts))))

    is_doubtful = (np.diff(samples.times_s) > sure_gap_s) & (kwh != 0) | (samples.quality[1:] < ACTUAL)
    sums = np.where(between_edges(np.isnan(kwh)) > 0, np.nan, np.round(between_edges(np.nan_to_num(kwh)), 9))
    quality = np.where(between_edges(is_doubtful) > 0, ESTIMATED, ACTUAL)
    lines = samples.lines[samples.times_s.searchsorted(edges_s[:-1])]
    return IntervalEnergy(edges_s[:-1], np.diff(edges_s), sums, quality, lines)
