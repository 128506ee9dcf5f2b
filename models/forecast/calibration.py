"""Score each daily forecast when its day closes, and widen or narrow the bands to match."""

import numpy as np

from models.state import Floats, State

QUANTILES = np.array([[0.1], [0.5], [0.9]])
#: The step in a half band's log width for each unit of excess misses in a day.
_RATE = 0.15
_LOG_WIDTH_LIMITS = (-0.7, 1.0)
#: The running score forgets over about four weeks.
_SCORE_KEPT = 1 - 1 / 28
#: A day with gaps is learned up to three days late.
_MOST_PENDING = 5


def pinball_kwh(actual_kwh: Floats, quantiles_kwh: Floats) -> Floats:
    """Each hour's mean pinball loss, given rows for p10, p50 and p90."""
    error_kwh = actual_kwh - quantiles_kwh
    return np.maximum(QUANTILES * error_kwh, (QUANTILES - 1) * error_kwh).mean(axis=0)


class Calibration(State):
    """For one series. Each side of the band tracks its own one miss in ten."""

    log_widths: tuple[float, float] = (0.0, 0.0)
    #: p10, p50 and p90 by clock hour, for days not yet learned.
    pending: dict[int, np.ndarray] = {}
    #: Hours, their summed pinball loss, and those inside the band.
    score: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def apply(self, kwh: Floats) -> Floats:
        """Rows for the mean, p10, p50 and p90, with the band stretched about p50."""
        kwh = kwh.copy()
        kwh[1::2] = kwh[2] + np.exp(self.log_widths)[:, None] * (kwh[1::2] - kwh[2])
        return kwh

    def expect(self, ordinal: int, quantiles_kwh: Floats) -> None:
        self.pending[ordinal] = quantiles_kwh.astype(np.float32)
        self.pending = dict(sorted(self.pending.items())[-_MOST_PENDING:])

    def learn(self, ordinal: int, actual_kwh: Floats) -> None:
        quantiles_kwh = self.pending.pop(ordinal, None)
        known = ~np.isnan(actual_kwh)
        if quantiles_kwh is None or not known.any():
            return
        actual_kwh, quantiles_kwh = actual_kwh[known].round(6).astype(np.float32), quantiles_kwh[:, known]
        below, above = actual_kwh < quantiles_kwh[0], actual_kwh > quantiles_kwh[2]
        today = (len(actual_kwh), pinball_kwh(actual_kwh, quantiles_kwh).sum(), (~below & ~above).sum())
        hours, loss_kwh, covered = (_SCORE_KEPT * np.array(self.score) + today).tolist()
        self.score = (hours, loss_kwh, covered)
        # A side with no width, such as solar at night, cannot be stretched and says nothing.
        has_width = np.diff(quantiles_kwh, axis=0) > 0
        excess = ((np.array([below, above]) - 0.1) * has_width).sum(axis=1) / 24
        lower, upper = (self.log_widths + _RATE * excess).clip(*_LOG_WIDTH_LIMITS).tolist()
        self.log_widths = (lower, upper)
