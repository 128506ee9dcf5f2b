"""Fit one network by gradient descent. The optimiser's settings are our own choices."""

import sys
import time
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
import optax
from numpy.random import Generator

from training.ev.examples import Examples
from training.ev.networks import Losses
from wattshed_models.ev.network import Weights

#: The learning rate rises from zero to its peak during the warm-up, and then falls linearly.
_WARM_UP_STEPS = 50
_PEAK_LEARNING_RATE = 0.004
_FINAL_LEARNING_RATE = 0.0001
_WEIGHT_DECAY = 0.03
#: The loss printed for the start of a round is the mean over the first number of batches. The loss printed
#: for its end is the mean over the second number of final training steps.
_VALIDATION_BATCHES = 150
_REPORTED_STEPS = 300


def _optimiser(weights: Weights, steps: int) -> optax.GradientTransformation:
    """Use the Muon optimiser for the input and hidden matrices, and Adam for the other weights.

    Muon fits those matrices in far fewer steps than Adam does.
    """
    warm_up = optax.linear_schedule(0, _PEAK_LEARNING_RATE, _WARM_UP_STEPS)
    decay = optax.linear_schedule(_PEAK_LEARNING_RATE, _FINAL_LEARNING_RATE, steps - _WARM_UP_STEPS)
    matrix_axes = optax.contrib.MuonDimensionNumbers
    axes_by_layer = {"kernels": matrix_axes(1, 2), "in": matrix_axes(0, 1), "middle": matrix_axes(0, 1)}
    return optax.contrib.muon(
        optax.join_schedules([warm_up, decay], [_WARM_UP_STEPS]),
        weight_decay=_WEIGHT_DECAY,
        muon_weight_dimension_numbers={name: axes_by_layer.get(name.partition(".")[2]) for name in weights},
    )


class NetworkTrainer:
    """Fits a network in rounds. Each round takes new households, since it would memorise a fixed set."""

    def __init__(
        self,
        loss: Callable[[Weights, Examples], Losses],
        weights: Weights,
        *,
        rounds: int,
        steps_per_round: int,
        batch_size: int,
    ) -> None:
        self._name = loss.__name__
        self._steps_per_round = steps_per_round
        self._batch_size = batch_size
        self._weights = {name: jnp.asarray(values, jnp.float32) for name, values in weights.items()}
        optimiser = _optimiser(self._weights, rounds * steps_per_round)
        self._state = optimiser.init(self._weights)

        def float32_loss(weights: Weights, batch: Examples) -> tuple[jax.Array, jax.Array]:
            losses = loss(weights, {name: values.astype(jnp.float32) for name, values in batch.items()})
            return losses.total, losses.charging

        def step(weights: Weights, state: optax.OptState, batch: Examples) -> tuple:
            gradient, charging_loss = jax.grad(float32_loss, has_aux=True)(weights, batch)
            updates, state = optimiser.update(gradient, state, weights)
            return optax.apply_updates(weights, updates), state, charging_loss

        self._step = jax.jit(step)
        self._loss = jax.jit(float32_loss)

    @property
    def weights(self) -> Weights:
        return {name: np.asarray(values) for name, values in self._weights.items()}

    def _batches(self, rng: Generator, examples: Examples, count: int) -> Iterator[Examples]:
        """Shuffle the examples once, and cycle through them."""
        shuffled = rng.permutation(len(examples["features"]))
        for rows in np.resize(shuffled, (count, self._batch_size)):
            yield {name: values[rows] for name, values in examples.items()}

    def run_round(self, rng: Generator, examples: Examples) -> None:
        """Fit to new examples, and print their loss before and after. A wide gap means overfitting."""
        losses_before = []
        for batch in self._batches(rng, examples, _VALIDATION_BATCHES):
            _, charging_loss = self._loss(self._weights, batch)
            losses_before.append(charging_loss)
        step_losses = []
        for batch in self._batches(rng, examples, self._steps_per_round):
            self._weights, self._state, charging_loss = self._step(self._weights, self._state, batch)
            step_losses.append(float(charging_loss))
        before, after = np.mean(losses_before), np.mean(step_losses[-_REPORTED_STEPS:])
        progress = f"{before:.4f} on new homes, {after:.4f} once fitted to them"
        print(f"{self._name}: {progress} ({time.process_time():.0f} CPU s)", file=sys.stderr)
