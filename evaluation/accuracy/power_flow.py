"""Solve a feeder with OpenDSS, as an independent check on our reduced power flow."""

import datetime as dt
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from wattshed.studies.network.opendss import head_conductors, head_terminals, switch_off_generation
from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.state import Floats
from wattshed_models.network.feeder import Feeder
from wattshed_models.network.power_flow import Flow
from wattshed_models.simulation.town import Town

_HALF_HOUR_S = 1800
#: OpenDSS numbers a bus's phase conductors 1 to 3. Any other number is the neutral or earth.
_PHASE_NUMBERS = (1, 2, 3)


class OpenDssFlow(NamedTuple):
    """What OpenDSS found at every step."""

    #: The lowest and the highest voltage over each customer's phases. The shape is (customers, 2, steps).
    voltage_range_pu: Floats
    #: The current in each conductor at the head of the feeder. The shape is (conductors, steps).
    head_a: Floats


class _LoadBranch(NamedTuple):
    """The two nodes that one phase of a load lies between, and the base of the voltage across them."""

    from_node: int
    to_node: int
    base_v: float


class _SolvedStep(NamedTuple):
    #: The real and imaginary part of each node's voltage, in turn.
    node_v: list[float]
    head_a: list[float]


class OpenDssReference:
    """OpenDSS solving the whole feeder, with each customer as a constant-power load.

    ``dss`` is an OpenDSS engine that has the file ``master`` open. Its generators and its other loads are
    switched off. Each table of loads has a row for each customer and a column for each half hour.
    """

    def __init__(self, dss: Any, master: Path, customers: Sequence[str], tolerance_pu: float = 1e-4) -> None:
        self._dss = dss
        self._customers = customers
        switch_off_generation(dss)
        dss.Text.Command("BatchEdit Load..* enabled=no")
        for name in customers:
            # Outside its voltage limits OpenDSS changes a load to constant impedance, so they are set wide.
            dss.Text.Command(f"Edit Load.{name} enabled=yes model=1 kW=1 pf=1 vminpu=0.3 vlowpu=0.2 vmaxpu=2")
        dss.Text.Command(f"Set tolerance={tolerance_pu} maxiterations=200")
        dss.Solution.Solve()
        self._heads = [(head.element, head_conductors(dss, head)) for head in head_terminals(dss, master)]
        self._load_indices = []
        self._branches_by_customer = []
        for name in customers:
            dss.Loads.Name(name)
            self._load_indices.append(dss.Loads.Idx())
            self._branches_by_customer.append(self._branches_of_active_load())

    def _branches_of_active_load(self) -> list[_LoadBranch]:
        """Read the load's connection here, so as not to rely on the circuit reader that is under test."""
        dss = self._dss
        nodes = dss.CktElement.NodeRef()
        conductor_numbers = dss.CktElement.NodeOrder()
        phases = dss.CktElement.NumPhases()
        is_delta = dss.Loads.IsDelta()
        dss.Circuit.SetActiveBus(dss.CktElement.BusNames()[0])
        line_to_neutral_v = 1000 * dss.Bus.kVBase()
        branches = []
        for phase in range(phases):
            # A delta load returns through the next phase, and a wye load through its last conductor.
            other_end = (phase + 1) % len(nodes) if is_delta else -1
            is_line_to_line = conductor_numbers[other_end] in _PHASE_NUMBERS
            base_v = line_to_neutral_v * (3**0.5 if is_line_to_line else 1)
            branches.append(_LoadBranch(nodes[phase], nodes[other_end], base_v))
        return branches

    def solve_by_steps(self, load_kw: Floats, load_kvar: Floats | None = None) -> OpenDssFlow:
        """Set every load from Python before solving each step."""
        dss = self._dss
        solved = []
        for step, step_kw in enumerate(load_kw.T.tolist()):
            for customer, load_index in enumerate(self._load_indices):
                dss.Loads.Idx(load_index)
                dss.Loads.kW(step_kw[customer])
                if load_kvar is not None:
                    dss.Loads.kvar(load_kvar[customer, step])
            solved.append(self._solve_step())
        return self._flow_of(solved)

    def set_load_shapes(self, load_kw: Floats) -> None:
        """Give OpenDSS each customer's whole series, for ``solve_load_shapes``."""
        dss = self._dss
        for name, customer_kw in zip(self._customers, load_kw, strict=True):
            dss.Text.Command(f"New LoadShape.home_{name} npts={len(customer_kw)} interval=0.5")
            dss.LoadShape.PMult(customer_kw.astype(float))
            dss.Text.Command(f"Edit Load.{name} kW=1 pf=1 yearly=home_{name}")

    def solve_load_shapes(self, steps: int) -> OpenDssFlow:
        """Solve from the start of the load shapes, with OpenDSS setting the loads itself."""
        self._dss.Text.Command("Set mode=yearly number=1 stepsize=30m hour=0 sec=0 controlmode=off")
        return self._flow_of([self._solve_step() for _ in range(steps)])

    def _solve_step(self) -> _SolvedStep:
        dss = self._dss
        dss.Solution.Solve()
        assert dss.Solution.Converged()
        head_a = []
        for element, conductors in self._heads:
            dss.Circuit.SetActiveElement(element)
            magnitudes_a = dss.CktElement.CurrentsMagAng()[::2]
            head_a += magnitudes_a[conductors]
        return _SolvedStep(dss.Circuit.YNodeVArray(), head_a)

    def _flow_of(self, solved: Sequence[_SolvedStep]) -> OpenDssFlow:
        node_v = np.array([step.node_v for step in solved]).view(complex).T
        # Node 0 is earth, which OpenDSS leaves out of its voltages.
        node_v = np.pad(node_v, ((1, 0), (0, 0)))
        ranges_pu = []
        for branches in self._branches_by_customer:
            voltage_pu = [
                np.abs(node_v[branch.from_node] - node_v[branch.to_node]) / branch.base_v
                for branch in branches
            ]
            ranges_pu.append((np.min(voltage_pu, axis=0), np.max(voltage_pu, axis=0)))
        return OpenDssFlow(np.array(ranges_pu), np.array([step.head_a for step in solved]).T)


class FlowDifferences(NamedTuple):
    """The largest differences between two solutions, over all steps."""

    #: In any customer's voltage.
    voltage_pu: float
    #: In any current at the head of the feeder, as a percentage of that current or of 1 A if it is smaller.
    head_percent: float


def differences(feeder: Feeder, flow: Flow, reference: OpenDssFlow) -> FlowDifferences:
    """Compare our solution of a feeder with OpenDSS's."""
    customers_pu = (flow.voltage_pu[port_shares > 0] for port_shares in feeder.shares.T)
    range_pu = np.array([(voltage_pu.min(axis=0), voltage_pu.max(axis=0)) for voltage_pu in customers_pu])
    head_error = np.abs(flow.head_a - reference.head_a) / np.maximum(reference.head_a, 1.0)
    return FlowDifferences(
        voltage_pu=float(np.abs(range_pu - reference.voltage_range_pu).max()),
        head_percent=100 * float(head_error.max()),
    )


def town_kw(home_count: int, days: int) -> Floats:
    """The half-hourly grid power of simulated homes, with a row for each home.

    Half of the days are in summer, when solar exports, and half are in winter.
    """
    town = Town(2 * home_count)
    homes = [home for home in town.homes if not home.fault][:home_count]
    seasons_kwh = []
    for month in (1, 7):
        start_s = town.calendar.day_on(dt.date(2025, month, 5)).start_s
        channels_kwh = town.metered_kwh(start_s, start_s + days // 2 * DAY_S, _HALF_HOUR_S, homes)
        seasons_kwh.append(channels_kwh[:, 0])  # The first channel is the grid.
    return (2 * np.hstack(seasons_kwh)).astype(np.float32)
