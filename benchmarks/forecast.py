"""Measure forecast accuracy beside the 28-day baseline: ``python -m benchmarks.forecast``.

Each home is replayed day by day. A forecast issued at local midnight is scored on that day's hours,
after the first eight weeks. The observed temperature serves as the temperature forecast.

The baseline is the percentiles of the same hour over the last 28 days. Homes that are "set aside" were not
used to fit the forecaster's neural network.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from evaluation.accuracy.forecasts import (
    ACTUAL_ROW,
    MEAN_ROW,
    ForecastReplay,
    replay,
    scored_group_hours,
    scored_hours,
    scores,
)
from training.homes_with_weather import is_set_aside, load_homes
from wattshed_models.core.state import Floats

#: The neural network was fitted to the first two years of the ``solar_home`` data set, so only the third
#: is scored.
_SOLAR_HOME_FITTED_DAYS = 730


def print_row(label: str, home_tables: Sequence[Floats]) -> None:
    """Print the pooled scores of tables from ``scored_hours``, one for each home."""
    table = np.hstack(home_tables)
    score = scores(table)
    worst_ratio = max(scores(home_table).loss_ratio for home_table in home_tables)
    bias = (table[MEAN_ROW] - table[ACTUAL_ROW]).mean() / np.abs(table[ACTUAL_ROW]).mean()
    print(
        f"| {label} | {len(home_tables)} | {score.loss_kwh:.4f} | {score.baseline_loss_kwh:.4f} "
        f"| {score.loss_ratio:.3f} | {worst_ratio:.3f} "
        f"| {score.coverage:.1%} | {score.baseline_coverage:.1%} | {bias:+.1%} |",
        flush=True,
    )


def print_data_sets() -> dict[str, list[ForecastReplay]]:
    """Print the day-ahead scores of each data set, and return its replays by the row's label."""
    runs_by_label = {}
    for name in ("sydney_homes", "sydney_homes_later", "london_homes", "ev_mix"):
        homes = load_homes(name)
        variants = {"with weather": homes} if homes[0].station else {}
        variants["no weather"] = [replace(home, station=None) for home in homes]
        for variant, variant_homes in variants.items():
            label = f"{name}, {variant}"
            runs_by_label[label] = [replay(home) for home in variant_homes]
            tables = [scored_hours(run) for run in runs_by_label[label]]
            print_row(label, tables)
            print_row("set aside", [table for index, table in enumerate(tables) if is_set_aside(name, index)])
    return runs_by_label


def print_other_horizons(sydney_runs: Sequence[ForecastReplay]) -> None:
    """Print more scores for the Sydney homes that were set aside.

    They cover the second day of each forecast, a new site's first two weeks, and the evening peak.
    """
    set_aside = [index for index in range(len(sydney_runs)) if is_set_aside("sydney_homes", index)]
    runs = [sydney_runs[index] for index in set_aside]
    print_row("set aside: second day", [scored_hours(run, days_ahead=1) for run in runs])

    first_fortnights = [replace(run, days=run.days[:14]) for run in runs]
    print_row("set aside: days 2 to 14", [scored_hours(run, first_day=1) for run in first_fortnights])

    evening = slice(17, 20)
    print_row("set aside: 17 to 20 h, from midnight", [scored_hours(run, hours=evening) for run in runs])
    homes = load_homes("sydney_homes")
    refreshed = [replay(homes[index], issue_hour=17) for index in set_aside]
    print_row("set aside: 17 to 20 h, from 17 h", [scored_hours(run, hours=evening) for run in refreshed])


def print_solar_home() -> ForecastReplay:
    """Print the scores of the solar home's last year, and return its replay from midnight."""

    def print_last_year(label: str, run: ForecastReplay, series: str, hours: slice = slice(None)) -> None:
        print_row(label, [scored_hours(run, series, first_day=_SOLAR_HOME_FITTED_DAYS, hours=hours)])

    (home,) = load_homes("solar_home")
    daily = replay(home)
    refreshed = replay(home, issue_hour=11)
    without_weather = replay(replace(home, station=None))
    daytime, midday = slice(8, 17), slice(11, 15)
    print_last_year("solar_home's last year: grid", daily, "grid")
    print_last_year("load", daily, "load")
    print_last_year("solar, 8 to 17 h", daily, "solar", hours=daytime)
    print_last_year("solar, 8 to 17 h, no weather", without_weather, "solar", hours=daytime)
    print_last_year("solar, 11 to 15 h, from midnight", daily, "solar", hours=midday)
    print_last_year("solar, 11 to 15 h, from 11 h", refreshed, "solar", hours=midday)
    return daily


def print_cost(label: str, run: ForecastReplay) -> None:
    cpu_ms = 1e3 * run.cpu_s / len(run.days)
    print(f"{label}: {cpu_ms:.2f} ms of CPU a day, {run.saved_bytes:,} bytes saved")


def print_group_row(label: str, runs: Sequence[ForecastReplay]) -> None:
    actual_kwh, p10_kwh, p50_kwh, p90_kwh = scored_group_hours(runs)
    below_p10 = np.mean(actual_kwh < p10_kwh)
    below_p50 = np.mean(actual_kwh < p50_kwh)
    above_p90 = np.mean(actual_kwh > p90_kwh)
    in_band = 1 - below_p10 - above_p90
    print(f"| {label} | {len(runs)} | {in_band:.1%} | {below_p10:.1%} | {below_p50:.1%} | {above_p90:.1%} |")


def print_groups(runs_by_label: dict[str, list[ForecastReplay]]) -> None:
    """Print how often the summed load of a group of homes falls in each part of its forecast band."""
    print("\n| Group | Homes | In band | Below p10 | Below p50 | Above p90 |")
    for label, runs in runs_by_label.items():
        print_group_row(label, runs)
    later = runs_by_label["sydney_homes_later, no weather"]
    set_aside = [run for index, run in enumerate(later) if is_set_aside("sydney_homes_later", index)]
    for size in (3, len(set_aside)):
        print_group_row("sydney_homes_later, set aside", set_aside[:size])


def main() -> None:
    print("| Data | Homes | Pinball | Baseline | Ratio | Worst home | In band | Baseline | Bias of mean |")
    runs_by_label = print_data_sets()
    sydney_runs = runs_by_label["sydney_homes, with weather"]
    print_other_horizons(sydney_runs)
    solar_run = print_solar_home()
    print_cost("A grid-only home", sydney_runs[0])
    print_cost("The solar home", solar_run)
    print_groups(runs_by_label)


if __name__ == "__main__":
    main()
