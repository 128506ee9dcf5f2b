"""The networks of ``wattshed_models.ev.network`` written in JAX, with their starting weights and losses.

A slot is five minutes of load, a logit is the log odds of a probability, and a level is one of the charger
powers among which the shape network chooses.

The sizes, gains and loss weights are our own choices.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from numpy.random import Generator

from training.ev.examples import Examples
from wattshed_models.ev.network import DILATIONS, LOG_LEVELS, Weights
from wattshed_models.ev.window import CHARGING_KW, SLOTS_PER_HALF_HOUR, WINDOW_HALF_HOURS

# The prefix of each network's names in the file of weights.
_SHAPE = "first"
_CONTEXT = "second"
_ONLINE = "live"

_CONVOLUTION_WIDTH = 48
_ONLINE_WIDTH = 64
#: A convolution reads each half hour, one before it and one after it.
_TAPS = 3
#: The detector decides nothing about a window's oldest seven hours, so they do not count in the loss.
_IS_DECIDED = np.arange(WINDOW_HALF_HOURS)[:, None] >= 14

# The weight of each further term of a loss, where the cross-entropy of charging has a weight of 1.
_LEVEL_WEIGHT = 0.3
_POWER_WEIGHT = 0.7
_HAS_CAR_WEIGHT = 0.015


class Losses(NamedTuple):
    """The losses of one batch."""

    #: The loss to minimise.
    total: jax.Array
    #: Its main term, the cross-entropy of whether the car is charging. Progress is reported by this.
    charging: jax.Array


def _new_dense(rng: Generator, name: str, *, inputs: int, outputs: int, gain: float = 1.0) -> Weights:
    return {name: gain * rng.normal(size=(inputs, outputs)) / inputs**0.5, f"{name}_bias": np.zeros(outputs)}


def _new_convolutional(rng: Generator, name: str, *, inputs: int, outputs: int) -> Weights:
    layers, width = len(DILATIONS), _CONVOLUTION_WIDTH
    return {
        f"{name}.kernels": 0.6 * rng.normal(size=(layers, _TAPS * width, width)) / (_TAPS * width) ** 0.5,
        f"{name}.biases": np.zeros((layers, width)),
        **_new_dense(rng, f"{name}.in", inputs=inputs, outputs=width, gain=1.5),
        **_new_dense(rng, f"{name}.out", inputs=width, outputs=outputs, gain=0.1),
    }


def new_shape_network(rng: Generator, inputs: int) -> Weights:
    """Random weights. A half hour's outputs are each slot's logit of charging, then each level's logit."""
    return _new_convolutional(rng, _SHAPE, inputs=inputs, outputs=SLOTS_PER_HALF_HOUR + len(LOG_LEVELS))


def new_context_network(rng: Generator, inputs: int) -> Weights:
    """Random weights. A half hour's outputs are each slot's logit, each slot's power, and the car's logit."""
    return _new_convolutional(rng, _CONTEXT, inputs=inputs, outputs=2 * SLOTS_PER_HALF_HOUR + 1)


def new_online_network(rng: Generator, inputs: int) -> Weights:
    """Random weights for a network with two outputs.

    They are the logit of charging, and the log of the ratio of the car's power to the estimated charger's.
    """
    return {
        **_new_dense(rng, f"{_ONLINE}.in", inputs=inputs, outputs=_ONLINE_WIDTH),
        **_new_dense(rng, f"{_ONLINE}.middle", inputs=_ONLINE_WIDTH, outputs=_ONLINE_WIDTH),
        **_new_dense(rng, f"{_ONLINE}.out", inputs=_ONLINE_WIDTH, outputs=2, gain=0.1),
    }


def _dense(weights: Weights, name: str, values: jax.Array) -> jax.Array:
    flat = values.reshape(-1, values.shape[-1]) @ weights[name] + weights[f"{name}_bias"]
    return flat.reshape(*values.shape[:-1], -1)


def _convolve(weights: Weights, name: str, hidden: jax.Array) -> jax.Array:
    """Apply a network's residual dilated convolutions, and then its output layer."""
    for layer, dilation in enumerate(DILATIONS):
        padded = jnp.pad(jax.nn.relu(hidden), ((0, 0), (dilation, dilation), (0, 0)))
        shifted = [padded[:, start : start + WINDOW_HALF_HOURS] for start in (0, dilation, 2 * dilation)]
        taps = jnp.concatenate(shifted, axis=-1)
        change = taps.reshape(-1, _TAPS * _CONVOLUTION_WIDTH) @ weights[f"{name}.kernels"][layer]
        hidden += change.reshape(hidden.shape) + weights[f"{name}.biases"][layer]
    return _dense(weights, f"{name}.out", jax.nn.relu(hidden))


def _charging_loss(logits: jax.Array, batch: Examples) -> tuple[jax.Array, jax.Array]:
    """The mean cross-entropy of charging, and a mask of the scored slots in which the car charges."""
    is_scored = batch["known"] * _IS_DECIDED
    is_charging = batch["ev_kw"] > CHARGING_KW
    loss = jnp.mean(is_scored * optax.sigmoid_binary_cross_entropy(logits, is_charging))
    return loss, is_scored * is_charging


def shape_loss(weights: Weights, batch: Examples) -> Losses:
    """The cross-entropy of charging, plus that of the charger's level while it charges."""
    outputs = _convolve(weights, _SHAPE, _dense(weights, f"{_SHAPE}.in", batch["features"]))
    charging_loss, is_charging = _charging_loss(outputs[..., :SLOTS_PER_HALF_HOUR], batch)

    # The target is shared between the two levels on either side of the true one.
    lowest_kw, highest_kw = np.exp(LOG_LEVELS[[0, -1]])
    log_level = jnp.log(jnp.clip(batch["level_kw"], lowest_kw, highest_kw))
    level_spacing = np.diff(LOG_LEVELS)[0]
    target = jnp.maximum(1 - jnp.abs(log_level[..., None] - LOG_LEVELS) / level_spacing, 0)
    level_logits = outputs[..., SLOTS_PER_HALF_HOUR:]
    level_loss = is_charging.mean(axis=-1) * optax.softmax_cross_entropy(level_logits, target)
    return Losses(total=charging_loss + _LEVEL_WEIGHT * level_loss.mean(), charging=charging_loss)


def context_loss(weights: Weights, batch: Examples) -> Losses:
    """The cross-entropies of charging and of having a car, plus the absolute error of the log of power."""
    hidden = batch["hidden"] + _dense(weights, f"{_CONTEXT}.in", batch["features"])
    outputs = _convolve(weights, _CONTEXT, hidden)
    charging_loss, is_charging = _charging_loss(outputs[..., :SLOTS_PER_HALF_HOUR], batch)

    log_kw = batch["log_level"][..., None] + outputs[..., SLOTS_PER_HALF_HOUR:-1]
    power_loss = is_charging * jnp.abs(log_kw - jnp.log(jnp.maximum(batch["ev_kw"], CHARGING_KW)))
    has_car_loss = optax.sigmoid_binary_cross_entropy(outputs[..., -1].mean(axis=1), batch["has_car"])
    total = charging_loss + _POWER_WEIGHT * power_loss.mean() + _HAS_CAR_WEIGHT * has_car_loss.mean()
    return Losses(total=total, charging=charging_loss)


def online_loss(weights: Weights, batch: Examples) -> Losses:
    """The cross-entropy of charging, plus the absolute error of the log of the charger's power."""
    hidden = jax.nn.relu(_dense(weights, f"{_ONLINE}.in", batch["features"]))
    hidden = jax.nn.relu(_dense(weights, f"{_ONLINE}.middle", hidden))
    outputs = _dense(weights, f"{_ONLINE}.out", hidden)
    charging_loss = optax.sigmoid_binary_cross_entropy(outputs[:, 0], batch["is_charging"]).mean()
    power_loss = jnp.mean(batch["is_charging"] * jnp.abs(outputs[:, 1] - batch["log_ratio"]))
    return Losses(total=charging_loss + power_loss, charging=charging_loss)
