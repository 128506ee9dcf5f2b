"""Score dispatch baselines by settling placebo events on homes that were never dispatched.

The true delivery of such an event is zero, so any delivery that settlement reports is baseline error.
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from training.measured_data import data_file, read_data_set
from wattshed.io.feeds.weather import read_weather
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.stations import Station, Stations
from wattshed_models.dispatch.history import EventWindow, Meter
from wattshed_models.dispatch.settlement import Settlement, settle

#: One more than a week, so that the events fall on each weekday in turn.
DAYS_BETWEEN_EVENTS = 8
_HISTORY_DAYS = 28
_EVENT_START = dt.time(17)
_EVENT_S = 2 * HOUR_S


@dataclass(frozen=True)
class BaselineScore:
    """The errors are those of the homes' summed load, as shares of its mean."""

    events: int
    #: RMSE of each half hour.
    step_rmse: float
    #: RMSE of each whole event.
    event_rmse: float
    #: Positive when the baseline is above the actual load.
    bias: float
    #: How often the 90% uncertainty band of the summed load held the true delivery.
    covered: float
    #: The same for the bands of single sites.
    sites_covered: float


def load(name: str, weather_name: str | None, zone: str) -> tuple[list[SiteSeries], Station | None]:
    """The homes of a measured data set, and their weather station."""
    homes = read_data_set(name, zone)
    weather = read_weather([data_file(f"{weather_name}.csv.gz")]) if weather_name else []
    return homes, Stations.holding(weather).station_for(homes[0].settings)


def settle_placebo_events(
    homes: Sequence[SiteSeries], station: Station | None, method: str, offsets: int
) -> list[Settlement]:
    """Settle an event from 17:00 to 19:00 on every eighth day after the first four weeks.

    The run is made ``offsets`` times, each starting a day later. An event is left out if it has a
    half hour in which no home could be settled.
    """
    calendar = homes[0].calendar
    days = calendar.days_between(min(home.start_s for home in homes), max(home.end_s for home in homes))
    settlements = []
    for offset in range(offsets):
        windows = []
        for day in days[_HISTORY_DAYS + offset : -1 : DAYS_BETWEEN_EVENTS]:
            start_s = int(dt.datetime.combine(day.date, _EVENT_START, calendar.zone).timestamp())
            windows.append(EventWindow(start_s, start_s + _EVENT_S))
        meters = [Meter(measured=home, filled=home, events=windows, station=station) for home in homes]
        settlements += [settle(meters, window, method=method) for window in windows]
    return [event for event in settlements if all(step.sites for step in event.steps)]


def score(settlements: Sequence[Settlement]) -> BaselineScore:
    """Score placebo events that all have the same length."""
    # Each array has a row for each half hour, and a column for each event.
    baseline_kwh, actual_kwh = np.array(
        [[(step.baseline_kwh, step.actual_kwh) for step in event.steps] for event in settlements]
    ).T
    errors = (baseline_kwh - actual_kwh) / np.abs(actual_kwh).mean()
    return BaselineScore(
        events=len(settlements),
        step_rmse=float(np.sqrt(np.mean(errors**2))),
        event_rmse=float(np.sqrt(np.mean(errors.mean(axis=0) ** 2))),
        bias=float(errors.mean()),
        covered=_share_in_band([event.total for event in settlements]),
        sites_covered=_share_in_band([site for event in settlements for site in event.sites.values()]),
    )


def _share_in_band(deliveries: list) -> float:
    """Of the deliveries that have an uncertainty, the share that lie within it of zero."""
    with_band = [delivery for delivery in deliveries if delivery.uncertainty_kwh is not None]
    return float(np.mean([abs(delivery.delivered_kwh) <= delivery.uncertainty_kwh for delivery in with_band]))
