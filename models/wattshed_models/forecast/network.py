"""The small neural network that corrects the statistical forecast's mean and three quantiles.

It is a dense network with rectified linear units, applied to each lead time. One set of weights serves
every site and series, and ``python -m training.forecast_network`` fits them.
"""

from collections.abc import Sequence
from functools import cache
from importlib import resources
from typing import NamedTuple

import numpy as np

from wattshed_models.core.state import Floats
from wattshed_models.forecast.features import NetworkInputs

#: A matrix for each layer, with the biases in its last column.
Layers = Sequence[Floats]
WEIGHTS_FILE = "network.npz"
#: The largest correction that the network may make, on the transformed scale that it works in:
#: asinh((kWh - centre_kwh) / unit_kwh), with the centre and unit from ``NetworkInputs``.
MAX_CORRECTION = 4.0
#: The correction is scaled by n / (n + this), where n is the number of measured hours. So a site with no
#: readings gets the statistical forecast unchanged.
_HALF_CORRECTION_HOURS = 2


class UncalibratedForecast(NamedTuple):
    """A forecast before and after the network's correction. Both have rows for the mean, p10, p50 and p90."""

    statistical_kwh: Floats
    network_kwh: Floats


@cache
def shipped_layers() -> Layers:
    """The layers in this package's weights file."""
    path = resources.files("wattshed_models.forecast").joinpath(WEIGHTS_FILE)
    with path.open("rb") as file, np.load(file) as saved:
        return [saved[name] for name in sorted(saved.files)]


def activations(layers: Layers, features: Floats) -> list[Floats]:
    """The input and then each layer's output, with a column for each case. Training needs them all."""
    outputs = [features]
    for layer in layers:
        weights, biases = layer[:, :-1], layer[:, -1:]
        values = weights @ outputs[-1]
        values += biases
        if layer is not layers[-1]:
            np.maximum(values, 0, out=values)
        outputs.append(values)
    return outputs


def predict(inputs: NetworkInputs) -> UncalibratedForecast:
    """Run the network, and convert both forecasts from the transformed scale to kWh."""
    correction = activations(shipped_layers(), inputs.features)[-1].clip(-MAX_CORRECTION, MAX_CORRECTION)
    correction *= inputs.known_hours / (inputs.known_hours + _HALF_CORRECTION_HOURS)
    transformed = np.array([inputs.statistical, inputs.statistical + correction])
    statistical_kwh, network_kwh = inputs.centre_kwh + inputs.unit_kwh * np.sinh(transformed)
    return UncalibratedForecast(statistical_kwh, network_kwh)
