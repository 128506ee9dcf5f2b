"""Fit the forecast's network: ``python -m training.forecast_network``.

Data: Smart Grid Smart City (Australian Government), Low Carbon London (UK Power Networks), Ausgrid,
Open Power System Data (ISC Konstanz), charging sessions of Sørensen et al., and temperatures of the
Bureau of Meteorology and Dark Sky. A third of the Sydney homes, half of the London homes and the solar
home's last year are kept out. Simulated regular sites are added.
"""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path

import numpy as np

from training.forecast_variants import variant_of
from training.homes_with_weather import HomeWithWeather, is_set_aside, load_homes
from wattshed_models.core.context import SiteContext
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.series import Day
from wattshed_models.forecast import Forecaster, network
from wattshed_models.forecast.calibration import QUANTILES
from wattshed_models.forecast.features import network_inputs
from wattshed_models.forecast.timeline import HORIZON_HOURS, PAST_DAYS, split_at_hour
from wattshed_models.weather import WeatherModel

HIDDEN = (64, 32)
EPOCHS = 12
BATCH = 1024
LEARNING_RATE = 3e-3
WEIGHT_DECAY = 0.3
#: After the features, a case has four starting values, the actual value and a weight.
_EXTRAS = 6
#: Simulated sites made from each measured home.
_VARIANTS = {"sydney_homes": 4, "london_homes": 4}


def training_homes(random: np.random.Generator) -> Iterator[tuple[HomeWithWeather, list[Day], int]]:
    """Each home with its days, and how many forecasts to draw from each day."""
    for name in ("sydney_homes", "sydney_homes_later", "ev_mix", "london_homes"):
        for index, home in enumerate(load_homes(name)):
            if not is_set_aside(name, index):
                days = home.days()
                yield home, days, 3 if name == "london_homes" else 2
                for _ in range(_VARIANTS.get(name, 0)):
                    yield home, variant_of(days, random), 1
    for name in ("solar_home", "ev_konstanz"):
        (home,) = load_homes(name)
        yield home, home.days()[:730], 3


def cases_of(
    home: HomeWithWeather, days: list[Day], draws: int, random: np.random.Generator
) -> Iterator[np.ndarray]:
    """Forecasts at midnight and at other hours, some without weather, history or the latest readings."""
    forecaster, weather, context = Forecaster(), WeatherModel(), home.context
    series = [forecaster.uncontrolled.uncontrolled_kwh(day, context.settings) for day in days]
    names = ("grid", "load", "solar") if "solar" in series[0] else ("grid",)
    actual = {
        name: np.pad([day[name] for day in series], ((PAST_DAYS, 2), (0, 0)), constant_values=np.nan)
        for name in names
    }
    scale_kwh = {name: np.nanmean(np.abs(kwh - np.nanmedian(kwh, axis=0))) for name, kwh in actual.items()}
    for index, day in enumerate(days):
        for draw in range(draws):
            issued_s = day.local.start_s + HOUR_S * (int(random.integers(1, 23)) if draw else 0)
            seen = context if random.random() < 0.65 else SiteContext(context.settings)
            timelines, conditions = forecaster.forecast_data(issued_s, [day], weather=weather, context=seen)
            for name in names:
                inputs = network_inputs(
                    _thinned(timelines[name], conditions.issue_hour, random),
                    conditions,
                    is_solar=name == "solar",
                )
                actual_kwh = split_at_hour(
                    actual[name][index : index + PAST_DAYS + 3], conditions.issue_hour
                ).future
                target = (actual_kwh - inputs.centre_kwh) / inputs.unit_kwh
                cases = np.vstack(
                    [inputs.features, inputs.statistical, target, inputs.unit_kwh / scale_kwh[name]]
                )
                # The first day of a daily forecast and the first hours of a refresh matter most.
                chance = np.where(np.arange(HORIZON_HOURS) < (6 if draw else 24), 1.0, 0.2)
                wanted = (random.random(HORIZON_HOURS) < chance) & ~np.isnan(target) & (inputs.max_kwh > 0)
                yield cases[:, wanted].T.astype(np.float32)
        weather.learn(day, context)
        forecaster.learn(day, context)


def _thinned(timeline: np.ndarray, hour: int, random: np.random.Generator) -> np.ndarray:
    hours, now = timeline.reshape(-1).copy(), PAST_DAYS * 24 + hour
    if random.random() < 0.06:
        hours[: now - int(np.exp(random.uniform(0, np.log(24 * 21))))] = np.nan
    if random.random() < 0.1:
        hours[now - int(np.exp(random.uniform(0, np.log(48)))) :] = np.nan
    return hours.reshape(-1, 24)


def gradients(layers: list[np.ndarray], cases: np.ndarray) -> list[np.ndarray]:
    """Of the quantiles' pinball loss and the mean's squared error, with each home at the same scale."""
    outputs = network.activations(layers, cases[:-_EXTRAS])
    start, target, weight = cases[-_EXTRAS:-2], cases[-2], cases[-1]
    position = start + outputs[-1].clip(-network.MAX_CORRECTION, network.MAX_CORRECTION)
    error = np.sinh(position) - target
    slope = np.empty_like(error)
    slope[0] = 0.08 * (error[0] * weight).clip(-40, 40)
    slope[1:] = (error[1:] > 0) - QUANTILES
    # p10 adds little to the loss, but as much as p90 to the band's coverage.
    slope[1] *= 2
    slope *= np.minimum(np.cosh(position) * weight, 10) / len(target)
    result = []
    for layer, below in zip(layers[::-1], outputs[-2::-1], strict=True):
        result.append(np.column_stack([slope @ below.T, slope.sum(axis=1)]))
        if layer is not layers[0]:
            slope = (layer[:, :-1].T @ slope) * (below > 0)
    return result[::-1]


def fit(cases: np.ndarray, random: np.random.Generator) -> list[np.ndarray]:
    """Adam with decoupled weight decay and a falling rate."""
    sizes = [cases.shape[1] - _EXTRAS, *HIDDEN, 4]
    layers = [
        random.normal(0, below**-0.5, (above, below + 1)).astype(np.float32)
        for below, above in pairwise(sizes)
    ]
    layers[-1] *= 0.05
    means, squares = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
    steps = EPOCHS * len(cases) // BATCH
    for step in range(steps):
        rate = LEARNING_RATE * min((step + 1) / 200, 1 - step / steps)
        batch = cases[random.integers(len(cases), size=BATCH)].T
        for layer, mean, square, gradient in zip(
            layers, means, squares, gradients(layers, batch), strict=True
        ):
            mean += 0.1 * (gradient - mean)
            square += 0.01 * (gradient**2 - square)
            layer[:, :-1] *= 1 - rate * WEIGHT_DECAY
            layer -= rate * mean / (np.sqrt(square) + 1e-8)
            # Denormal numbers, which a unit that never fires decays into, are slow to multiply.
            if step % 100 == 0:
                for values in (layer, mean, square):
                    values[np.abs(values) < 1e-20] = 0
    return layers


def save(layers: list[np.ndarray]) -> None:
    np.savez(Path(network.__file__).with_name(network.WEIGHTS_FILE), *layers)


def main() -> None:
    random = np.random.default_rng(0)
    cases = np.vstack([part for home in training_homes(random) for part in cases_of(*home, random)])
    print(f"fitting {len(cases):,} hours")
    save(fit(cases, np.random.default_rng(1)))


if __name__ == "__main__":
    main()
