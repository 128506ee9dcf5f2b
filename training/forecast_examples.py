"""Make the examples that the forecast's network is fitted to, by replaying homes through the forecaster.

An example is one forecast hour. Its values are the network's features and then ``EXTRA_VALUES`` more: the
statistical forecast's mean, p10, p50 and p90, the actual value, and a weight. The actual value is
normalised: the ``centre_kwh`` of ``network_inputs`` is subtracted, and the result is divided by its
``unit_kwh``. The weight rescales an error to a share of the home's usual variation, so that large and small
homes count alike. The shares and counts here are our own choices.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from training.forecast_simulated_sites import simulated_site
from training.homes_with_weather import is_set_aside, load_homes
from wattshed_models.core.context import SiteContext
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.series import Day
from wattshed_models.core.state import Floats
from wattshed_models.forecast import Forecaster
from wattshed_models.forecast.features import network_inputs
from wattshed_models.forecast.timeline import HORIZON_HOURS, PAST_DAYS, split_at_hour
from wattshed_models.weather import WeatherModel

EXTRA_VALUES = 6

#: How many simulated sites are made from each measured home of a data set.
_SIMULATED_SITES_PER_HOME = {"sydney_homes": 4, "london_homes": 4}
#: The solar home's third year is kept for scoring.
_MAX_SINGLE_HOME_DAYS = 730
_SHARE_WITH_WEATHER = 0.65
_SHARE_WITH_SHORT_HISTORY = 0.06
_SHARE_WITH_LATE_READINGS = 0.1
#: The first hours of a forecast matter most, so all of them are kept, and only a share of the later ones.
#: The daily forecast is the one issued at midnight, and a refresh is one issued later in the day.
_MAIN_HOURS_OF_DAILY = 24
_MAIN_HOURS_OF_REFRESH = 6
_SHARE_OF_LATER_HOURS = 0.2


class TrainingSite(NamedTuple):
    """A measured or simulated site to replay."""

    context: SiteContext
    days: list[Day]
    #: The first is issued at midnight, and any others at random hours.
    forecasts_per_day: int


def training_sites(rng: Generator) -> Iterator[TrainingSite]:
    """Each measured home that is not set aside, and the simulated sites that are made from it."""
    for name in ("sydney_homes", "sydney_homes_later", "ev_mix", "london_homes"):
        for index, home in enumerate(load_homes(name)):
            if is_set_aside(name, index):
                continue
            days = home.days()
            yield TrainingSite(home.context, days, forecasts_per_day=3 if name == "london_homes" else 2)
            for _ in range(_SIMULATED_SITES_PER_HOME.get(name, 0)):
                yield TrainingSite(home.context, simulated_site(days, rng), forecasts_per_day=1)
    for name in ("solar_home", "ev_konstanz"):
        (home,) = load_homes(name)
        yield TrainingSite(home.context, home.days()[:_MAX_SINGLE_HOME_DAYS], forecasts_per_day=3)


def _actual_kwh(forecaster: Forecaster, site: TrainingSite) -> dict[str, Floats]:
    """The actual values of each series that is forecast, with a row for each day.

    Rows of NaN are added at both ends, so that every day has ``PAST_DAYS`` rows before it and two after it.
    """
    by_day = [forecaster.uncontrolled.uncontrolled_kwh(day, site.context.settings) for day in site.days]
    names = ("grid", "load", "solar") if "solar" in by_day[0] else ("grid",)
    padding = ((PAST_DAYS, 2), (0, 0))
    return {name: np.pad([day[name] for day in by_day], padding, constant_values=np.nan) for name in names}


def examples_of(site: TrainingSite, rng: Generator) -> Iterator[Floats]:
    """A table for each forecast of each series, with a row for each example.

    Some forecasts are made without weather, without the older history or without the latest readings.
    """
    forecaster, weather, context = Forecaster(), WeatherModel(), site.context
    actual_kwh = _actual_kwh(forecaster, site)
    variation_kwh = {
        name: np.nanmean(np.abs(kwh - np.nanmedian(kwh, axis=0))) for name, kwh in actual_kwh.items()
    }
    for day_index, day in enumerate(site.days):
        for forecast_index in range(site.forecasts_per_day):
            is_refresh = forecast_index > 0
            issued_s = day.local.start_s + HOUR_S * (int(rng.integers(1, 23)) if is_refresh else 0)
            given_context = context if rng.random() < _SHARE_WITH_WEATHER else SiteContext(context.settings)
            timelines, conditions = forecaster.forecast_data(
                issued_s, [day], weather=weather, context=given_context
            )
            main_hours = _MAIN_HOURS_OF_REFRESH if is_refresh else _MAIN_HOURS_OF_DAILY
            keep_probability = np.where(np.arange(HORIZON_HOURS) < main_hours, 1.0, _SHARE_OF_LATER_HOURS)
            for name, series_kwh in actual_kwh.items():
                timeline = _with_random_gaps(timelines[name], conditions.issue_hour, rng)
                inputs = network_inputs(timeline, conditions, is_solar=name == "solar")
                actual_timeline = series_kwh[day_index : day_index + PAST_DAYS + 3]
                future_kwh = split_at_hour(actual_timeline, conditions.issue_hour).future
                target = (future_kwh - inputs.centre_kwh) / inputs.unit_kwh
                weight = inputs.unit_kwh / variation_kwh[name]
                examples = np.vstack([inputs.features, inputs.statistical, target, weight])
                is_sampled = rng.random(HORIZON_HOURS) < keep_probability
                # Solar at night has an upper limit of zero, and leaves nothing to learn.
                is_usable = ~np.isnan(target) & (inputs.max_kwh > 0)
                yield examples[:, is_sampled & is_usable].T.astype(np.float32)
        weather.learn(day, context)
        forecaster.learn(day, context)


def _with_random_gaps(timeline: Floats, issue_hour: int, rng: Generator) -> Floats:
    """Sometimes cut the history to between an hour and three weeks, or hide its last 1 to 48 hours."""
    hourly_kwh = timeline.reshape(-1).copy()
    issue_index = PAST_DAYS * 24 + issue_hour
    if rng.random() < _SHARE_WITH_SHORT_HISTORY:
        history_hours = int(np.exp(rng.uniform(0, np.log(24 * 21))))
        hourly_kwh[: issue_index - history_hours] = np.nan
    if rng.random() < _SHARE_WITH_LATE_READINGS:
        late_hours = int(np.exp(rng.uniform(0, np.log(48))))
        hourly_kwh[issue_index - late_hours :] = np.nan
    return hourly_kwh.reshape(-1, 24)
