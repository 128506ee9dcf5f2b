"""One site's traces (time series of power) and bills under each control policy.

The policy ``none`` is no control. The policy ``hindsight`` has perfect foresight, and so gives the largest
possible saving.
"""

from dataclasses import dataclass

import numpy as np

from wattshed_models.core.local_time import HOUR_S
from wattshed_models.simulation.comparison import PolicyName, Trace
from wattshed_models.tariffs import MonthBill

#: A perfect-foresight saving of at most this many dollars counts as zero, because dividing by it would give
#: only noise.
_MIN_PERFECT_FORESIGHT_SAVING = 0.005


@dataclass(eq=False)
class SiteSimulation:
    """What each control policy did at one site, and what it cost. Money is in dollars."""

    site: str
    zone: str
    #: The tariff's name.
    tariff: str
    #: The start of each step of the traces.
    starts_s: np.ndarray
    step_s: int
    traces: dict[PolicyName, Trace]
    bills: dict[PolicyName, list[MonthBill]]
    #: The cost of wear for each kWh that the battery discharges.
    wear_cost_per_kwh: float
    #: What was assumed or left out, for the user.
    notes: list[str]

    def cost(self, policy: PolicyName) -> float:
        """The bills plus the cost of battery wear; NaN if a month with readings cannot be priced in full."""
        totals = [bill.total for bill in self._measured_months(policy)]
        return np.nan if None in totals else sum(filter(None, totals)) + self.wear_cost(policy)

    def saving(self, policy: PolicyName) -> float:
        """How much less the policy costs than no control."""
        return self.cost("none") - self.cost(policy)

    def share_of_saving(self, policy: PolicyName) -> float:
        """The policy's saving divided by the perfect-foresight saving; NaN if there is none to divide by."""
        best_saving = self.saving("hindsight")
        return self.saving(policy) / best_saving if best_saving > _MIN_PERFECT_FORESIGHT_SAVING else np.nan

    def wear_cost(self, policy: PolicyName) -> float:
        return self.wear_cost_per_kwh * self.discharged_kwh(policy)

    def discharged_kwh(self, policy: PolicyName) -> float:
        discharge_kw = np.maximum(self.traces[policy].battery_kw, 0.0)
        return float(np.nansum(discharge_kw)) * self.step_s / HOUR_S

    def mean_monthly_peak_kw(self, policy: PolicyName) -> float:
        return float(np.mean([bill.peak_kw for bill in self._measured_months(policy)]))

    def _measured_months(self, policy: PolicyName) -> list[MonthBill]:
        return [bill for bill in self.bills[policy] if bill.measured_fraction > 0]
