"""One Monte Carlo run of the feeder study in Azuatalam, Chapman and Verbič (2020), Algorithm 1.

A run places homes on a feeder at random, gives some of them solar and batteries, and solves the power
flow at every step. It reports the loading of the feeder's head and the customers with voltage problems.
"""

import math
from dataclasses import dataclass

import msgspec
import numpy as np

from wattshed_common.errors import WattshedError
from wattshed_models.core.state import Floats
from wattshed_models.network.feeder import Feeder
from wattshed_models.network.pool import SCENARIOS
from wattshed_models.network.power_flow import NoSolution, PowerFlow

#: The paper's cases: the percentage of customers with solar, and the percentage of those with a battery.
SHARES = ((0, 0), *((solar, battery) for solar in (25, 50, 75) for battery in (0, 40, 80)))
#: As we read the paper, a customer has a voltage problem if fewer than this share of days are in range.
_MIN_COMPLIANT_DAYS_SHARE = 0.95
#: Keeps floating-point error from failing a customer with exactly that share of days in range.
_ROUNDING_DAYS = 1e-9
#: Part of the random seed, which keeps the placements independent of the study's other draws.
_PLACEMENT_STREAM = 2


class Overloaded(WattshedError):
    """A run in which the feeder cannot carry its homes at all."""

    def __init__(self, pv_percent: int, battery_percent: int, step: int, load_kw: float) -> None:
        super().__init__(pv_percent, battery_percent, step, load_kw)
        self.pv_percent = pv_percent
        self.battery_percent = battery_percent
        self.step = step
        self.load_kw = load_kw


class RunOutcome(msgspec.Struct, frozen=True):
    """The results of one run, for one case of solar and battery uptake."""

    pv_percent: int
    battery_percent: int
    #: The highest current on any phase at any time, as a percentage of the head's rating.
    head_loading_percent: float
    voltage_problem_percent: float
    lowest_pu: float
    highest_pu: float
    #: The peaks of all the homes together, before losses.
    peak_import_kw: float
    peak_export_kw: float
    head_peak_step: int


@dataclass(frozen=True)
class Placement:
    """The synthetic home given to each customer, and the order of solar and battery uptake.

    A run keeps its placement under every tariff and share, so that their results can be compared.
    """

    homes: np.ndarray
    solar_order: np.ndarray
    #: A random number for each customer. Among those with solar, the lowest get batteries first.
    battery_draws: Floats

    @classmethod
    def drawn(cls, customers: int, pool_size: int, seed: int, run: int) -> "Placement":
        """A random placement. No home is used twice until all have been used once."""
        rng = np.random.default_rng([seed % 2**64, run, _PLACEMENT_STREAM])
        homes = rng.permutation(np.resize(rng.permutation(pool_size), customers))
        return cls(homes=homes, solar_order=rng.permutation(customers), battery_draws=rng.random(customers))

    def scenarios(self, pv_percent: int, battery_percent: int) -> np.ndarray:
        """Each customer's position in ``SCENARIOS``."""
        solar_count = round(len(self.homes) * pv_percent / 100)
        with_solar = self.solar_order[:solar_count]
        battery_count = round(solar_count * battery_percent / 100)
        battery_order = with_solar[np.argsort(self.battery_draws[with_solar])]
        scenarios = np.full(len(self.homes), SCENARIOS.index("hot_water"), np.intp)
        scenarios[with_solar] = SCENARIOS.index("solar")
        scenarios[battery_order[:battery_count]] = SCENARIOS.index("solar_battery")
        return scenarios


@dataclass(frozen=True, eq=False)
class NetworkStudy:
    """A feeder, with the voltage range and power factor under which it is studied."""

    feeder: Feeder
    #: The first step of each local day.
    day_steps: np.ndarray
    low_pu: float = 0.95
    high_pu: float = 1.05
    #: The lagging power factor of the homes' underlying load. Tanks, solar and batteries run at unity.
    power_factor: float = 1.0

    def run(self, placement: Placement, grid_kw: Floats, load_kw: Floats) -> list[RunOutcome]:
        """An outcome for each case in ``SHARES``.

        ``grid_kw`` is the import of each home in the pool of synthetic homes, by home, scenario and step.
        ``load_kw`` is each home's underlying load, which leaves out its tank, solar and battery.
        """
        solver = PowerFlow(self.feeder)
        outcomes = []
        load_kvar = None
        if self.power_factor < 1:
            kvar_per_kw = math.tan(math.acos(self.power_factor))
            load_kvar = np.maximum(load_kw[placement.homes], 0) * kvar_per_kw
        for pv_percent, battery_percent in SHARES:
            customer_kw = grid_kw[placement.homes, placement.scenarios(pv_percent, battery_percent)]
            total_kw = customer_kw.sum(axis=0)
            try:
                flow = solver.solve(customer_kw, load_kvar)
            except NoSolution as failure:
                failed_kw = float(total_kw[failure.step])
                raise Overloaded(pv_percent, battery_percent, step=failure.step, load_kw=failed_kw) from None
            loading = (flow.head_a / self.feeder.head_rating_a[:, None]).max(axis=0)
            outcome = RunOutcome(
                pv_percent=pv_percent,
                battery_percent=battery_percent,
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
        """Whether each customer has too many days on which any of its phases left the voltage range.

        ``port_pu`` has a column for each step, and a row for each port. A port is a pair of nodes with load
        between them, such as a phase and the neutral.
        """
        is_out = (port_pu < self.low_pu) | (port_pu > self.high_pu)
        is_out_by_port_and_day = np.logical_or.reduceat(is_out, self.day_steps, axis=1)
        is_compliant = self.feeder.shares.T @ is_out_by_port_and_day == 0
        return is_compliant.sum(axis=1) < _MIN_COMPLIANT_DAYS_SHARE * len(self.day_steps) - _ROUNDING_DAYS
