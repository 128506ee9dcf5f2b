"""Score the ``home_changed`` alert on measured homes, beside the prompt test that the forecaster follows.

Every alert on an untouched home counts as false, though some mark real changes. A planted change multiplies a
home's daily use from a given day on, and leaves its weather factors as the untouched replay gave them.
"""

from collections.abc import Callable
from unittest.mock import patch

import numpy as np

from training.measured_data import data_file
from wattshed.io.feeds.weather import read_weather
from wattshed.io.meters.by_site import site_readings
from wattshed.io.meters.readings import read_readings
from wattshed.studies.replay.site_run import replay_site
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.checks.change import ChangeDetector
from wattshed_models.checks.lasting_change import LastingChangeDetector

#: A home's use in kWh and its weather factor, on each whole day.
Days = list[tuple[float, float]]
Detector = Callable[[], ChangeDetector | LastingChangeDetector]
_PLANTED_DAYS = (60, 130, 200, 270)
_FACTORS = (3, 2, 1.5, 1 / 2, 1 / 3)
#: A planted change counts as found if it is reported, in its own direction, within this many days.
_FOUND_WITHIN_DAYS = 60


def daily_inputs(name: str, zone: str) -> list[Days]:
    """What the engine gives the detectors in a replay of each home."""
    weather = read_weather([data_file(f"{name}_weather.csv.gz")])
    homes = []
    for site, rows in read_readings([data_file(f"{name}_homes.csv.gz")]).groupby("site"):
        with patch.object(LastingChangeDetector, "learn", return_value=None) as learn:
            replay_site(SiteSettings(str(site), zone=zone), site_readings(rows), weather)
        homes.append([call.args for call in learn.call_args_list])
    return homes


def _delay_days(detector_type: Detector, days: Days, planted_day: int, factor: float) -> int | None:
    detector = detector_type()
    for day, (used_kwh, weather_factor) in enumerate(days[: planted_day + _FOUND_WITHIN_DAYS]):
        direction = detector.learn(used_kwh * (factor if day >= planted_day else 1), weather_factor)
        if day >= planted_day and direction == ("risen" if factor > 1 else "fallen"):
            return day - planted_day + 1
    return None


def print_rows(label: str, homes: list[Days]) -> None:
    for name, detector_type in (("Forecaster's", ChangeDetector), ("Alert's", LastingChangeDetector)):
        false_count = 0
        for days in homes:
            detector = detector_type()
            false_count += sum(detector.learn(*inputs) is not None for inputs in days)
        cells = [label, name, f"{false_count} in {sum(map(len, homes)) / 365:.1f}"]
        for factor in _FACTORS:
            delays = [
                _delay_days(detector_type, days, day, factor) for days in homes for day in _PLANTED_DAYS
            ]
            found = [delay for delay in delays if delay is not None]
            cells.append(f"{len(found) / len(delays):.0%}, {np.median(found or [np.nan]):.0f}")
        print(f"| {' | '.join(cells)} |", flush=True)


def main() -> None:
    print("| Homes | Test | False, in home-years | Use × 3 | × 2 | × 1.5 | ÷ 2 | ÷ 3 |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    print_rows("Sydney, 26", daily_inputs("sydney", "Australia/Sydney"))
    print_rows("London, 10", daily_inputs("london", "Europe/London"))


if __name__ == "__main__":
    main()
