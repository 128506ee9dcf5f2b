"""Measure the weather model's accuracy: ``python -m benchmarks.weather [--opendsm PYTHON]``.

``PYTHON`` is the interpreter of an environment that has ``opendsm==1.2.7`` and ``multimethod<2.1``.
"""

import argparse
import subprocess
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from evaluation.accuracy.weather import (
    DEFAULT_HIDDEN_WEEK,
    HiddenWeeksScore,
    cvrmse,
    day_of_each_hour,
    generated_days,
    hidden_weeks_cvrmse,
    score_hidden_weeks,
    with_weeks_hidden,
)
from training.homes_with_weather import HomeWithWeather, load_homes
from wattshed_models.core.series import Day
from wattshed_models.core.state import Floats, save
from wattshed_models.weather import WeatherModel, fit_weather
from wattshed_models.weather.fitting import Method
from wattshed_models.weather.population import coincident_peaks
from wattshed_models.weather.segmentation import segment

_METHODS: tuple[Method, ...] = ("pooled", "sintef")
_SIMULATED_HOMES = 20
_PEAK_QUANTILE = 0.95


def opendsm_scores(homes: Sequence[Sequence[Day]], zone: str, python: str) -> Floats:
    """A ``HiddenWeeksScore`` row for each home under OpenDSM's hourly model, or NaN where it failed."""
    with tempfile.TemporaryDirectory() as folder:
        for index, days in enumerate(homes):
            columns = {
                "start_s": np.concatenate([day.local.hour_edges_s[:-1] for day in days]),
                "observed": np.concatenate([day.grid_kwh for day in with_weeks_hidden(days)]),
                "temp_c": np.concatenate([day.temp_c for day in days]),
            }
            pd.DataFrame(columns).to_csv(Path(folder, f"{index}.csv"), index=False)
        script = Path(__file__).with_name("weather_opendsm.py")
        subprocess.run([python, "-I", script, folder, zone], check=True, stdout=subprocess.DEVNULL)
        scores = np.full((len(homes), len(HiddenWeeksScore._fields)), np.nan)
        for path in Path(folder).glob("*.out"):
            index, values = int(path.stem), np.loadtxt(path)
            hourly, daily = hidden_weeks_cvrmse(homes[index], predicted_kwh=values[1:])
            scores[index] = HiddenWeeksScore(hourly, daily, cpu_s=values[0])
    return scores


def print_hidden_weeks(name: str, homes: Sequence[HomeWithWeather], opendsm_python: str | None) -> None:
    """Print each method's median scores, over the homes that every method could fit.

    Some weeks of each home's load are hidden from the fit, and the scores are for its prediction of them.
    """
    days_by_home = [home.days() for home in homes]
    scores = {
        method: np.array([score_hidden_weeks(days, method) for days in days_by_home]) for method in _METHODS
    }
    is_fitted = np.ones(len(homes), dtype=bool)
    if opendsm_python:
        scores["OpenDSM"] = opendsm_scores(days_by_home, homes[0].series.settings.zone, opendsm_python)
        is_fitted = ~np.isnan(scores["OpenDSM"][:, 0])
    for method, method_scores in scores.items():
        hourly, daily, cpu_s = np.median(method_scores[is_fitted], axis=0)
        hourly_wins, daily_wins, _ = (scores["pooled"][is_fitted] < method_scores[is_fitted]).sum(axis=0)
        print(
            f"| {name} | {is_fitted.sum()} | {method} | {hourly:.3f} | {daily:.3f} | {1e3 * cpu_s:.0f} ms "
            f"| {hourly_wins} hourly, {daily_wins} daily |"
        )
    # The other three choices of hidden week show how much the scores depend on that choice.
    for week in range(DEFAULT_HIDDEN_WEEK):
        week_scores = np.array([score_hidden_weeks(days, "pooled", week) for days in days_by_home])
        hourly, daily, _ = np.median(week_scores[is_fitted], axis=0)
        label = f"pooled, from week {week + 1}"
        print(f"| {name} | {is_fitted.sum()} | {label} | {hourly:.3f} | {daily:.3f} | | |")


def parameter_errors(method: Method, noise_kwh: float, seed: int) -> Floats:
    """Fit one simulated home, and return rows of errors in thermostat, saturation point and weight.

    The first two are temperatures: where heating or cooling starts, and where it stops growing. The weight is
    that of today's temperature against yesterday's. A row is NaN where the fit did not find the heating or
    cooling term.
    """
    rng = np.random.default_rng(seed)
    heating = (rng.integers(13, 18), rng.integers(4, 9), rng.integers(6, 11) / 10)
    cooling = (rng.integers(19, 23), rng.integers(26, 29), rng.integers(6, 11) / 10)
    days = generated_days(heating, cooling, noise_kwh=noise_kwh, seed=seed)
    fitted = fit_weather(days, method=method).parameters
    heating_errors = fitted.heating[:3].reshape(3, -1).T - heating
    cooling_errors = fitted.cooling[:3].reshape(3, -1).T - cooling
    return np.vstack([heating_errors, cooling_errors])


def print_parameter_recovery() -> None:
    """Print how closely each method recovers the known parameters of simulated homes."""
    print("\n| Hourly noise, kWh | Method | Mean error of thermostat, °C | Saturation, °C | Weight | Found |")
    for noise_kwh in (0.05, 0.3):
        for method in _METHODS:
            home_errors = [parameter_errors(method, noise_kwh, seed) for seed in range(_SIMULATED_HOMES)]
            errors = np.abs(np.vstack(home_errors))
            thermostat_c, saturation_c, weight = np.nanmean(errors, axis=0)
            share_found = (~np.isnan(errors).any(axis=1)).mean()
            print(
                f"| {noise_kwh} | {method} | {thermostat_c:.2f} | {saturation_c:.2f} "
                f"| {weight:.3f} | {share_found:.0%} |"
            )


def print_heat_pump(home: HomeWithWeather) -> None:
    """Compare the heating and cooling estimated from the grid channel with the metered heat pump."""
    days = home.grid_only().days()
    hvac_kwh = np.concatenate([day.hvac_kwh for day in home.days()])
    is_metered = ~np.isnan(hvac_kwh)
    day_index = day_of_each_hour(days)[is_metered]

    def daily_kwh(hourly_kwh: Floats) -> Floats:
        return np.bincount(day_index, hourly_kwh)[np.unique(day_index)]

    metered_kwh = hvac_kwh[is_metered]
    metered_daily_kwh = daily_kwh(metered_kwh)
    print("\n| Method | Estimated kWh | Metered | Daily correlation | Daily CVRMSE | Hourly CVRMSE |")
    for method in _METHODS:
        prediction = fit_weather(days, method=method).predict(days)
        estimated_kwh = (prediction.heating_kwh + prediction.cooling_kwh)[is_metered]
        estimated_daily_kwh = daily_kwh(estimated_kwh)
        correlation = np.corrcoef(estimated_daily_kwh, metered_daily_kwh)[0, 1]
        daily_error = cvrmse(metered_daily_kwh, estimated_daily_kwh)
        hourly_error = cvrmse(metered_kwh, estimated_kwh)
        print(
            f"| {method} | {estimated_kwh.sum():.0f} | {metered_kwh.sum():.0f} | {correlation:.2f} "
            f"| {daily_error:.2f} | {hourly_error:.2f} |"
        )
    quiet_day_kwh = np.quantile(metered_daily_kwh, 0.1)
    print(f"On its quietest tenth of days the circuit draws {quiet_day_kwh:.1f} kWh or less.")


def print_peak(name: str, homes: Sequence[HomeWithWeather]) -> None:
    """Compare the homes' modelled coincident peak with the sum of their measured loads."""
    sites = [segment(home.days()) for home in homes]
    tables = [site.table for site in sites]
    weights = np.full(len(sites), 1 / len(sites))
    (peak,) = coincident_peaks(sites, tables, weights, [len(sites)], _PEAK_QUANTILE)
    kwh_by_date = pd.concat(pd.DataFrame(table.kwh, index=table.ordinals) for table in tables)
    total_kwh = kwh_by_date.groupby(level=0).sum().to_numpy()
    print(
        f"{name}: {_PEAK_QUANTILE:.0%} peak of {len(sites)} homes {peak.kw:.1f} kW; the measured sum passed "
        f"it in {(total_kwh > peak.kw).sum()} hours, and reached {total_kwh.max():.1f} kW"
    )


def print_online_cost(name: str, home: HomeWithWeather) -> None:
    model, days, context = WeatherModel(), home.days(), home.context
    started_s = time.process_time()
    for day in days:
        model.learn(day, context)
    cpu_ms = 1e3 * (time.process_time() - started_s) / len(days)
    print(f"{name}, online: {cpu_ms:.2f} ms of CPU a day, {len(save(model)):,} bytes saved")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--opendsm", metavar="PYTHON")
    opendsm_python = parser.parse_args().opendsm
    data_sets = {name: load_homes(name) for name in ("sydney_homes", "london_homes", "heat_pump_home")}
    print(
        "| Data | Homes | Model | Hourly CVRMSE | Daily CVRMSE | CPU a home | Homes where pooled is better |"
    )
    for name in ("sydney_homes", "london_homes"):
        print_hidden_weeks(name, data_sets[name], opendsm_python)
    if not opendsm_python:
        print("OpenDSM 1.2.7 was not run. Quoted, for the 25 Sydney homes it fits: 1.21 hourly, 0.368 daily.")
    print_parameter_recovery()
    print_heat_pump(data_sets["heat_pump_home"][0])
    for name in ("sydney_homes", "london_homes"):
        print_peak(name, data_sets[name])
    for name, homes in data_sets.items():
        print_online_cost(name, homes[0])


if __name__ == "__main__":
    main()
