"""Fit the EV detector's three networks and write their weights. This needs the ``fit`` extra."""

import argparse
from pathlib import Path

import numpy as np
from numpy.random import Generator

from training.ev import networks
from training.ev.examples import context_and_online_examples, shape_examples
from training.ev.measured import CREDIT, MeasuredSources, read_sources
from training.ev.trainer import NetworkTrainer
from wattshed_models.ev import network
from wattshed_models.ev.network import Weights

_WINDOWS_PER_BATCH = 48
_INTERVALS_PER_BATCH = 512
#: The number of household-days of examples that are drawn for each round of training.
_SHAPE_DAYS_PER_ROUND = 36_000
_CONTEXT_DAYS_PER_ROUND = 45_000
#: A small sample is drawn first, only to count each network's inputs.
_SAMPLE_DAYS = 10


def _starting_weights(new: Weights, earlier: Weights) -> Weights:
    """The arrays of ``new``, each replaced by the earlier one of the same name if there is one."""
    return {name: earlier.get(name, values) for name, values in new.items()}


def fit_shape(rng: Generator, sources: MeasuredSources, rounds: int, earlier: Weights) -> Weights:
    """Fit the shape network, which finds charging in 32 hours of load with no knowledge of the home's car.

    Training starts from the weights in ``earlier``, if it has any for this network.
    """
    sample = shape_examples(rng, sources, _SAMPLE_DAYS)
    new_weights = networks.new_shape_network(rng, inputs=sample["features"].shape[-1])
    trainer = NetworkTrainer(
        networks.shape_loss,
        _starting_weights(new_weights, earlier),
        rounds=rounds,
        steps_per_round=1500,
        batch_size=_WINDOWS_PER_BATCH,
    )
    for _ in range(rounds):
        trainer.run_round(rng, shape_examples(rng, sources, _SHAPE_DAYS_PER_ROUND))
    return trainer.weights


def fit_context_and_online(
    rng: Generator, sources: MeasuredSources, rounds: int, earlier: Weights
) -> Weights:
    """Fit the context and online networks. Their inputs come from the shape network in ``earlier``.

    The context network makes the final decision on 32 hours of load, given the home's estimated charger.
    The online network decides from the last eight hours whether the car is charging now.
    """
    sample = context_and_online_examples(rng, sources, _SAMPLE_DAYS, weights=earlier)
    new_weights = networks.new_context_network(rng, inputs=sample.context["features"].shape[-1])
    context_trainer = NetworkTrainer(
        networks.context_loss,
        _starting_weights(new_weights, earlier),
        rounds=rounds,
        steps_per_round=1400,
        batch_size=_WINDOWS_PER_BATCH,
    )
    new_weights = networks.new_online_network(rng, inputs=sample.online["features"].shape[-1])
    online_trainer = NetworkTrainer(
        networks.online_loss,
        _starting_weights(new_weights, earlier),
        rounds=rounds,
        steps_per_round=1000,
        batch_size=_INTERVALS_PER_BATCH,
    )
    for _ in range(rounds):
        examples = context_and_online_examples(rng, sources, _CONTEXT_DAYS_PER_ROUND, weights=earlier)
        context_trainer.run_round(rng, examples.context)
        online_trainer.run_round(rng, examples.online)
        del examples  # Free the memory before the next round's examples are drawn.
    return {**context_trainer.weights, **online_trainer.weights}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5, help="rounds of fresh homes for each network")
    parser.add_argument("--resume", action="store_true", help="start from the shipped weights")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, default=Path(network.__file__).with_name("weights.npz"))
    options = parser.parse_args()
    sources = read_sources()
    weights = dict(network.shipped_weights()) if options.resume else {}
    shape_rng = np.random.default_rng([options.seed, 1])
    weights |= fit_shape(shape_rng, sources, rounds=options.rounds, earlier=weights)
    context_rng = np.random.default_rng([options.seed, 2])
    weights |= fit_context_and_online(context_rng, sources, rounds=options.rounds, earlier=weights)
    stored = {name: values.astype(np.float16) for name, values in weights.items()}
    np.savez_compressed(options.out, credit=CREDIT, **stored)


if __name__ == "__main__":
    main()
