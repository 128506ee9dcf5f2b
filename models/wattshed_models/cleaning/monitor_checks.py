"""Watch the voltage and the clock that a monitor reports with each reading."""

from collections.abc import Sequence

from wattshed_common.messages.readings import Reading
from wattshed_common.messages.status import Alert
from wattshed_models.core.alerts import AlertKind, OpenAlerts
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.state import State

VOLTAGE = AlertKind(
    "voltage_out_of_range", "warning", "If neighbours show it too, report it to the network operator."
)
CLOCK_DRIFT = AlertKind("clock_drift", "warning", "Check that the monitor can reach a time server.")

VOLTAGE_TOLERANCE = 0.10
CLOCK_TOLERANCE_S = 120


class VoltageCheck(State):
    #: When the voltage was last out of range, while its alert is open.
    last_outside_s: int | None = None

    def check(self, reading: Reading, nominal_volts: float, alerts: OpenAlerts) -> Sequence[Alert]:
        highest = max(filter(None, reading.volts_max), default=nominal_volts)
        lowest = min(filter(None, reading.volts_min), default=nominal_volts)
        end_s = reading.start_s + reading.duration_s
        too_high = highest > nominal_volts * (1 + VOLTAGE_TOLERANCE)
        # Under half of nominal is an outage or an unused input, not a supply fault.
        if too_high or nominal_volts / 2 < lowest < nominal_volts * (1 - VOLTAGE_TOLERANCE):
            self.last_outside_s = end_s
            volts = highest if too_high else lowest
            cause = f"{volts:.0f} V is more than {VOLTAGE_TOLERANCE:.0%} from {nominal_volts:.0f} V"
            return alerts.report(reading.site, VOLTAGE, end_s, cause)
        if self.last_outside_s is not None and end_s >= self.last_outside_s + HOUR_S:
            self.last_outside_s = None
            return alerts.report(reading.site, VOLTAGE, end_s, None)
        return ()


class ClockCheck(State):
    """A queue can only delay a reading, so the least lag in an hour is the clock's own error."""

    since_s: int = 0
    least_lag_s: int | None = None
    readings: int = 0

    def check(self, site: str, sent_s: int, now_s: int, tick_s: int, alerts: OpenAlerts) -> Sequence[Alert]:
        lag_s = now_s - sent_s
        if self.least_lag_s is None:
            self.since_s, self.least_lag_s, self.readings = now_s, lag_s, 0
        elif lag_s < self.least_lag_s:
            self.least_lag_s = lag_s
        self.readings += 1
        if now_s - self.since_s < HOUR_S or self.readings < 3:
            return ()
        error_s, self.least_lag_s = self.least_lag_s, None
        cause = f"the monitor's clock is about {abs(error_s)} s {'behind' if error_s > 0 else 'ahead'}"
        # The present is known only to the last tick.
        has_drifted = abs(error_s) > CLOCK_TOLERANCE_S + 2 * tick_s
        return alerts.report(site, CLOCK_DRIFT, now_s, cause if has_drifted else None)
