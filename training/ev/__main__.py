"""Fit the detector's networks and write their weights. Needs the ``fit`` extra."""

import argparse
from pathlib import Path

import numpy as np
from numpy.random import Generator

from training.ev import training
from training.ev.examples import first_examples, later_examples
from training.ev.measured import CREDIT, Measured, read_measured
from wattshed_models.ev import network
from wattshed_models.ev.window import SLOTS_PER_HALF_HOUR

_WINDOWS_PER_BATCH = 48
_MOMENTS_PER_BATCH = 512


def _resumed(fresh: network.Weights, earlier: network.Weights) -> network.Weights:
    return {name: earlier.get(name, values) for name, values in fresh.items()}


def fit_first(rng: Generator, measured: Measured, rounds: int, earlier: network.Weights) -> network.Weights:
    inputs = first_examples(rng, measured, 10)["features"].shape[-1]
    start = training.new_convolution(rng, "first", inputs, SLOTS_PER_HALF_HOUR + len(network.LOG_LEVELS))
    descent = training.Descent(
        training.first_loss, _resumed(start, earlier), rounds, 1500, _WINDOWS_PER_BATCH
    )
    for _ in range(rounds):
        descent.run_round(rng, first_examples(rng, measured, 36_000))
    return descent.weights


def fit_later(rng: Generator, measured: Measured, rounds: int, earlier: network.Weights) -> network.Weights:
    """The second and live networks, on top of the first one in ``earlier``."""
    windows, moments = later_examples(rng, measured, 10, earlier)
    start = training.new_convolution(
        rng, "second", windows["features"].shape[-1], 2 * SLOTS_PER_HALF_HOUR + 1
    )
    second = training.Descent(
        training.second_loss, _resumed(start, earlier), rounds, 1400, _WINDOWS_PER_BATCH
    )
    start = training.new_live(rng, moments["features"].shape[-1])
    live = training.Descent(training.live_loss, _resumed(start, earlier), rounds, 1000, _MOMENTS_PER_BATCH)
    for _ in range(rounds):
        windows, moments = later_examples(rng, measured, 45_000, earlier)
        second.run_round(rng, windows)
        live.run_round(rng, moments)
        del windows, moments
    return {**second.weights, **live.weights}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="rounds of fresh homes for each network")
    parser.add_argument("--resume", action="store_true", help="start from the shipped weights")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path(network.__file__).with_name("weights.npz"))
    options = parser.parse_args()
    measured = read_measured()
    weights = dict(network.shipped_weights()) if options.resume else {}
    weights |= fit_first(np.random.default_rng([options.seed, 1]), measured, options.rounds, weights)
    weights |= fit_later(np.random.default_rng([options.seed, 2]), measured, options.rounds, weights)
    stored = {name: values.astype(np.float16) for name, values in weights.items()}
    np.savez_compressed(options.out, credit=CREDIT, **stored)


if __name__ == "__main__":
    main()
