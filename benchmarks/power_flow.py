"""The reduced power flow against OpenDSS, side by side: ``python -m benchmarks.power_flow [MASTER.dss...]``.

Both solve the same simulated homes, by the half hour, and give every customer's voltage and the head's
current at every step. OpenDSS is timed twice: stepped from Python, and given the loads as load shapes.
"""

import datetime as dt
import os
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from benchmarks.measured import data_file
from wattshed.studies.network.opendss import (
    head_conductors,
    head_terminals,
    opened,
    read_circuit,
    switch_off_generation,
)
from wattshed_models.core.local_time import DAY_S
from wattshed_models.network.feeder import Feeder
from wattshed_models.network.power_flow import PowerFlow
from wattshed_models.simulation.town import Town

DAYS = 42
REPEATS = 3


class Reference:
    """OpenDSS solving the whole feeder, with each customer at constant power."""

    def __init__(self, dss, master: Path, customers, tolerance_pu: float = 1e-4) -> None:
        self.dss, self.customers = dss, customers
        switch_off_generation(dss)
        dss.Text.Command("BatchEdit Load..* enabled=no")
        for name in customers:
            dss.Text.Command(f"Edit Load.{name} enabled=yes model=1 kW=1 pf=1 vminpu=0.3 vlowpu=0.2 vmaxpu=2")
        dss.Text.Command(f"Set tolerance={tolerance_pu} maxiterations=200")
        dss.Solution.Solve()
        self.heads = [(each.element, head_conductors(dss, each)) for each in head_terminals(dss, master)]
        self.indices, self.branches = [], []
        for name in customers:
            dss.Loads.Name(name)
            self.indices.append(dss.Loads.Idx())
            self.branches.append(self._branches())

    def _branches(self) -> list[tuple[int, int, float]]:
        """The active load's pairs of nodes and their base, worked out apart from the reader under test."""
        dss = self.dss
        nodes, phases, is_delta = dss.CktElement.NodeRef(), dss.CktElement.NumPhases(), dss.Loads.IsDelta()
        numbers = dss.CktElement.NodeOrder()
        dss.Circuit.SetActiveBus(dss.CktElement.BusNames()[0])
        pairs = [(phase, (phase + 1) % len(nodes) if is_delta else -1) for phase in range(phases)]
        base_v = 1000 * dss.Bus.kVBase()
        return [(nodes[a], nodes[b], base_v * (3**0.5 if numbers[b] in (1, 2, 3) else 1)) for a, b in pairs]

    def stepped(self, load_kw, load_kvar=None):
        dss, results = self.dss, []
        for step, step_kw in enumerate(load_kw.T.tolist()):
            for customer, index in enumerate(self.indices):
                dss.Loads.Idx(index)
                dss.Loads.kW(step_kw[customer])
                if load_kvar is not None:
                    dss.Loads.kvar(load_kvar[customer, step])
            results.append(self._solved())
        return self._per_customer(results)

    def give_shapes(self, load_kw) -> None:
        dss = self.dss
        for name, kw in zip(self.customers, load_kw, strict=True):
            dss.Text.Command(f"New LoadShape.home_{name} npts={len(kw)} interval=0.5")
            dss.LoadShape.PMult(kw.astype(float))
            dss.Text.Command(f"Edit Load.{name} kW=1 pf=1 yearly=home_{name}")

    def shaped(self, steps: int):
        self.dss.Text.Command("Set mode=yearly number=1 stepsize=30m hour=0 sec=0 controlmode=off")
        return self._per_customer([self._solved() for _ in range(steps)])

    def _solved(self):
        dss = self.dss
        dss.Solution.Solve()
        assert dss.Solution.Converged()
        head_a = []
        for element, conductors in self.heads:
            dss.Circuit.SetActiveElement(element)
            head_a += dss.CktElement.CurrentsMagAng()[::2][conductors]
        return dss.Circuit.YNodeVArray(), head_a

    def _per_customer(self, results):
        """Each customer's lowest and highest voltage, and the head's currents."""
        volts = np.pad(np.array([each[0] for each in results]).view(complex).T, ((1, 0), (0, 0)))
        per_unit = [[np.abs(volts[a] - volts[b]) / base_v for a, b, base_v in each] for each in self.branches]
        extremes = np.array([(np.min(each, axis=0), np.max(each, axis=0)) for each in per_unit])
        return extremes, np.array([each[1] for each in results]).T


def differences(feeder: Feeder, flow, reference) -> tuple[float, float]:
    """The largest difference in any customer's voltage, in pu, and in any head current over 1 A, in %."""
    own = (flow.voltage_pu[shares > 0] for shares in feeder.shares.T)
    extremes = np.array([(each.min(axis=0), each.max(axis=0)) for each in own])
    head_error = np.abs(flow.head_a - reference[1]) / np.maximum(reference[1], 1.0)
    return float(np.abs(extremes - reference[0]).max()), 100 * float(head_error.max())


def town_kw(homes: int, days: int):
    """Half in summer, when solar exports, and half in winter."""
    town = Town(2 * homes)
    sound = [home for home in town.homes if not home.fault][:homes]
    starts_s = [town.calendar.day_on(dt.date(2025, month, 5)).start_s for month in (1, 7)]
    spans = [
        town.metered_kwh(start_s, start_s + days // 2 * DAY_S, 1800, sound)[:, 0] for start_s in starts_s
    ]
    return (2 * np.hstack(spans)).astype(np.float32)


def cpu_s(work: Callable[[], object]) -> float:
    timings = []
    for _ in range(REPEATS):
        started = time.process_time()
        work()
        timings.append(time.process_time() - started)
    return min(timings)


@dataclass
class Comparison:
    customers: int
    ports: int
    lowest_pu: float
    voltage_error_pu: float
    head_error_percent: float
    steps_per_s: float
    stepped_steps_per_s: float
    shaped_steps_per_s: float


def compare(master: Path) -> Comparison:
    feeder = Feeder.reduced_from(read_circuit(master))
    load_kw = town_kw(len(feeder.customers), DAYS)
    steps, solver = load_kw.shape[1], PowerFlow(feeder)
    flow = solver.solve(load_kw)
    with opened(master) as dss:
        exact = Reference(dss, master, feeder.customers, tolerance_pu=1e-8).stepped(load_kw)
    with opened(master) as dss:
        reference = Reference(dss, master, feeder.customers)
        stepped_s = cpu_s(lambda: reference.stepped(load_kw))
        reference.give_shapes(load_kw)
        shaped_s = cpu_s(lambda: reference.shaped(steps))
        assert differences(feeder, flow, reference.shaped(steps))[0] < 0.001
    # Nearly a year, as the study solves it, so that the run is long enough to time.
    year_kw = np.tile(load_kw, 365 // DAYS)
    own_s = cpu_s(lambda: solver.solve(year_kw)) * steps / year_kw.shape[1]
    return Comparison(
        *feeder.shares.shape[::-1],
        float(flow.voltage_pu.min()),
        *differences(feeder, flow, exact),
        *(steps / each for each in (own_s, stepped_s, shaped_s)),
    )


def main() -> None:
    masters = [Path(each) for each in sys.argv[1:]] or [
        data_file("feeders") / name / "Master.dss" for name in "BJNR"
    ]
    print("feeder customers ports lowest_pu error_pu head_error_%  steps/s  OpenDSS stepped  OpenDSS shapes")
    for master in masters:
        found = compare(master)
        against = [
            f"{rate:7,.0f} ({found.steps_per_s / rate:4.0f}x)"
            for rate in (found.stepped_steps_per_s, found.shaped_steps_per_s)
        ]
        print(
            f"{master.parent.name:6} {found.customers:9} {found.ports:5} {found.lowest_pu:9.3f}"
            f" {found.voltage_error_pu:8.1e} {found.head_error_percent:12.3f} {found.steps_per_s:9,.0f}",
            *against,
            sep="  ",
        )


if __name__ == "__main__":
    main()
