"""Score each daily forecast when its day closes, and adjust later forecasts to the site's errors.

p10, p50 and p90 are the forecast's 10th, 50th and 90th percentiles. The *band* runs from p10 to p90, and
p50 divides it into two *half bands*. A *miss* is an hour whose actual energy falls outside the band.

A forecast is a blend of a statistical forecast, made from the site's own past, and a neural *network's*
forecast. The difference between the two is the network's *correction*.

The rates and limits are our own choices. Higher rates adapt to a site sooner, and make its band noisier.
"""

import msgspec
import numpy as np

from wattshed_models.core.nan_stats import QUANTILE_LEVELS
from wattshed_models.core.state import Floats, State

#: The levels of p10, p50 and p90, as a column that broadcasts against hours.
QUANTILES = QUANTILE_LEVELS[:, None]
#: One hour in ten should fall below p10, and one in ten above p90.
_TARGET_MISS_RATE = 0.1
#: The daily step in the log of a half band's width, for each unit by which its miss rate is off target.
_WIDTH_LEARNING_RATE = 0.15
#: A half band may shrink to about half of the forecast's own width, or grow to about 2.7 times it.
_LOG_WIDTH_LIMITS = (-0.7, 1.0)
#: The daily step in the network's weight, for each unit of the loss gradient, which lies from -1 to 1.
_WEIGHT_LEARNING_RATE = 0.15
#: The running score decays by this factor each day, so it covers about four weeks.
_SCORE_DECAY = 1 - 1 / 28
#: A day with gaps closes up to three days late, so several forecasts may be waiting to be scored.
_MAX_PENDING_DAYS = 5
#: Added to a divisor, so that a day with no corrections does not cause a division by zero.
_TINY_KWH = 1e-9


def pinball_kwh(actual_kwh: Floats, quantiles_kwh: Floats) -> Floats:
    """Each hour's pinball loss in kWh, averaged over the rows for p10, p50 and p90.

    For a quantile of level q, and an error e that is the actual less the forecast, the loss is
    ``max(q * e, (q - 1) * e)``.

    >>> pinball_kwh(np.array([2.0]), np.array([[1.0], [2.0], [4.0]])).round(3).tolist()
    [0.1]
    """
    error_kwh = actual_kwh - quantiles_kwh
    levels = QUANTILE_LEVELS.reshape(-1, *(1,) * actual_kwh.ndim)
    return np.maximum(levels * error_kwh, (levels - 1) * error_kwh).mean(axis=0)


class Calibration(State):
    """The corrections for one series of one site, and the running score of its daily forecasts."""

    #: The logs of the factors that stretch the band below p50 and above it.
    log_widths: tuple[float, float] = (0.0, 0.0)
    #: The weight of the network's forecast against the site's own quantiles, from 0 to 1. It falls at a
    #: site where the network's corrections increase the error. ``name=`` is its key in stored snapshots.
    network_weight: float = msgspec.field(default=1.0, name="trust")
    #: The forecasts that await scoring, by date ordinal. Each holds p10, p50 and p90 by clock hour, and
    #: then the network's correction to each.
    pending: dict[int, np.ndarray] = {}
    #: Exponentially decaying sums of the hours scored, their pinball loss in kWh, and the hours whose
    #: actual energy fell within the band.
    score: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def apply(self, statistical_kwh: Floats, network_kwh: Floats) -> Floats:
        """Blend the two forecasts, sort the quantiles, and stretch the band about p50.

        The arguments and the result all have rows for the mean, p10, p50 and p90.
        """
        kwh = statistical_kwh + self.network_weight * (network_kwh - statistical_kwh)
        quantiles_kwh = kwh[1:]
        quantiles_kwh.sort(axis=0)
        median_kwh, p10_and_p90_kwh = quantiles_kwh[1], quantiles_kwh[::2]
        p10_and_p90_kwh[:] = median_kwh + np.exp(self.log_widths)[:, None] * (p10_and_p90_kwh - median_kwh)
        return kwh

    def record_forecast(self, ordinal: int, quantiles_kwh: Floats, corrections_kwh: Floats) -> None:
        """Keep a day's forecast, and the network's corrections within it, until that day is learned."""
        self.pending[ordinal] = np.array([quantiles_kwh, corrections_kwh], dtype=np.float32)
        if len(self.pending) > _MAX_PENDING_DAYS:
            del self.pending[min(self.pending)]

    def learn(self, ordinal: int, actual_kwh: Floats) -> None:
        """Score a closed day's forecast against its 24 actual values, and update the corrections."""
        forecast = self.pending.pop(ordinal, None)
        is_known = ~np.isnan(actual_kwh)
        if forecast is None or not is_known.any():
            return
        actual_kwh = actual_kwh[is_known].round(6).astype(np.float32)
        quantiles_kwh, corrections_kwh = forecast.compress(is_known, axis=2)
        is_below = actual_kwh < quantiles_kwh
        # A row for the hours below p10, and a row for those above p90.
        is_miss = np.array([is_below[0], actual_kwh > quantiles_kwh[2]])
        self._update_score(actual_kwh, quantiles_kwh, is_miss)
        self._update_widths(quantiles_kwh, is_miss)
        self._update_network_weight(corrections_kwh, is_below)

    def _update_score(self, actual_kwh: Floats, quantiles_kwh: Floats, is_miss: np.ndarray) -> None:
        day_hours = len(actual_kwh)
        day_score = (day_hours, pinball_kwh(actual_kwh, quantiles_kwh).sum(), day_hours - is_miss.sum())
        hours, loss_kwh, hours_in_band = (_SCORE_DECAY * np.array(self.score) + day_score).tolist()
        self.score = (hours, loss_kwh, hours_in_band)

    def _update_widths(self, quantiles_kwh: Floats, is_miss: np.ndarray) -> None:
        # A half band with no width, such as that of solar at night, cannot be stretched, so it is left out.
        has_width = quantiles_kwh[1:] > quantiles_kwh[:-1]
        excess_miss_rate = ((is_miss - _TARGET_MISS_RATE) * has_width).sum(axis=1) / 24
        log_widths = self.log_widths + _WIDTH_LEARNING_RATE * excess_miss_rate
        lower, upper = log_widths.clip(*_LOG_WIDTH_LIMITS).tolist()
        self.log_widths = (lower, upper)

    def _update_network_weight(self, corrections_kwh: Floats, is_below: np.ndarray) -> None:
        """Take one step of gradient descent on the pinball loss, scaled by the share of the day measured."""
        gradient_kwh = ((is_below - QUANTILES) * corrections_kwh).sum()
        gradient = float(gradient_kwh / (np.abs(corrections_kwh).sum() + _TINY_KWH))
        hours = is_below.shape[1]
        weight = self.network_weight - _WEIGHT_LEARNING_RATE * gradient * hours / 24
        self.network_weight = min(max(weight, 0.0), 1.0)
