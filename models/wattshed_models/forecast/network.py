"""The small neural network that turns features into a mean and three quantiles.

One set of weights serves every site and series. ``python -m training.forecast_network`` makes them.
"""

from collections.abc import Sequence
from functools import cache
from importlib import resources

import numpy as np

from wattshed_models.core.state import Floats
from wattshed_models.forecast.features import Inputs

#: A layer's weights, with its biases as the last column.
Layers = Sequence[Floats]
WEIGHTS_FILE = "network.npz"
#: On the transformed scale, the furthest the network may move from the site's own quantiles.
FURTHEST_MOVE = 4.0


@cache
def shipped_layers() -> Layers:
    with (
        resources.files("wattshed_models.forecast").joinpath(WEIGHTS_FILE).open("rb") as file,
        np.load(file) as saved,
    ):
        return [saved[name] for name in sorted(saved.files)]


def activations(layers: Layers, features: Floats) -> list[Floats]:
    """The input and each layer's output, with a column for each case."""
    outputs = [features]
    for layer in layers:
        values = layer[:, :-1] @ outputs[-1]
        values += layer[:, -1:]
        outputs.append(values if layer is layers[-1] else np.maximum(values, 0, out=values))
    return outputs


def predict_kwh(inputs: Inputs) -> Floats:
    """The site's own statistics and the network's forecast: each has rows for the mean, p10, p50 and p90."""
    move = activations(shipped_layers(), inputs.features)[-1].clip(-FURTHEST_MOVE, FURTHEST_MOVE)
    # With no readings at all, the starting profile stands.
    move *= inputs.known_hours / (inputs.known_hours + 2)
    positions = np.array([inputs.start, inputs.start + move])
    return inputs.centre_kwh + inputs.unit_kwh * np.sinh(positions)
