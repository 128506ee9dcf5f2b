"""Fit the forecast's network and write its weights: ``python -m training.forecast_network``.

Data: Smart Grid Smart City (Australian Government), Low Carbon London (UK Power Networks), Ausgrid,
Open Power System Data (ISC Konstanz), charging sessions of Sørensen et al., and temperatures of the
Bureau of Meteorology and Dark Sky. A third of the Sydney homes, half of the London homes and the solar
home's last year are kept out. Simulated regular sites are added.
"""

from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.random import Generator

from training.forecast_examples import EXTRA_VALUES, examples_of, training_sites
from wattshed_models.core.state import Floats
from wattshed_models.forecast import network
from wattshed_models.forecast.calibration import QUANTILES

# All these settings are our own choices.
HIDDEN_WIDTHS = (64, 32)
EPOCHS = 12
BATCH_SIZE = 1024
LEARNING_RATE = 3e-3
WARM_UP_STEPS = 200
WEIGHT_DECAY = 0.3
#: Corrections to the mean, p10, p50 and p90.
_OUTPUTS = 4
#: The weight of the mean's squared error, where a quantile's pinball loss has a weight of 1.
_MEAN_LOSS_WEIGHT = 0.08
#: p10 adds little to the pinball loss, but matters as much as p90 to the band's coverage.
_P10_LOSS_WEIGHT = 2
#: These limits keep a few extreme hours from dominating a batch.
_MAX_MEAN_ERROR = 40
_MAX_EXAMPLE_WEIGHT = 10
#: The share of each step's gradient in Adam's running mean, and in its running mean square.
_MEAN_UPDATE_RATE = 0.1
_SQUARE_UPDATE_RATE = 0.01


def gradients(layers: list[Floats], batch: Floats) -> list[Floats]:
    """The gradient for each layer of the quantiles' pinball loss plus the mean's squared error.

    ``batch`` has a column for each example. The last column of each layer holds its biases.
    """
    features, extras = batch[:-EXTRA_VALUES], batch[-EXTRA_VALUES:]
    statistical = extras[:_OUTPUTS]
    target, weight = extras[_OUTPUTS:]
    *layer_inputs, correction = network.activations(layers, features)
    # The network corrects the statistical forecast on an inverse hyperbolic sine scale.
    transformed = statistical + correction.clip(-network.MAX_CORRECTION, network.MAX_CORRECTION)
    error = np.sinh(transformed) - target

    # The derivative of the loss with respect to each output. The rows are the mean, p10, p50 and p90.
    derivative = np.empty_like(error)
    derivative[0] = _MEAN_LOSS_WEIGHT * (error[0] * weight).clip(-_MAX_MEAN_ERROR, _MAX_MEAN_ERROR)
    derivative[1:] = (error[1:] > 0) - QUANTILES
    derivative[1] *= _P10_LOSS_WEIGHT
    derivative *= np.minimum(np.cosh(transformed) * weight, _MAX_EXAMPLE_WEIGHT) / len(target)

    # Back-propagate through the layers, whose activation is ReLU.
    last_layer_first = []
    for layer, inputs in zip(reversed(layers), reversed(layer_inputs), strict=True):
        last_layer_first.append(np.column_stack([derivative @ inputs.T, derivative.sum(axis=1)]))
        if layer is not layers[0]:
            derivative = (layer[:, :-1].T @ derivative) * (inputs > 0)
    return last_layer_first[::-1]


def _new_layers(feature_count: int, rng: Generator) -> list[Floats]:
    layers = [
        rng.normal(0, inputs**-0.5, size=(outputs, inputs + 1)).astype(np.float32)
        for inputs, outputs in pairwise([feature_count, *HIDDEN_WIDTHS, _OUTPUTS])
    ]
    # Small first corrections make the fit start close to the statistical forecast.
    layers[-1] *= 0.05
    return layers


def fit(examples: Floats, rng: Generator) -> list[Floats]:
    """Fit by Adam with decoupled weight decay. The rate rises during a warm-up, and then falls to zero."""
    layers = _new_layers(examples.shape[1] - EXTRA_VALUES, rng)
    means = [np.zeros_like(layer) for layer in layers]
    mean_squares = [np.zeros_like(layer) for layer in layers]
    steps = EPOCHS * len(examples) // BATCH_SIZE
    for step in range(steps):
        rate = LEARNING_RATE * min((step + 1) / WARM_UP_STEPS, 1 - step / steps)
        batch = examples[rng.integers(len(examples), size=BATCH_SIZE)].T
        by_layer = zip(layers, means, mean_squares, gradients(layers, batch), strict=True)
        for layer, mean, mean_square, gradient in by_layer:
            mean += _MEAN_UPDATE_RATE * (gradient - mean)
            mean_square += _SQUARE_UPDATE_RATE * (gradient**2 - mean_square)
            layer[:, :-1] *= 1 - rate * WEIGHT_DECAY
            layer -= rate * mean / (np.sqrt(mean_square) + 1e-8)
            # The values of a unit that is never active decay into denormal numbers, which multiply slowly.
            if step % 100 == 0:
                for values in (layer, mean, mean_square):
                    values[np.abs(values) < 1e-20] = 0
    return layers


def main() -> None:
    rng = np.random.default_rng(0)
    examples = np.vstack([table for site in training_sites(rng) for table in examples_of(site, rng)])
    print(f"fitting {len(examples):,} hours")
    layers = fit(examples, np.random.default_rng(1))
    np.savez(Path(network.__file__).with_name(network.WEIGHTS_FILE), *layers)


if __name__ == "__main__":
    main()
