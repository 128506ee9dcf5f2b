"""What each site delivered in an event, measured against its baseline, and what it is paid.

The baseline is an estimate of what the site would have drawn with no event.
"""

from collections.abc import Sequence

import msgspec
import numpy as np

from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.state import Floats
from wattshed_models.dispatch.baselines import Baselines, Method, baselines_for
from wattshed_models.dispatch.history import EventWindow, Meter

#: Prevent division by zero, for a step with no readings and for a load equal to its baseline.
_MIN_KNOWN_SHARE = 1e-9
_MIN_DIFFERENCE_KWH = 1e-12


class SettlementResult(msgspec.Struct, frozen=True):
    """The result for one site or for all. Energies cover only the time with both a baseline and a reading."""

    baseline_kwh: float
    actual_kwh: float
    #: Positive in the event's direction, and negative if the load moved the other way.
    delivered_kwh: float
    #: Half the width of a 90% band. ``None`` if there are too few earlier days to estimate it.
    uncertainty_kwh: float | None
    #: The share of the result that rests on estimated or imputed readings. Each site's step is weighted by
    #: its absolute difference from the baseline.
    imputed_fraction: float
    #: The share of the time with no reading or no baseline, which counts as no delivery.
    missing_fraction: float
    #: The energy taken back in the hours after the event. ``None`` until some of them are metered.
    rebound_kwh: float | None
    #: In dollars.
    payment: float


class SettledStep(msgspec.Struct, frozen=True):
    """The sums over the sites that have both a baseline and a reading in one step."""

    start_s: int
    duration_s: int
    sites: int
    #: If ``sites`` is 0, this is instead the sum over all the sites that have a baseline.
    baseline_kwh: float | None
    actual_kwh: float | None


class Settlement(msgspec.Struct, frozen=True):
    """An event's result in total, by step and by site."""

    method: Method
    #: Whether temperatures were known for any site. Without them, the ``weather`` method uses load alone.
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
    """Settle one event. ``lowers`` says that it asked for less import, and the price is in dollars."""
    baselines = baselines_for(meters, window, method)
    comparison = _BaselineComparison(baselines, meters, window, lowers=lowers, price_per_kwh=price_per_kwh)
    rows = np.arange(len(meters))
    steps = [comparison.step(index) for index in range(len(baselines.edges_s) - 1)]
    return Settlement(
        method=method,
        used_weather=method == "weather" and any(_has_weather(meter, window) for meter in meters),
        total=comparison.result(rows),
        steps=steps[: baselines.event_steps],
        rebound_steps=steps[baselines.event_steps :],
        sites={meter.site: comparison.result(rows[row : row + 1]) for row, meter in enumerate(meters)},
    )


def share_payment(delivered_kwh: Floats, price_per_kwh: float) -> Floats:
    """Pay for the sites' net delivery, and share that in whole cents among those that delivered.

    A baseline's error is as likely to look like delivery as the opposite. Paying each site for its own
    positive delivery would pay for the favourable errors and ignore the others. In the sum they cancel.

    >>> share_payment(np.array([3.0, 1.0, -2.0]), price_per_kwh=1.0).tolist()
    [1.5, 0.5, 0.0]
    """
    total_cents = round(max(float(delivered_kwh.sum()), 0.0) * price_per_kwh * 100)
    positive_kwh = np.maximum(delivered_kwh, 0.0)
    if not total_cents:
        return np.zeros(len(positive_kwh))
    exact_cents = total_cents * positive_kwh / positive_kwh.sum()
    cents = np.floor(exact_cents)
    # The cents left over go to the sites that lost most by rounding down.
    by_largest_remainder = np.argsort(cents - exact_cents, kind="stable")
    cents[by_largest_remainder[: total_cents - int(cents.sum())]] += 1
    return cents / 100


class _BaselineComparison:
    """Metered energy against the baseline. Arrays have a row for each site and a column for each step."""

    def __init__(
        self,
        baselines: Baselines,
        meters: Sequence[Meter],
        window: EventWindow,
        *,
        lowers: bool,
        price_per_kwh: float,
    ) -> None:
        edges_s = baselines.edges_s
        actual_kwh, known_share, measured_share = np.empty((3, *baselines.kwh.shape))
        for row, meter in enumerate(meters):
            actual_kwh[row], known_share[row] = _energy_and_known_share(meter.filled, edges_s)
            _, measured_share[row] = _energy_and_known_share(meter.measured, edges_s)
            # Once the site's next event starts, its load is no longer this event's rebound.
            later_starts_s = [other.start_s for other in meter.events if other.end_s > window.end_s]
            rebound_end_s = max(min(later_starts_s, default=edges_s[-1]), window.end_s)
            known_share[row, edges_s[1:] > rebound_end_s] = 0.0

        self._baselines = baselines
        #: The share of each step that is settled. A partly known step gets that share of its baseline.
        self._settled_share = np.where(np.isnan(baselines.kwh), 0.0, known_share)
        self._is_settled = self._settled_share > 0
        self._imputed_share = (1 - measured_share / np.maximum(known_share, _MIN_KNOWN_SHARE)).clip(0, 1)
        self._baseline_kwh = np.nan_to_num(baselines.kwh) * self._settled_share
        self._actual_kwh = np.where(self._is_settled, actual_kwh, 0.0)
        self._delivered_kwh = (self._baseline_kwh - self._actual_kwh) * (1 if lowers else -1)
        event_delivered_kwh = self._delivered_kwh[:, : baselines.event_steps].sum(axis=1)
        self._payments = share_payment(event_delivered_kwh, price_per_kwh)

    def step(self, index: int) -> SettledStep:
        start_s, end_s = self._baselines.edges_s[index : index + 2].tolist()
        site_count = int(self._is_settled[:, index].sum())
        baseline_kwh = actual_kwh = None
        if site_count:
            baseline_kwh = _rounded(self._baseline_kwh[:, index].sum())
            actual_kwh = _rounded(self._actual_kwh[:, index].sum())
        elif not np.isnan(self._baselines.kwh[:, index]).all():
            baseline_kwh = _rounded(np.nansum(self._baselines.kwh[:, index]))
        return SettledStep(
            start_s=start_s,
            duration_s=end_s - start_s,
            sites=site_count,
            baseline_kwh=baseline_kwh,
            actual_kwh=actual_kwh,
        )

    def result(self, rows: np.ndarray) -> SettlementResult:
        """The summed result of the sites in these rows."""
        event_steps = self._baselines.event_steps
        during = rows, slice(event_steps)
        after = rows, slice(event_steps, None)
        durations_s = np.diff(self._baselines.edges_s)[:event_steps]
        settled_s = self._settled_share[during] @ durations_s
        differences_kwh = np.abs(self._delivered_kwh[during])
        imputed_kwh = (differences_kwh * self._imputed_share[during]).sum()
        uncertainty_kwh = self._baselines.uncertainty_kwh(rows[settled_s > 0])
        has_rebound = self._is_settled[after].any()
        return SettlementResult(
            baseline_kwh=_rounded(self._baseline_kwh[during].sum()),
            actual_kwh=_rounded(self._actual_kwh[during].sum()),
            delivered_kwh=_rounded(self._delivered_kwh[during].sum()),
            uncertainty_kwh=None if uncertainty_kwh is None else _rounded(uncertainty_kwh),
            imputed_fraction=_rounded(imputed_kwh / max(differences_kwh.sum(), _MIN_DIFFERENCE_KWH)),
            missing_fraction=_rounded(1 - settled_s.sum() / max(len(rows) * durations_s.sum(), 1)),
            rebound_kwh=_rounded(-self._delivered_kwh[after].sum()) if has_rebound else None,
            payment=round(float(self._payments[rows].sum()), 2),
        )


def _energy_and_known_share(series: SiteSeries, edges_s: np.ndarray) -> tuple[Floats, Floats]:
    """The known grid energy between consecutive edges, and the share of each step's time that is known."""
    first, last = ((edges_s[[0, -1]] - series.start_s) // series.step_s).tolist()
    first = max(first, 0)
    kwh = series.kwh["grid"][first : max(last + 1, 0)]
    series_edges_s = series.start_s + series.step_s * (first + np.arange(len(kwh) + 1))

    def between_edges(values: np.ndarray) -> Floats:
        running_total = np.concatenate([[0.0], np.cumsum(values)])
        return np.diff(np.interp(edges_s, series_edges_s, running_total))

    known_s = between_edges(series.step_s * ~np.isnan(kwh))
    return between_edges(np.nan_to_num(kwh)), known_s / np.diff(edges_s)


def _has_weather(meter: Meter, window: EventWindow) -> bool:
    return meter.station is not None and not np.isnan(meter.station.hourly_temp_c(window.start_s, hours=1)[0])


def _rounded(value: float | np.floating) -> float:
    """The value without its floating-point noise, and never -0.0."""
    return round(float(value), 9) + 0.0
