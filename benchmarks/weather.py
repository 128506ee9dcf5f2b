"""The weather model's accuracy: ``python -m benchmarks.weather [--opendsm PYTHON]``.

``PYTHON`` is the interpreter of an environment that has ``opendsm==1.2.7`` and ``multimethod<2.1``.
"""

import argparse
import datetime as dt
import subprocess
import tempfile
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.weather_homes import HomeWithWeather, load_homes
from wattshed_models.core.local_time import calendar_for
from wattshed_models.core.series import Day
from wattshed_models.core.state import Floats, save
from wattshed_models.weather import WeatherModel, fit_weather
from wattshed_models.weather.fitting import Method
from wattshed_models.weather.population import coincident_peaks
from wattshed_models.weather.segmentation import segment


def is_hidden(days: Sequence[Day], week: int) -> np.ndarray:
    """Every fourth week, starting with this one, counted from zero."""
    return np.arange(len(days)) // 7 % 4 == week


def with_weeks_hidden(days: Sequence[Day], week: int = 3) -> list[Day]:
    return [
        replace(day, grid_kwh=np.full(day.local.hours, np.nan)) if hidden else day
        for day, hidden in zip(days, is_hidden(days, week), strict=True)
    ]


def cvrmse(days: Sequence[Day], expected_kwh: Floats, week: int = 3) -> tuple[float, float]:
    """Hourly and daily, on the hidden weeks. A day counts only if all its hours were measured."""
    day_of = np.repeat(np.arange(len(days)), [day.local.hours for day in days])
    actual_kwh = np.where(
        is_hidden(days, week)[day_of], np.concatenate([day.grid_kwh for day in days]), np.nan
    )
    by_day = np.bincount(day_of, actual_kwh), np.bincount(day_of, expected_kwh)
    hourly, daily = (
        np.sqrt(np.nanmean((actual - expected) ** 2)) / np.nanmean(actual)
        for actual, expected in ((actual_kwh, expected_kwh), by_day)
    )
    return hourly, daily


def our_scores(days: Sequence[Day], method: Method, week: int = 3) -> tuple[float, float, float]:
    shown, began_s = with_weeks_hidden(days, week), time.process_time()
    expected_kwh = fit_weather(shown, method=method).predict(shown).kwh
    return *cvrmse(days, expected_kwh, week), time.process_time() - began_s


def opendsm_scores(homes: Sequence[Sequence[Day]], zone: str, python: str) -> Floats:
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
        scores = np.full((len(homes), 3), np.nan)
        for path in Path(folder).glob("*.out"):
            values, index = np.loadtxt(path), int(path.stem)
            scores[index] = *cvrmse(homes[index], values[1:]), values[0]
    return scores


def show_hidden_weeks(name: str, homes: Sequence[HomeWithWeather], opendsm_python: str | None) -> None:
    records = [home.days() for home in homes]
    scores = {
        method: np.array([our_scores(days, method) for days in records]) for method in ("pooled", "sintef")
    }
    fitted = np.ones(len(homes), dtype=bool)
    if opendsm_python:
        scores["OpenDSM"] = opendsm_scores(records, homes[0].series.settings.zone, opendsm_python)
        fitted = ~np.isnan(scores["OpenDSM"][:, 0])
    for method, own in scores.items():
        hourly, daily, cpu_s = np.median(own[fitted], axis=0)
        beaten = (scores["pooled"][fitted, :2] < own[fitted, :2]).sum(axis=0)
        print(
            f"| {name} | {fitted.sum()} | {method} | {hourly:.3f} | {daily:.3f} | {1e3 * cpu_s:.0f} ms "
            f"| {beaten[0]} hourly, {beaten[1]} daily |"
        )
    for week in range(3):
        own = np.array([our_scores(days, "pooled", week) for days in records])
        hourly, daily, _ = np.median(own[fitted], axis=0)
        print(f"| {name} | {fitted.sum()} | pooled, from week {week + 1} | {hourly:.3f} | {daily:.3f} | | |")


def generated_days(
    heating: Sequence[float], cooling: Sequence[float], noise_kwh: float, seed: int, count: int = 364
) -> list[Day]:
    """A simulated Sydney-time home. Each term is a thermostat, a saturation point and today's weight."""
    random, calendar = np.random.default_rng(seed), calendar_for()
    spells_c = np.convolve(random.normal(0, 3, count + 10), 0.6 ** np.arange(10), "valid")
    mean_c = 16 + 10 * np.cos(np.arange(count + 1) * 2 * np.pi / 365) + spells_c
    mean_c[0] = mean_c[1]
    days = []
    for index in range(count):
        local = calendar.day_on(dt.date(2023, 1, 2) + dt.timedelta(index))
        cold_c, hot_c = (
            term[2] * mean_c[index + 1] + (1 - term[2]) * mean_c[index] for term in (heating, cooling)
        )
        weather_kwh = 0.08 * (heating[0] - np.clip(cold_c, heating[1], heating[0]))
        weather_kwh += 0.12 * (np.clip(hot_c, cooling[0], cooling[1]) - cooling[0])
        shape = 1 + 0.5 * np.sin(local.clock_hours * np.pi / 12)
        kwh = (
            (0.9 if local.is_workday else 1.1)
            + shape * weather_kwh
            + random.normal(0, noise_kwh, local.hours)
        )
        days.append(Day(local, kwh, temp_c=np.full(local.hours, mean_c[index + 1])))
    return days


def show_recovery(homes: int = 20) -> None:
    print("\n| Hourly noise, kWh | Method | Mean error of thermostat, °C | Saturation, °C | Weight | Found |")
    for noise_kwh in (0.05, 0.3):
        for method in ("pooled", "sintef"):
            errors = []
            for seed in range(homes):
                pick = np.random.default_rng(seed).integers
                heating = (pick(13, 18), pick(4, 9), pick(6, 11) / 10)
                cooling = (pick(19, 23), pick(26, 29), pick(6, 11) / 10)
                fit = fit_weather(generated_days(heating, cooling, noise_kwh, seed), method=method).parameters
                errors += [
                    fit.heating[:3].reshape(3, -1).T - heating,
                    fit.cooling[:3].reshape(3, -1).T - cooling,
                ]
            sizes = np.abs(np.vstack(errors))
            thermostat, saturation, weight = np.nanmean(sizes, axis=0)
            found = (~np.isnan(sizes).any(axis=1)).mean()
            print(
                f"| {noise_kwh} | {method} | {thermostat:.2f} | {saturation:.2f} "
                f"| {weight:.3f} | {found:.0%} |"
            )


def show_heat_pump(home: HomeWithWeather) -> None:
    days = home.grid_alone().days()
    metered_kwh = np.concatenate([day.hvac_kwh for day in home.days()])
    known = ~np.isnan(metered_kwh)
    day_of = np.repeat(np.arange(len(days)), [day.local.hours for day in days])[known]
    print("\n| Method | Estimated kWh | Metered | Daily correlation | Daily CVRMSE | Hourly CVRMSE |")
    for method in ("pooled", "sintef"):
        split = fit_weather(days, method=method).predict(days)
        pair = (split.heating_kwh + split.cooling_kwh)[known], metered_kwh[known]
        daily = [np.bincount(day_of, kwh)[np.unique(day_of)] for kwh in pair]
        errors = [np.sqrt(np.mean((ours - truth) ** 2)) / truth.mean() for ours, truth in (daily, pair)]
        print(
            f"| {method} | {pair[0].sum():.0f} | {pair[1].sum():.0f} | {np.corrcoef(daily)[0, 1]:.2f} "
            f"| {errors[0]:.2f} | {errors[1]:.2f} |"
        )
    print(f"On its quietest tenth of days the circuit draws {np.quantile(daily[1], 0.1):.1f} kWh or less.")


def show_peak(name: str, homes: Sequence[HomeWithWeather]) -> None:
    sites = [segment(home.days()) for home in homes]
    weights = np.full(len(sites), 1 / len(sites))
    (peak,) = coincident_peaks(sites, [site.table for site in sites], weights, [len(sites)], 0.95)
    by_date = pd.concat(pd.DataFrame(site.table.kwh, site.table.ordinals) for site in sites)
    total_kwh = by_date.groupby(level=0).sum().to_numpy()
    print(
        f"{name}: 95% peak of {len(sites)} homes {peak.kw:.1f} kW; the measured sum passed it in "
        f"{(total_kwh > peak.kw).sum()} hours, and reached {total_kwh.max():.1f} kW"
    )


def show_online_cost(name: str, home: HomeWithWeather) -> None:
    model, days, context, began_s = WeatherModel(), home.days(), home.context, time.process_time()
    for day in days:
        model.learn(day, context)
    cpu_ms = 1e3 * (time.process_time() - began_s) / len(days)
    print(f"{name}, online: {cpu_ms:.2f} ms of CPU a day, {len(save(model)):,} bytes saved")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--opendsm", metavar="PYTHON")
    opendsm_python = parser.parse_args().opendsm
    sets = {name: load_homes(name) for name in ("sydney_homes", "london_homes", "heat_pump_home")}
    print(
        "| Data | Homes | Model | Hourly CVRMSE | Daily CVRMSE | CPU a home | Homes where pooled is better |"
    )
    for name in ("sydney_homes", "london_homes"):
        show_hidden_weeks(name, sets[name], opendsm_python)
    if not opendsm_python:
        print("OpenDSM 1.2.7 was not run. Quoted, for the 25 Sydney homes it fits: 1.21 hourly, 0.368 daily.")
    show_recovery()
    show_heat_pump(sets["heat_pump_home"][0])
    for name in ("sydney_homes", "london_homes"):
        show_peak(name, sets[name])
    for name, homes in sets.items():
        show_online_cost(name, homes[0])


if __name__ == "__main__":
    main()
