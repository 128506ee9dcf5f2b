"""The networks of ``wattshed_models.ev.network`` in differentiable form, their losses, and the descent."""

import sys
import time
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
import optax
from numpy.random import Generator

from training.ev.examples import Examples
from wattshed_models.ev.network import DILATIONS, LOG_LEVELS, Weights
from wattshed_models.ev.window import CHARGING_KW, SLOTS_PER_HALF_HOUR, WINDOW_HALF_HOURS

WIDTH = 48
LIVE_WIDTH = 64
#: A window's oldest hours are context: the detector takes no decision on them.
_DECIDED = np.arange(WINDOW_HALF_HOURS)[:, None] >= 14

#: Returns the loss to descend and the cross-entropy of charging, which is the one to watch.
Loss = Callable[[Weights, Examples], tuple[jax.Array, jax.Array]]
_cross_entropy = optax.sigmoid_binary_cross_entropy


def _layer(rng: Generator, name: str, inputs: int, outputs: int, gain: float = 1.0) -> Weights:
    return {name: gain * rng.normal(size=(inputs, outputs)) / inputs**0.5, f"{name}_bias": np.zeros(outputs)}


def new_convolution(rng: Generator, name: str, inputs: int, outputs: int) -> Weights:
    layers = len(DILATIONS)
    return {
        f"{name}.kernels": 0.6 * rng.normal(size=(layers, 3 * WIDTH, WIDTH)) / (3 * WIDTH) ** 0.5,
        f"{name}.biases": np.zeros((layers, WIDTH)),
        **_layer(rng, f"{name}.in", inputs, WIDTH, 1.5),
        **_layer(rng, f"{name}.out", WIDTH, outputs, 0.1),
    }


def new_live(rng: Generator, inputs: int) -> Weights:
    return {
        **_layer(rng, "live.in", inputs, LIVE_WIDTH),
        **_layer(rng, "live.middle", LIVE_WIDTH, LIVE_WIDTH),
        **_layer(rng, "live.out", LIVE_WIDTH, 2, 0.1),
    }


def _dense(weights: Weights, name: str, values: jax.Array) -> jax.Array:
    flat = values.reshape(-1, values.shape[-1]) @ weights[name] + weights[f"{name}_bias"]
    return flat.reshape(*values.shape[:-1], -1)


def _convolve(weights: Weights, name: str, hidden: jax.Array) -> jax.Array:
    for layer, reach in enumerate(DILATIONS):
        padded = jnp.pad(jax.nn.relu(hidden), ((0, 0), (reach, reach), (0, 0)))
        taps = jnp.concatenate(
            [padded[:, at : at + WINDOW_HALF_HOURS] for at in (0, reach, 2 * reach)], axis=-1
        )
        change = taps.reshape(-1, 3 * WIDTH) @ weights[f"{name}.kernels"][layer]
        hidden += change.reshape(hidden.shape) + weights[f"{name}.biases"][layer]
    return _dense(weights, f"{name}.out", jax.nn.relu(hidden))


def _charging_loss(logits: jax.Array, batch: Examples) -> tuple[jax.Array, jax.Array]:
    """The mean cross-entropy, and the slots that count as charging."""
    counted = batch["known"] * _DECIDED
    is_charging = batch["ev_kw"] > CHARGING_KW
    return jnp.mean(counted * _cross_entropy(logits, is_charging)), counted * is_charging


def first_loss(weights: Weights, batch: Examples) -> tuple[jax.Array, jax.Array]:
    outputs = _convolve(weights, "first", _dense(weights, "first.in", batch["features"]))
    charging, slots = _charging_loss(outputs[..., :SLOTS_PER_HALF_HOUR], batch)
    log_level = jnp.log(jnp.clip(batch["level_kw"], *np.exp(LOG_LEVELS[[0, -1]])))
    nearness = jnp.maximum(1 - jnp.abs(log_level[..., None] - LOG_LEVELS) / np.diff(LOG_LEVELS)[0], 0)
    level = slots.mean(axis=-1) * optax.softmax_cross_entropy(outputs[..., SLOTS_PER_HALF_HOUR:], nearness)
    return charging + 0.3 * level.mean(), charging


def second_loss(weights: Weights, batch: Examples) -> tuple[jax.Array, jax.Array]:
    outputs = _convolve(weights, "second", batch["hidden"] + _dense(weights, "second.in", batch["features"]))
    charging, slots = _charging_loss(outputs[..., :SLOTS_PER_HALF_HOUR], batch)
    log_kw = batch["log_level"][..., None] + outputs[..., SLOTS_PER_HALF_HOUR:-1]
    power = slots * jnp.abs(log_kw - jnp.log(jnp.maximum(batch["ev_kw"], CHARGING_KW)))
    car = _cross_entropy(outputs[..., -1].mean(axis=1), batch["has_car"])
    return charging + 0.7 * power.mean() + 0.015 * car.mean(), charging


def live_loss(weights: Weights, batch: Examples) -> tuple[jax.Array, jax.Array]:
    hidden = jax.nn.relu(_dense(weights, "live.in", batch["features"]))
    outputs = _dense(weights, "live.out", jax.nn.relu(_dense(weights, "live.middle", hidden)))
    charging = _cross_entropy(outputs[:, 0], batch["is_charging"]).mean()
    return charging + jnp.mean(batch["is_charging"] * jnp.abs(outputs[:, 1] - batch["log_ratio"])), charging


def _optimiser(weights: Weights, steps: int) -> optax.GradientTransformation:
    """Muon for the inner matrices, which it fits in far fewer steps, and Adam for the rest."""
    rate = optax.join_schedules(
        [optax.linear_schedule(0, 0.004, 50), optax.linear_schedule(0.004, 0.0001, steps - 50)], [50]
    )
    axes = optax.contrib.MuonDimensionNumbers
    matrices = {"kernels": axes(1, 2), "in": axes(0, 1), "middle": axes(0, 1)}
    return optax.contrib.muon(
        rate,
        weight_decay=0.03,
        muon_weight_dimension_numbers={name: matrices.get(name.partition(".")[2]) for name in weights},
    )


class Descent:
    """One network's fitting, fed with fresh homes round after round: it would soon memorise a fixed set."""

    def __init__(self, loss: Loss, weights: Weights, rounds: int, steps: int, batch_size: int) -> None:
        self._name, self._steps, self._batch_size = loss.__name__, steps, batch_size
        self._weights = {name: jnp.asarray(values, jnp.float32) for name, values in weights.items()}
        optimiser = _optimiser(self._weights, rounds * steps)
        self._state = optimiser.init(self._weights)

        def widened_loss(weights: Weights, batch: Examples) -> tuple[jax.Array, jax.Array]:
            return loss(weights, {name: values.astype(jnp.float32) for name, values in batch.items()})

        def step(weights: Weights, state: optax.OptState, batch: Examples) -> tuple:
            gradient, watched = jax.grad(widened_loss, has_aux=True)(weights, batch)
            changes, state = optimiser.update(gradient, state, weights)
            return optax.apply_updates(weights, changes), state, watched

        self._step, self._check = jax.jit(step), jax.jit(widened_loss)

    @property
    def weights(self) -> Weights:
        return {name: np.asarray(values) for name, values in self._weights.items()}

    def _batches(self, rng: Generator, examples: Examples, count: int) -> Iterator[Examples]:
        order = np.resize(rng.permutation(len(examples["features"])), (count, self._batch_size))
        for rows in order:
            yield {name: values[rows] for name, values in examples.items()}

    def run_round(self, rng: Generator, examples: Examples) -> None:
        unseen = np.mean(
            [self._check(self._weights, batch)[1] for batch in self._batches(rng, examples, 150)]
        )
        seen = []
        for batch in self._batches(rng, examples, self._steps):
            self._weights, self._state, watched = self._step(self._weights, self._state, batch)
            seen.append(float(watched))
        progress = f"{unseen:.4f} on new homes, {np.mean(seen[-300:]):.4f} once fitted to them"
        print(f"{self._name}: {progress} ({time.process_time():.0f} CPU s)", file=sys.stderr)
