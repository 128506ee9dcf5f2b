"""One Monte Carlo run of Azuatalam, Chapman and Verbič (2020), Algorithm 1."""

import math
from dataclasses import dataclass

import msgspec
import numpy as np

from wattshed_common.errors import WattshedError
from wattshed_models.core.state import Floats
from wattshed_models.network.feeder import Feeder
from wattshed_models.network.power_flow import NoSolution, PowerFlow

#: Percentages of customers with solar, and of those with a battery too.
SHARES = ((0, 0), *((solar, battery) for solar in (25, 50, 75) for battery in (0, 40, 80)))
#: A customer whose voltage stays in range on a smaller share of days has a voltage problem.
_GOOD_DAYS_SHARE = 0.95


class Overloaded(WattshedError):
    """A run in which the feeder cannot carry its homes at all."""

    def __init__(self, pv_percent: int, battery_percent: int, step: int, load_kw: float) -> None:
        super().__init__(pv_percent, battery_percent, step, load_kw)
        self.pv_percent, self.battery_percent, self.step, self.load_kw = (
            pv_percent,
            battery_percent,
            step,
            load_kw,
        )


class RunOutcome(msgspec.Struct, frozen=True):
    pv_percent: int
    battery_percent: int
    #: The highest current on any phase at any time, against the head's rating.
    head_loading_percent: float
    voltage_problem_percent: float
    lowest_pu: float
    highest_pu: float
    #: Of all the homes together, before losses.
    peak_import_kw: float
    peak_export_kw: float
    head_peak_step: int


@dataclass(frozen=True)
class Placement:
    """Which pool home each customer is, and the order in which customers take up solar and batteries.

    A run keeps its placement under every tariff and share, so that differences are not luck.
    """

    homes: np.ndarray
    solar_order: np.ndarray
    battery_luck: Floats

    @classmethod
    def drawn(cls, customers: int, pool_size: int, seed: int, run: int) -> "Placement":
        """No home is used twice until all have been used once."""
        rng = np.random.default_rng([seed % 2**64, run, 2])
        homes = rng.permutation(np.resize(rng.permutation(pool_size), customers))
        return cls(homes, rng.permutation(customers), rng.random(customers))

    def scenarios(self, pv_percent: int, battery_percent: int) -> np.ndarray:
        with_solar = self.solar_order[: round(len(self.homes) * pv_percent / 100)]
        by_luck = with_solar[np.argsort(self.battery_luck[with_solar])]
        scenarios = np.zeros(len(self.homes), np.intp)
        scenarios[with_solar] = 1
        scenarios[by_luck[: round(len(with_solar) * battery_percent / 100)]] = 2
        return scenarios


@dataclass(frozen=True, eq=False)
class NetworkStudy:
    feeder: Feeder
    #: The first step of each local day.
    day_steps: np.ndarray
    low_pu: float = 0.95
    high_pu: float = 1.05
    #: Of the homes' underlying load. Tanks, solar and batteries run at unity.
    power_factor: float = 1.0

    def run(self, placement: Placement, grid_kw: Floats, load_kw: Floats) -> list[RunOutcome]:
        """``grid_kw`` is by pool home, scenario and step; ``load_kw`` is each home's underlying load."""
        solver, outcomes = PowerFlow(self.feeder), []
        load_kvar = None
        if self.power_factor < 1:
            load_kvar = np.maximum(load_kw[placement.homes], 0) * math.tan(math.acos(self.power_factor))
        for shares in SHARES:
            customer_kw = grid_kw[placement.homes, placement.scenarios(*shares)]
            total_kw = customer_kw.sum(axis=0)
            try:
                flow = solver.solve(customer_kw, load_kvar)
            except NoSolution as failure:
                raise Overloaded(*shares, failure.step, float(total_kw[failure.step])) from None
            loading = (flow.head_a / self.feeder.head_rating_a[:, None]).max(axis=0)
            outcome = RunOutcome(
                *shares,
                head_loading_percent=100 * float(loading.max()),
                voltage_problem_percent=100 * float(self.has_voltage_problem(flow.voltage_pu).mean()),
                lowest_pu=float(flow.voltage_pu.min()),
                highest_pu=float(flow.voltage_pu.max()),
                peak_import_kw=max(float(total_kw.max()), 0.0),
                peak_export_kw=max(-float(total_kw.min()), 0.0),
                head_peak_step=int(loading.argmax()),
            )
            outcomes.append(outcome)
        return outcomes

    def has_voltage_problem(self, port_pu: Floats) -> np.ndarray:
        """For each customer. A day is bad if any of its phases is out of range at any step."""
        is_out = (port_pu < self.low_pu) | (port_pu > self.high_pu)
        bad_port_days = np.logical_or.reduceat(is_out, self.day_steps, axis=1)
        good_days = (self.feeder.shares.T @ bad_port_days == 0).sum(axis=1)
        return good_days < _GOOD_DAYS_SHARE * len(self.day_steps) - 1e-9
