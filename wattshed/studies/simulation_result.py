"""One site's traces and bills under each policy."""

from dataclasses import dataclass

import numpy as np

from wattshed_models.simulation.comparison import PolicyName, Trace
from wattshed_models.tariffs import MonthBill


@dataclass(eq=False)
class SiteResult:
    site: str
    zone: str
    tariff: str
    starts_s: np.ndarray
    step_s: int
    traces: dict[PolicyName, Trace]
    bills: dict[PolicyName, list[MonthBill]]
    #: Dollars for each kWh that the battery gives.
    wear_per_kwh: float
    notes: list[str]

    def cost(self, policy: PolicyName) -> float:
        """The bill and the battery's wear; NaN if a month with readings cannot be priced in full."""
        totals = [bill.total for bill in self.bills[policy] if bill.measured_fraction > 0]
        return np.nan if None in totals else sum(filter(None, totals)) + self.wear(policy)

    def wear(self, policy: PolicyName) -> float:
        return self.wear_per_kwh * self.kwh(np.maximum(self.traces[policy].battery_kw, 0.0))

    def kwh(self, power_kw: np.ndarray) -> float:
        return float(np.nansum(power_kw)) * self.step_s / 3600

    def share_of_saving(self, policy: PolicyName) -> float:
        best = self.cost("none") - self.cost("hindsight")
        return (self.cost("none") - self.cost(policy)) / best if best > 0.005 else np.nan
