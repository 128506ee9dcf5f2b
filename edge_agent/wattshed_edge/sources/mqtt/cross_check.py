"""Compare an energy counter with integrated power, to detect a wrong unit or a counter that ignores sign."""

import msgspec

from wattshed_edge.sources.mqtt.tracks import EnergyBin

# The thresholds below are our own. They are wide, because they need only catch errors of configuration.
#: The two totals are compared once either reaches this, and must be within a factor of two.
_WINDOW_KWH = 0.25
#: An interval with less energy than this, which is 30 W for five minutes, is too small to compare.
_MIN_KWH = 0.0025
#: A ratio in this range means that Wh were taken for kWh, or W for kW.
_MIN_UNIT_ERROR_RATIO = 500
_MAX_UNIT_ERROR_RATIO = 2000
#: With sparse power samples, the counter is trusted if it is within this factor of the integrated power.
_ROUGH_AGREEMENT_FACTOR = 10
#: A counter ignores sign if it matches forward plus reverse energy to within this share of the reverse
#: energy. The test needs more than ``_MIN_REVERSE_KWH`` of reverse energy.
_BOTH_DIRECTIONS_TOLERANCE = 0.2
_MIN_REVERSE_KWH = 10 * _MIN_KWH


class CrossCheck(msgspec.Struct):
    """The running comparison for one channel. It is saved by field name in the spool on the agent's disk."""

    #: Why the counter is not trusted at present, or an empty string if it is. ``name=`` is the field's key in
    #: the spool.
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
            is_out_by_a_thousand = _MIN_UNIT_ERROR_RATIO < max(ratio, 1 / ratio) < _MAX_UNIT_ERROR_RATIO
            if is_out_by_a_thousand:
                self._conclude("its counter and its power differ a thousandfold; check their units")
                return
        # Power samples that are minutes apart can miss a kettle entirely, so they allow only a rough check.
        if forward.is_estimated:
            if forward.kwh >= _MIN_KWH and _agree_roughly(counted.kwh, forward.kwh):
                self._conclude(disagreement="")
            return
        both_kwh = forward.kwh + reverse.kwh
        is_mostly_reverse = reverse.kwh > max(forward.kwh, _MIN_REVERSE_KWH)
        counts_both_directions = abs(counted.kwh - both_kwh) < _BOTH_DIRECTIONS_TOLERANCE * reverse.kwh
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


def _agree_roughly(counted_kwh: float, integrated_kwh: float) -> bool:
    return 1 / _ROUGH_AGREEMENT_FACTOR < counted_kwh / integrated_kwh < _ROUGH_AGREEMENT_FACTOR
