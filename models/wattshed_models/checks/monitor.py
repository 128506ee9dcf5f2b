"""Check the supply voltage and the clock time that a monitor reports with each reading."""

from collections.abc import Sequence

import msgspec

from wattshed_common.messages.readings import Reading
from wattshed_common.messages.status import Alert
from wattshed_models.core.alerts import AlertKind, OpenAlerts
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.state import State

VOLTAGE = AlertKind(
    "voltage_out_of_range",
    severity="warning",
    advice="If neighbours show it too, report it to the network operator.",
)
CLOCK_DRIFT = AlertKind(
    "clock_drift",
    severity="warning",
    advice="Check that the monitor can reach a time server.",
)

#: The allowed deviation above or below the nominal voltage, as a share of it.
VOLTAGE_TOLERANCE = 0.10
#: Under this share of nominal, the supply is out or the input is unused. That is no voltage fault.
_OUTAGE_SHARE = 0.5
#: A monitor's clock may be wrong by this much without an alert.
CLOCK_TOLERANCE_S = 120
_MIN_READINGS_PER_CLOCK_CHECK = 3


class VoltageCheck(State):
    """Raises an alert when the voltage leaves its range, and clears it after an hour inside."""

    #: When the voltage was last out of range, while the alert is open.
    last_outside_s: int | None = None

    def update(self, reading: Reading, nominal_volts: float, alerts: OpenAlerts) -> Sequence[Alert]:
        highest_volts = max(filter(None, reading.volts_max), default=nominal_volts)
        lowest_volts = min(filter(None, reading.volts_min), default=nominal_volts)
        end_s = reading.start_s + reading.duration_s
        is_high = highest_volts > nominal_volts * (1 + VOLTAGE_TOLERANCE)
        is_low = nominal_volts * _OUTAGE_SHARE < lowest_volts < nominal_volts * (1 - VOLTAGE_TOLERANCE)
        if is_high or is_low:
            self.last_outside_s = end_s
            volts = highest_volts if is_high else lowest_volts
            cause = f"{volts:.0f} V is more than {VOLTAGE_TOLERANCE:.0%} from {nominal_volts:.0f} V"
            return alerts.report(reading.site, VOLTAGE, end_s, cause)
        if self.last_outside_s is not None and end_s >= self.last_outside_s + HOUR_S:
            self.last_outside_s = None
            return alerts.report(reading.site, VOLTAGE, end_s, cause=None)
        return ()


class ClockCheck(State):
    """Estimates a monitor's clock error once an hour, and raises an alert if it is too large.

    A reading's lag is its arrival time less the sending time that the monitor stamped on it. That is
    the clock error plus the delay in transit. Delay is never negative, so the smallest lag in an hour
    is the best estimate of the error.
    """

    # Where a field has ``name=``, that is its key in stored snapshots, which must not change.

    #: When the present hour of observation began.
    since_s: int = 0
    min_lag_s: int | None = msgspec.field(default=None, name="least_lag_s")
    reading_count: int = msgspec.field(default=0, name="readings")

    def update(
        self, site: str, *, sent_s: int, now_s: int, tick_s: int, alerts: OpenAlerts
    ) -> Sequence[Alert]:
        """Take one reading's sending time.

        The service learns the time from periodic tick messages. ``now_s`` is the time of the latest tick, and
        ``tick_s`` is the time between ticks.
        """
        lag_s = now_s - sent_s
        if self.min_lag_s is None:
            self.since_s = now_s
            self.min_lag_s = lag_s
            self.reading_count = 0
        elif lag_s < self.min_lag_s:
            self.min_lag_s = lag_s
        self.reading_count += 1
        if now_s - self.since_s < HOUR_S or self.reading_count < _MIN_READINGS_PER_CLOCK_CHECK:
            return ()

        error_s = self.min_lag_s
        self.min_lag_s = None
        # The service's own time is known only to the latest tick.
        has_drifted = abs(error_s) > CLOCK_TOLERANCE_S + 2 * tick_s
        direction = "behind" if error_s > 0 else "ahead"
        cause = f"the monitor's clock is about {abs(error_s)} s {direction}"
        return alerts.report(site, CLOCK_DRIFT, now_s, cause if has_drifted else None)
