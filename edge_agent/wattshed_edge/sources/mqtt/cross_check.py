"""Compare an energy counter with integrated power, to detect a wrong unit or a counter that ignores sign."""

import msgspec

from wattshed_edge.sources.mqtt.tracks import EnergyBin

# These thresholds are our own. They are wide, because they need to catch only errors of configuration.
#: The two totals are compared once either reaches this, and must be within a factor of two.
_WINDOW_KWH = 0.25
#: An interval with less energy than this, which is 30 W for five minutes, is too small to compare.
_MIN_KWH = 0.0025


class CrossCheck(msgspec.Struct):
    """The running comparison for one channel. It is saved in the spool by field name."""

    #: Why the counter is not trusted at present, or an empty string if it is.
    disagreement: str = msgspec.field(default="", name="doubt")
    counted_kwh: float = 0.0
    integrated_kwh: float = 0.0

    def compare(self, counted: EnergyBin, forward: EnergyBin, reverse: EnergyBin) -> None:
        """Compare one interval's counted energy with its integrated power.

        ``forward`` is the energy in the counter's own direction, and ``reverse`` in the opposite one.
        """
        if counted.is_estimated:
            return
        if forward.kwh >= _MIN_KWH and counted.kwh > 0:
            ratio = counted.kwh / forward.kwh
            is_out_by_a_thousand = 500 < ratio < 2000 or 500 < 1 / ratio < 2000
            if is_out_by_a_thousand:
                self._conclude("its counter and its power differ a thousandfold; check their units")
                return
        # Power samples that are minutes apart can miss a kettle entirely, so they allow only a rough check.
        if forward.is_estimated:
            if forward.kwh >= _MIN_KWH and 0.1 < counted.kwh / forward.kwh < 10:
                self._conclude("")
            return
        both_kwh = forward.kwh + reverse.kwh
        is_mostly_reverse = reverse.kwh > max(forward.kwh, 10 * _MIN_KWH)
        counts_both_directions = abs(counted.kwh - both_kwh) < 0.2 * reverse.kwh
        if is_mostly_reverse and counts_both_directions:
            self._conclude("its counter grows in both directions")
            return
        self.counted_kwh += counted.kwh
        self.integrated_kwh += forward.kwh
        if max(self.counted_kwh, self.integrated_kwh) >= _WINDOW_KWH:
            agrees = self.integrated_kwh / 2 <= self.counted_kwh <= self.integrated_kwh * 2
            growth = (
                f"its counter grew {self.counted_kwh:.3g} kWh where its power gave {self.integrated_kwh:.3g}"
            )
            self._conclude("" if agrees else growth)

    def _conclude(self, disagreement: str) -> None:
        self.disagreement = disagreement
        self.counted_kwh = 0.0
        self.integrated_kwh = 0.0
