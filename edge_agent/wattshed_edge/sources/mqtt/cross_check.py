"""Check a counter against the power beside it, to catch a wrong unit or a counter of both directions."""

import msgspec

from wattshed_edge.sources.mqtt.tracks import Bin

_WINDOW_KWH = 0.25
_LEAST_KWH = 0.0025


class CrossCheck(msgspec.Struct):
    #: Why the counter is not believed at present, or nothing.
    doubt: str = ""
    counted_kwh: float = 0.0
    integrated_kwh: float = 0.0

    def compare(self, counted: Bin, along: Bin, against: Bin) -> None:
        """``along`` is the integrated power in the counter's direction, and ``against`` in the other."""
        if counted.is_estimated:
            return
        if along.kwh >= _LEAST_KWH and counted.kwh > 0:
            ratio = counted.kwh / along.kwh
            if 500 < ratio < 2000 or 500 < 1 / ratio < 2000:
                self._conclude("its counter and its power differ a thousandfold; check their units")
                return
        # Snapshots minutes apart can miss a kettle altogether, so they can show nothing finer.
        if along.is_estimated:
            if along.kwh >= _LEAST_KWH and 0.1 < counted.kwh / along.kwh < 10:
                self._conclude("")
            return
        both_kwh = along.kwh + against.kwh
        if against.kwh > max(along.kwh, 10 * _LEAST_KWH) and abs(counted.kwh - both_kwh) < 0.2 * against.kwh:
            self._conclude("its counter grows in both directions")
            return
        self.counted_kwh += counted.kwh
        self.integrated_kwh += along.kwh
        if max(self.counted_kwh, self.integrated_kwh) >= _WINDOW_KWH:
            agrees = self.integrated_kwh / 2 <= self.counted_kwh <= self.integrated_kwh * 2
            growth = (
                f"its counter grew {self.counted_kwh:.3g} kWh where its power gave {self.integrated_kwh:.3g}"
            )
            self._conclude("" if agrees else growth)

    def _conclude(self, doubt: str) -> None:
        self.doubt, self.counted_kwh, self.integrated_kwh = doubt, 0.0, 0.0
