"""Compare the reduced power flow with OpenDSS: ``python -m benchmarks.power_flow [MASTER.dss...]``.

Both solve the same simulated homes by the half hour, and give every customer's voltage and the current at
the head of the feeder. OpenDSS is timed twice: with the loads set from Python, and given as load shapes.

The reduced power flow keeps only the feeder's ports, which are the pairs of nodes between which customers
are connected.
"""

import gc
import os
import sys
import time
import timeit
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

# Set before numpy loads, so that its linear algebra runs on one thread, as OpenDSS does.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np

from evaluation.accuracy.power_flow import FlowDifferences, OpenDssReference, differences, town_kw
from training.measured_data import data_file
from wattshed.studies.network.opendss import opened, read_circuit
from wattshed_models.network.feeder import Feeder
from wattshed_models.network.power_flow import PowerFlow

DAYS = 42
REPEATS = 3
#: The folders in ``data/feeders`` that are used if no file is named.
_DEFAULT_FEEDERS = ("B", "J", "N", "R")


@dataclass
class SolverComparison:
    """The size of one feeder, how closely the two solvers agree on it, and their steps per CPU-second."""

    customers: int
    ports: int
    lowest_pu: float
    errors: FlowDifferences
    steps_per_s: float
    opendss_stepped_per_s: float
    opendss_shapes_per_s: float


def best_cpu_s(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, setup=gc.enable, timer=time.process_time, repeat=REPEATS, number=1))


def compare(master: Path) -> SolverComparison:
    feeder = Feeder.reduced_from(read_circuit(master))
    load_kw = town_kw(len(feeder.customers), DAYS)
    steps = load_kw.shape[1]
    solver = PowerFlow(feeder)
    flow = solver.solve(load_kw)

    # Accuracy is judged against a tight tolerance, and speed against OpenDSS's usual one.
    with opened(master) as dss:
        exact = OpenDssReference(dss, master, feeder.customers, tolerance_pu=1e-8).solve_by_steps(load_kw)
    with opened(master) as dss:
        reference = OpenDssReference(dss, master, feeder.customers)
        stepped_s = best_cpu_s(lambda: reference.solve_by_steps(load_kw))
        reference.set_load_shapes(load_kw)
        shapes_s = best_cpu_s(lambda: reference.solve_load_shapes(steps))
        assert differences(feeder, flow, reference.solve_load_shapes(steps)).voltage_pu < 0.001

    # Our solver takes nearly a year, as in the study, so that the run is long enough to time.
    year_kw = np.tile(load_kw, 365 // DAYS)
    reduced_s = best_cpu_s(lambda: solver.solve(year_kw)) * steps / year_kw.shape[1]
    ports, customers = feeder.shares.shape
    return SolverComparison(
        customers=customers,
        ports=ports,
        lowest_pu=float(flow.voltage_pu.min()),
        errors=differences(feeder, flow, exact),
        steps_per_s=steps / reduced_s,
        opendss_stepped_per_s=steps / stepped_s,
        opendss_shapes_per_s=steps / shapes_s,
    )


def main() -> None:
    masters = [Path(argument) for argument in sys.argv[1:]]
    if not masters:
        masters = [data_file("feeders") / name / "Master.dss" for name in _DEFAULT_FEEDERS]
    print("feeder customers ports lowest_pu error_pu head_error_%  steps/s  OpenDSS stepped  OpenDSS shapes")
    for master in masters:
        result = compare(master)
        opendss_cells = [
            f"{rate:7,.0f} ({result.steps_per_s / rate:4.0f}x)"
            for rate in (result.opendss_stepped_per_s, result.opendss_shapes_per_s)
        ]
        print(
            f"{master.parent.name:6} {result.customers:9} {result.ports:5} {result.lowest_pu:9.3f}"
            f" {result.errors.voltage_pu:8.1e} {result.errors.head_percent:12.3f} {result.steps_per_s:9,.0f}",
            *opendss_cells,
            sep="  ",
        )


if __name__ == "__main__":
    main()
