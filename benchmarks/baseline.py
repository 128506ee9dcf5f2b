"""Baselines on days with no dispatch, where whatever they call delivery is error.

Every eighth day after the first four weeks is called an event, from 17:00 to 19:00, so each weekday
takes its turn. The run is repeated from several first days.
"""

import argparse
import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from benchmarks.measured import data_file
from wattshed.io.feeds.weather import read_weather
from wattshed.io.meters.by_site import site_series
from wattshed.io.meters.readings import read_readings
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.core.stations import Station, Stations
from wattshed_models.dispatch.history import EventWindow, Meter
from wattshed_models.dispatch.settlement import Settlement, settle

_EVERY_DAYS, _FIRST_DAY = 8, 28


@dataclass(frozen=True)
class BaselineScore:
    events: int
    #: Of the summed load, as shares of its mean: in each half hour, and over the whole event.
    step_rmse: float
    event_rmse: float
    bias: float
    #: How often the 90% band held the truth, for the sum and for single sites.
    covered: float
    sites_covered: float


def load(name: str, weather: str | None, zone: str) -> tuple[list[SiteSeries], Station | None]:
    table = read_readings([data_file(f"{name}.csv.gz")])
    series = list(site_series(table, lambda site: SiteSettings(site, zone=zone)))
    stations = Stations.holding(read_weather([data_file(f"{weather}.csv.gz")]) if weather else [])
    return series, stations.station_for(series[0].settings)


def rehearse(
    series: Sequence[SiteSeries], station: Station | None, method: str, offsets: int, hour: int = 17
) -> list[Settlement]:
    calendar = series[0].calendar
    days = calendar.days_between(min(one.start_s for one in series), max(one.end_s for one in series))
    settlements = []
    for offset in range(offsets):
        starts = (
            dt.datetime.combine(day.date, dt.time(hour), calendar.zone)
            for day in days[_FIRST_DAY + offset : -1 : _EVERY_DAYS]
        )
        windows = [EventWindow(int(start.timestamp()), int(start.timestamp()) + 7200) for start in starts]
        meters = [Meter(one, one, windows, station) for one in series]
        settlements += [settle(meters, window, method=method) for window in windows]
    return [one for one in settlements if all(step.sites for step in one.steps)]


def score(settlements: Sequence[Settlement]) -> BaselineScore:
    baseline_kwh, actual_kwh = np.array(
        [[(step.baseline_kwh, step.actual_kwh) for step in one.steps] for one in settlements]
    ).T
    errors = (baseline_kwh - actual_kwh) / np.abs(actual_kwh).mean()

    def covered(outcomes: list) -> float:
        judged = [one for one in outcomes if one.uncertainty_kwh is not None]
        return float(np.mean([abs(one.delivered_kwh) <= one.uncertainty_kwh for one in judged]))

    return BaselineScore(
        len(settlements),
        float(np.sqrt(np.mean(errors**2))),
        float(np.sqrt(np.mean(errors.mean(axis=0) ** 2))),
        float(errors.mean()),
        covered([one.total for one in settlements]),
        covered([site for one in settlements for site in one.sites.values()]),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--offsets", type=int, default=4, choices=range(1, _EVERY_DAYS + 1))
    offsets = parser.parse_args().offsets
    print("| Homes | Method | Events | Half-hour error | Event error | Bias | In band: sum | sites |")
    print("|---|---|---|---|---|---|---|---|")
    for name, weather, zone in (
        ("sydney_homes", "sydney_weather", "Australia/Sydney"),
        ("sydney_homes_later", None, "Australia/Sydney"),
        ("london_homes", "london_weather", "Europe/London"),
        ("solar_home", "sydney_weather", "Australia/Sydney"),
    ):
        series, station = load(name, weather, zone)
        cases = [("10-of-10", "10-of-10", None), ("default, no temperatures", "weather", None)]
        for label, method, known in cases + [("default", "weather", station)] * (station is not None):
            got = score(rehearse(series, known, method, offsets))
            print(
                f"| `{name}` | {label} | {got.events} | {got.step_rmse:.3f} | {got.event_rmse:.3f} "
                f"| {got.bias:+.1%} | {got.covered:.0%} | {got.sites_covered:.0%} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
