"""What each site delivered against its baseline, and what it is owed."""

from collections.abc import Sequence

import msgspec
import numpy as np

from models.dispatch.baselines import Baselines, Method, baselines_for
from models.dispatch.history import Meter, Window
from models.series import rebin_kwh
from models.site_series import SiteSeries
from models.state import Floats


class Outcome(msgspec.Struct, frozen=True):
    """Of one site or of all. Energies cover only the steps that have both a baseline and a reading."""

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
    #: The sites with both a baseline and a reading, and their sums. ``None`` if there is none.
    sites: int
    baseline_kwh: float | None
    actual_kwh: float | None


class Settlement(msgspec.Struct, frozen=True):
    method: Method
    #: Whether temperatures were known for any site. Without them, ``weather`` goes by load alone.
    used_weather: bool
    total: Outcome
    steps: list[SettledStep]
    rebound_steps: list[SettledStep]
    sites: dict[str, Outcome] = {}


def settle(
    meters: Sequence[Meter],
    window: Window,
    lowers: bool = True,
    price_per_kwh: float = 0.0,
    method: Method = "weather",
) -> Settlement:
    baselines = baselines_for(meters, window, method)
    edges_s, steps, shape = baselines.edges_s, baselines.event_steps, baselines.kwh.shape
    actual_kwh = np.array([_grid_kwh(meter.filled, edges_s) for meter in meters]).reshape(shape)
    imputed = np.array([_unmeasured_shares(meter.measured, edges_s) for meter in meters]).reshape(shape)
    for row, meter in enumerate(meters):
        for other in meter.events:
            # What a later event moves is no rebound.
            if other.end_s > window.end_s:
                actual_kwh[row, steps:][edges_s[steps + 1 :] > other.start_s] = np.nan
    ledger = _Ledger(baselines, actual_kwh, imputed, lowers, price_per_kwh)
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


def _grid_kwh(series: SiteSeries, edges_s: np.ndarray) -> Floats:
    # Only the span itself is summed, so that a long record adds no rounding error.
    first, last = ((edges_s[[0, -1]] - series.start_s) // series.step_s).tolist()
    first, end = max(first, 0), max(last + 1, 0)
    return rebin_kwh(
        series.kwh["grid"][first:end], series.start_s + first * series.step_s, series.step_s, edges_s
    )


def _unmeasured_shares(series: SiteSeries, edges_s: np.ndarray) -> Floats:
    """Of the time between each pair of edges."""
    measured_s = np.concatenate([[0], np.cumsum(~np.isnan(series.kwh["grid"]))]) * series.step_s
    so_far_s = np.interp(edges_s, np.append(series.starts_s, series.end_s), measured_s)
    return 1 - np.diff(so_far_s) / np.diff(edges_s)


def _has_weather(meter: Meter, window: Window) -> bool:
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
    def __init__(
        self, baselines: Baselines, actual_kwh: Floats, imputed: Floats, lowers: bool, price: float
    ) -> None:
        self._baselines, self._imputed = baselines, imputed
        self._is_known = ~np.isnan(baselines.kwh - actual_kwh)
        self._baseline_kwh = np.where(self._is_known, baselines.kwh, 0.0)
        self._actual_kwh = np.where(self._is_known, actual_kwh, 0.0)
        self._moved_kwh = (self._baseline_kwh - self._actual_kwh) * (1 if lowers else -1)
        self._payments = share_payment(self._moved_kwh[:, : baselines.event_steps].sum(axis=1), price)

    def step(self, index: int) -> SettledStep:
        start_s, end_s = self._baselines.edges_s[index : index + 2].tolist()
        sites = int(self._is_known[:, index].sum())
        baseline_kwh, actual_kwh = (
            _tidy(kwh[:, index].sum()) if sites else None for kwh in (self._baseline_kwh, self._actual_kwh)
        )
        return SettledStep(start_s, end_s - start_s, sites, baseline_kwh, actual_kwh)

    def outcome(self, rows: np.ndarray) -> Outcome:
        steps = self._baselines.event_steps
        during, after = (rows, slice(steps)), (rows, slice(steps, None))
        durations_s = np.diff(self._baselines.edges_s)[:steps]
        sizes_kwh, known_s = np.abs(self._moved_kwh[during]), self._is_known[during] @ durations_s
        uncertainty_kwh = self._baselines.uncertainty_kwh(rows[known_s > 0])
        return Outcome(
            _tidy(self._baseline_kwh[during].sum()),
            _tidy(self._actual_kwh[during].sum()),
            _tidy(self._moved_kwh[during].sum()),
            None if uncertainty_kwh is None else _tidy(uncertainty_kwh),
            _tidy((sizes_kwh * self._imputed[during]).sum() / max(sizes_kwh.sum(), 1e-12)),
            _tidy(1 - known_s.sum() / max(len(rows) * durations_s.sum(), 1)),
            _tidy(-self._moved_kwh[after].sum()) if self._is_known[after].any() else None,
            round(float(self._payments[rows].sum()), 2),
        )


def _tidy(value: float) -> float:
    """Without the last bits, which are rounding."""
    return round(float(value), 9) + 0.0
