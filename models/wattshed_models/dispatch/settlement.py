"""What each site delivered against its baseline, and what it is owed."""

from collections.abc import Sequence

import msgspec
import numpy as np

from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats
from wattshed_models.dispatch.baselines import Baselines, Method, baselines_for
from wattshed_models.dispatch.history import EventWindow, Meter


class SettlementResult(msgspec.Struct, frozen=True):
    """Of one site or of all. Energies cover only the time that has both a baseline and a reading."""

    baseline_kwh: float
    actual_kwh: float
    #: In the event's direction; negative if the load moved the other way.
    delivered_kwh: float
    #: Half the width of a 90% band. ``None``: too few earlier days to tell.
    uncertainty_kwh: float | None
    #: The share of the differences from the baseline that rests on estimated or imputed readings.
    imputed_fraction: float
    #: The share of the time with no reading or no baseline, which counts as no delivery.
    missing_fraction: float
    #: Taken back in the hours after the event. ``None`` until some of them are metered.
    rebound_kwh: float | None
    payment: float


class SettledStep(msgspec.Struct, frozen=True):
    start_s: int
    duration_s: int
    #: The sites with both a baseline and a reading, and their sums. With none, the baseline is of all.
    sites: int
    baseline_kwh: float | None
    actual_kwh: float | None


class Settlement(msgspec.Struct, frozen=True):
    method: Method
    #: Whether temperatures were known for any site. Without them, ``weather`` goes by load alone.
    used_weather: bool
    total: SettlementResult
    steps: list[SettledStep]
    rebound_steps: list[SettledStep]
    sites: dict[str, SettlementResult] = {}


def settle(
    meters: Sequence[Meter],
    window: EventWindow,
    lowers: bool = True,
    price_per_kwh: float = 0.0,
    method: Method = "weather",
) -> Settlement:
    baselines = baselines_for(meters, window, method)
    edges_s, steps, shape = baselines.edges_s, baselines.event_steps, baselines.kwh.shape
    metered = np.array([_metered(meter, edges_s, window) for meter in meters]).reshape(shape[0], 3, shape[1])
    ledger = _Ledger(baselines, metered, lowers, price_per_kwh)
    everyone = np.arange(len(meters))
    sums = [ledger.step(index) for index in range(shape[1])]
    return Settlement(
        method,
        method == "weather" and any(_has_weather(meter, window) for meter in meters),
        ledger.outcome(everyone),
        sums[:steps],
        sums[steps:],
        {meter.site: ledger.outcome(everyone[row : row + 1]) for row, meter in enumerate(meters)},
    )


def _metered(meter: Meter, edges_s: np.ndarray, window: EventWindow) -> Floats:
    """Rows for each step's energy, the share of its time that this covers, and the share measured."""
    kwh, known = _known_part(meter.filled, edges_s)
    # What a later event moves is no rebound.
    later_s = min(
        (other.start_s for other in meter.events if other.end_s > window.end_s), default=edges_s[-1]
    )
    known[edges_s[1:] > max(later_s, window.end_s)] = 0.0
    return np.array([kwh, known, _known_part(meter.measured, edges_s)[1]])


def _known_part(series: SiteSeries, edges_s: np.ndarray) -> tuple[Floats, Floats]:
    first, last = ((edges_s[[0, -1]] - series.start_s) // series.step_s).tolist()
    kwh = series.kwh["grid"][max(first, 0) : max(last + 1, 0)]
    own_edges_s = series.start_s + series.step_s * (max(first, 0) + np.arange(len(kwh) + 1))
    known_kwh, known_s = (
        np.diff(np.interp(edges_s, own_edges_s, np.concatenate([[0.0], np.cumsum(values)])))
        for values in (np.nan_to_num(kwh), series.step_s * ~np.isnan(kwh))
    )
    return known_kwh, known_s / np.diff(edges_s)


def _has_weather(meter: Meter, window: EventWindow) -> bool:
    return meter.station is not None and not np.isnan(meter.station.hourly_temp_c(window.start_s, 1)[0])


def share_payment(delivered_kwh: Floats, price_per_kwh: float) -> Floats:
    """The net delivery is paid for, in whole cents, and shared among the sites that delivered.

    Paying each site for its own positive part would pay for half of every baseline's error.
    """
    cents = round(max(float(delivered_kwh.sum()), 0.0) * price_per_kwh * 100)
    claims = np.maximum(delivered_kwh, 0.0)
    if not cents:
        return np.zeros(len(claims))
    exact = cents * claims / claims.sum()
    whole = np.floor(exact)
    whole[np.argsort(whole - exact, kind="stable")[: cents - int(whole.sum())]] += 1
    return whole / 100


class _Ledger:
    def __init__(self, baselines: Baselines, metered: Floats, lowers: bool, price: float) -> None:
        actual_kwh, known, measured = metered.transpose(1, 0, 2)
        self._baselines = baselines
        #: The share of each step that counts. A step that is partly known gets that part of its baseline.
        self._counted = np.where(np.isnan(baselines.kwh), 0.0, known)
        self._is_known = self._counted > 0
        self._imputed = (1 - measured / np.maximum(known, 1e-9)).clip(0, 1)
        self._baseline_kwh = np.nan_to_num(baselines.kwh) * self._counted
        self._actual_kwh = np.where(self._is_known, actual_kwh, 0.0)
        self._moved_kwh = (self._baseline_kwh - self._actual_kwh) * (1 if lowers else -1)
        self._payments = share_payment(self._moved_kwh[:, : baselines.event_steps].sum(axis=1), price)

    def step(self, index: int) -> SettledStep:
        start_s, end_s = self._baselines.edges_s[index : index + 2].tolist()
        if sites := int(self._is_known[:, index].sum()):
            baseline_kwh, actual_kwh = self._baseline_kwh[:, index].sum(), self._actual_kwh[:, index].sum()
            return SettledStep(start_s, end_s - start_s, sites, _tidy(baseline_kwh), _tidy(actual_kwh))
        expected_kwh = self._baselines.kwh[:, index]
        whole_kwh = None if np.isnan(expected_kwh).all() else _tidy(np.nansum(expected_kwh))
        return SettledStep(start_s, end_s - start_s, 0, whole_kwh, None)

    def outcome(self, rows: np.ndarray) -> SettlementResult:
        steps = self._baselines.event_steps
        during, after = (rows, slice(steps)), (rows, slice(steps, None))
        durations_s = np.diff(self._baselines.edges_s)[:steps]
        sizes_kwh, known_s = np.abs(self._moved_kwh[during]), self._counted[during] @ durations_s
        uncertainty_kwh = self._baselines.uncertainty_kwh(rows[known_s > 0])
        return SettlementResult(
            _tidy(self._baseline_kwh[during].sum()),
            _tidy(self._actual_kwh[during].sum()),
            _tidy(self._moved_kwh[during].sum()),
            None if uncertainty_kwh is None else _tidy(uncertainty_kwh),
            _tidy((sizes_kwh * self._imputed[during]).sum() / max(sizes_kwh.sum(), 1e-12)),
            _tidy(1 - known_s.sum() / max(len(rows) * durations_s.sum(), 1)),
            _tidy(-self._moved_kwh[after].sum()) if self._is_known[after].any() else None,
            round(float(self._payments[rows].sum()), 2),
        )


def _tidy(value: float | np.floating) -> float:
    """Without the last bits, which are rounding."""
    return round(float(value), 9) + 0.0
