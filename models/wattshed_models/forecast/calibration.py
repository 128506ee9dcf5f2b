"""Score each daily forecast when its day closes, and tune the next ones to the site."""

import numpy as np

from wattshed_models.core.state import Floats, State

QUANTILES = np.array([[0.1], [0.5], [0.9]])
#: The step in a half band's log width for each unit of excess misses in a day.
_RATE = 0.15
_LOG_WIDTH_LIMITS = (-0.7, 1.0)
#: The step in trust for a day's gradient of the pinball loss, which lies between -1 and 1.
_TRUST_RATE = 0.15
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
    #: In the network, against the site's own statistics. It falls at a site unlike those it was fitted to.
    trust: float = 1.0
    #: For days not yet learned, by clock hour: p10, p50 and p90, then how far the network moved each.
    pending: dict[int, np.ndarray] = {}
    #: Hours, their summed pinball loss, and those inside the band.
    score: tuple[float, float, float] = (0.0, 0.0, 0.0)

    def apply(self, own_kwh: Floats, network_kwh: Floats) -> Floats:
        """Rows for the mean, p10, p50 and p90: blended, put in order, and stretched about p50."""
        kwh = own_kwh + self.trust * (network_kwh - own_kwh)
        kwh[1:].sort(axis=0)
        kwh[1::2] = kwh[2] + np.exp(self.log_widths)[:, None] * (kwh[1::2] - kwh[2])
        return kwh

    def expect(self, ordinal: int, quantiles_kwh: Floats, moves_kwh: Floats) -> None:
        self.pending[ordinal] = np.array([quantiles_kwh, moves_kwh], dtype=np.float32)
        if len(self.pending) > _MOST_PENDING:
            del self.pending[min(self.pending)]

    def learn(self, ordinal: int, actual_kwh: Floats) -> None:
        issued = self.pending.pop(ordinal, None)
        known = ~np.isnan(actual_kwh)
        if issued is None or not known.any():
            return
        actual_kwh = actual_kwh[known].round(6).astype(np.float32)
        quantiles_kwh, moves_kwh = issued.compress(known, axis=2)
        is_under = actual_kwh < quantiles_kwh
        misses = np.array([is_under[0], actual_kwh > quantiles_kwh[2]])
        today = (
            len(actual_kwh),
            pinball_kwh(actual_kwh, quantiles_kwh).sum(),
            len(actual_kwh) - misses.sum(),
        )
        hours, loss_kwh, covered = (_SCORE_KEPT * np.array(self.score) + today).tolist()
        self.score = (hours, loss_kwh, covered)

        # A side with no width, such as solar at night, cannot be stretched and says nothing.
        excess = ((misses - 0.1) * (quantiles_kwh[1:] > quantiles_kwh[:-1])).sum(axis=1) / 24
        lower, upper = (self.log_widths + _RATE * excess).clip(*_LOG_WIDTH_LIMITS).tolist()
        self.log_widths = (lower, upper)
        gradient = ((is_under - QUANTILES) * moves_kwh).sum() / (np.abs(moves_kwh).sum() + 1e-9)
        self.trust = min(max(self.trust - _TRUST_RATE * float(gradient) * len(actual_kwh) / 24, 0.0), 1.0)
