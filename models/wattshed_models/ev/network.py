"""The EV detector's three small neural networks, which every home shares.

- The *shape network* reads a 32-hour window, and is given no information about the home's car.
- The *context network* reads the same window together with the home's estimated charger, and makes
  the final decision.
- The *online network* reads the last eight hours, and decides whether the car is charging now.

A *slot* is five minutes of load, and a *logit* is the log odds of a probability.

The first two networks are dilated convolutional networks, and the third has two dense hidden layers.
``training/ev`` fits the weights, and ``docs/ev.md`` credits the data.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib import resources
from typing import NamedTuple

import numpy as np

from wattshed_models.core.state import Floats
from wattshed_models.ev.window import SLOTS_PER_HALF_HOUR

#: Arrays by name. The names begin with ``first`` for the shape network, ``second`` for the context
#: network and ``live`` for the online network.
Weights = Mapping[str, Floats]

#: How far each residual layer reaches to either side, in half hours.
DILATIONS = (1, 2, 4, 8, 3, 1)
#: The natural logs of the charger powers, in kW, that the shape network chooses among. They are 8% apart.
LOG_LEVELS = np.linspace(np.log(1.15), np.log(23.0), 40).astype(np.float32)
#: The context network's power may exceed the highest level by about a fifth.
_MAX_LOG_KW = LOG_LEVELS[-1] + 0.2


@dataclass(slots=True, eq=False)
class ShapeOutput:
    """The shape network's result. Each array has a row for each half hour."""

    #: The last hidden layer, from which the context network starts.
    hidden: Floats
    #: The probability of charging in each of the half hour's slots.
    probability: Floats
    #: The probability of each of ``LOG_LEVELS``, given that the car is charging.
    level_shares: Floats
    #: The mean of ``LOG_LEVELS`` under those probabilities.
    log_level: Floats


@dataclass(slots=True, eq=False)
class ContextOutput:
    """The context network's result."""

    #: The probability of charging in each slot.
    probability: Floats
    #: The car's power in each slot, given that it is charging.
    power_kw: Floats
    #: The probability that the home has a car.
    car_probability: float


class OnlineOutput(NamedTuple):
    """The online network's result."""

    #: The log odds that the car is charging now.
    logit: float
    #: The natural log of the car's power divided by the home's estimated charger power.
    log_power_ratio: float


@cache
def shipped_weights() -> Weights:
    """The weights in this package's ``weights.npz``."""
    path = resources.files("wattshed_models.ev").joinpath("weights.npz")
    with path.open("rb") as file, np.load(file) as stored:
        return {name: stored[name].astype(np.float32) for name in stored.files if name != "credit"}


def shape_network(weights: Weights, features: Floats) -> ShapeOutput:
    """Run the shape network on the features from ``shape_features``."""
    hidden = features @ weights["first.in"] + weights["first.in_bias"]
    outputs = _run_convolutions(weights, "first", hidden)
    charging_logits = outputs[:, :SLOTS_PER_HALF_HOUR]
    level_shares = _softmax(outputs[:, SLOTS_PER_HALF_HOUR:])
    return ShapeOutput(
        hidden=hidden,
        probability=_sigmoid(charging_logits),
        level_shares=level_shares,
        log_level=level_shares @ LOG_LEVELS,
    )


def context_network(weights: Weights, features: Floats, shape_output: ShapeOutput) -> ContextOutput:
    """Run the context network on the features from ``context_features``."""
    hidden = shape_output.hidden + features @ weights["second.in"] + weights["second.in_bias"]
    outputs = _run_convolutions(weights, "second", hidden)
    charging_logits = outputs[:, :SLOTS_PER_HALF_HOUR]
    log_power_corrections = outputs[:, SLOTS_PER_HALF_HOUR:-1]
    car_logits = outputs[:, -1]
    log_kw = np.minimum(shape_output.log_level[:, None] + log_power_corrections, _MAX_LOG_KW)
    return ContextOutput(
        probability=_sigmoid(charging_logits).ravel(),
        power_kw=np.exp(log_kw).ravel(),
        car_probability=float(_sigmoid(car_logits.mean())),
    )


def online_network(weights: Weights, features: Floats) -> OnlineOutput:
    """Run the online network on one row of features from ``OnlineFeatures``."""
    hidden = np.maximum(features @ weights["live.in"] + weights["live.in_bias"], 0)
    hidden = np.maximum(hidden @ weights["live.middle"] + weights["live.middle_bias"], 0)
    outputs = hidden @ weights["live.out"] + weights["live.out_bias"]
    return OnlineOutput(*outputs.tolist())


def _run_convolutions(weights: Weights, prefix: str, hidden: Floats) -> Floats:
    """Apply the residual convolutions along time to ``hidden``, in place, and return the output layer."""
    width = hidden.shape[1]
    layers = zip(weights[f"{prefix}.kernels"], weights[f"{prefix}.biases"], DILATIONS, strict=True)
    for kernel, bias, dilation in layers:
        from_earlier, from_same, from_later = np.maximum(hidden, 0) @ kernel.reshape(3, width, width)
        hidden += from_same
        hidden += bias
        hidden[dilation:] += from_earlier[:-dilation]
        hidden[:-dilation] += from_later[dilation:]
    return np.maximum(hidden, 0) @ weights[f"{prefix}.out"] + weights[f"{prefix}.out_bias"]


def _sigmoid(logit: Floats) -> Floats:
    """The logistic function, in a form that cannot overflow."""
    return 0.5 + 0.5 * np.tanh(0.5 * logit)


def _softmax(logits: Floats) -> Floats:
    shares = np.exp(logits - logits.max(axis=1, keepdims=True))
    shares /= shares.sum(axis=1, keepdims=True)
    return shares
