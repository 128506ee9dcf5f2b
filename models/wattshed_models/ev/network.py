"""Run the three small fitted networks. ``training/ev`` makes their weights and credits the data."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from importlib import resources

import numpy as np

from wattshed_models.core.state import Floats
from wattshed_models.ev.window import SLOTS_PER_HALF

Weights = Mapping[str, Floats]

#: How far each residual layer looks to either side, in half hours.
DILATIONS = (1, 2, 4, 8, 3, 1)
#: The charger levels that the first network chooses among, 8% apart.
LOG_LEVELS = np.linspace(np.log(1.15), np.log(23.0), 40).astype(np.float32)


@cache
def shipped_weights() -> Weights:
    with (
        resources.files("wattshed_models.ev").joinpath("weights.npz").open("rb") as file,
        np.load(file) as stored,
    ):
        return {name: stored[name].astype(np.float32) for name in stored.files if name != "credit"}


def sigmoid(logit: Floats) -> Floats:
    return 0.5 + 0.5 * np.tanh(0.5 * logit)


def _convolve(weights: Weights, name: str, hidden: Floats) -> tuple[Floats, Floats]:
    """Dilated residual convolutions along time, in place; the last layer and the outputs."""
    width = hidden.shape[1]
    for kernel, bias, reach in zip(
        weights[f"{name}.kernels"], weights[f"{name}.biases"], DILATIONS, strict=True
    ):
        taps = np.maximum(hidden, 0) @ kernel.reshape(3, width, width)
        hidden += taps[1]
        hidden += bias
        hidden[reach:] += taps[0, :-reach]
        hidden[:-reach] += taps[2, reach:]
    return hidden, np.maximum(hidden, 0) @ weights[f"{name}.out"] + weights[f"{name}.out_bias"]


@dataclass(slots=True, eq=False)
class FirstLook:
    """What the load's shape alone suggests, with nothing known of the home's car. Rows are half hours."""

    hidden: Floats
    #: Of charging, in each slot.
    probability: Floats
    #: Over ``LOG_LEVELS``, if it is charging.
    level_shares: Floats
    log_level: Floats


def first_look(weights: Weights, features: Floats) -> FirstLook:
    hidden, outputs = _convolve(weights, "first", features @ weights["first.in"] + weights["first.in_bias"])
    levels = outputs[:, SLOTS_PER_HALF:]
    shares = np.exp(levels - levels.max(axis=1, keepdims=True))
    shares /= shares.sum(axis=1, keepdims=True)
    return FirstLook(hidden, sigmoid(outputs[:, :SLOTS_PER_HALF]), shares, shares @ LOG_LEVELS)


@dataclass(slots=True, eq=False)
class Verdict:
    """For each slot, the chance that the car charged and its power if it did."""

    probability: Floats
    power_kw: Floats
    car_probability: float


def second_look(weights: Weights, features: Floats, look: FirstLook) -> Verdict:
    hidden = look.hidden + features @ weights["second.in"] + weights["second.in_bias"]
    _, outputs = _convolve(weights, "second", hidden)
    log_kw = np.minimum(look.log_level[:, None] + outputs[:, SLOTS_PER_HALF:-1], LOG_LEVELS[-1] + 0.2)
    car_probability = float(sigmoid(outputs[:, -1].mean()))
    return Verdict(sigmoid(outputs[:, :SLOTS_PER_HALF]).ravel(), np.exp(log_kw).ravel(), car_probability)


def glance(weights: Weights, features: Floats) -> tuple[float, float]:
    """The logit that the car is charging now, and the log of its power over the home's level."""
    hidden = np.maximum(features @ weights["live.in"] + weights["live.in_bias"], 0)
    hidden = np.maximum(hidden @ weights["live.middle"] + weights["live.middle_bias"], 0)
    logit, log_ratio = (hidden @ weights["live.out"] + weights["live.out_bias"]).tolist()
    return logit, log_ratio
