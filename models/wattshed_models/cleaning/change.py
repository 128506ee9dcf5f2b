"""Notice that a home has changed for good: new people, a new appliance, or left empty."""

import math

from wattshed_models.core.alerts import AlertKind
from wattshed_models.core.state import State

HOME_CHANGED = AlertKind(
    "home_changed", "info", "Nothing, unless unexpected: the forecast now favours recent days."
)

_RIVER_FIELDS = ("_sum_increase", "_sum_decrease", "_min_increase", "_max_decrease")


class ChangeDetector(State):
    """River's Page-Hinkley test on the logarithm of daily use over what the weather would explain.

    A trebling is found within two weeks. Seasons move too slowly to trip it once weather is
    allowed for, and no one day counts for more than a trebling.
    """

    #: River's sums, then the count and the mean it has seen.
    saved: list[float] = []

    def update(self, used_kwh: float, weather_factor: float = 1.0) -> str | None:
        """Take a whole day. Returns ``"risen"`` or ``"fallen"`` on the day a change is found."""
        from river.drift import PageHinkley  # Takes a second to import, which a start should not wait for.

        test = PageHinkley(min_instances=14, delta=0.3, threshold=4.0, alpha=1.0)
        level = math.log((abs(used_kwh) + 1.0) / weather_factor)
        usual = level
        if self.saved:
            *sums, test._x_mean.n, usual = self.saved
            test._x_mean._mean = usual
            vars(test).update(zip(_RIVER_FIELDS, sums, strict=True))
        test.update(usual + max(-1.1, min(1.1, level - usual)))
        if test.drift_detected:
            self.saved = []
            return "risen" if level > usual else "fallen"
        # Capping the count makes the mean a slow moving one, which follows the seasons.
        self.saved = [
            *(getattr(test, name) for name in _RIVER_FIELDS),
            min(test._x_mean.n, 45),
            test._x_mean.get(),
        ]
        return None
