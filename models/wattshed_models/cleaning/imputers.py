"""Estimate the hours of a gap from the hours around it."""

from dataclasses import dataclass

import numpy as np

from wattshed_models.cleaning.channel_profile import usual_kwh
from wattshed_models.core.state import Floats


@dataclass(frozen=True, slots=True)
class GapContext:
    """One channel's consecutive hours around a gap."""

    #: NaN where unknown, which includes whatever has not arrived yet.
    kwh: Floats
    clock_hours: np.ndarray
    is_workday: np.ndarray
    temp_c: Floats
    #: The hours that the gap touches.
    gap: slice
    gap_hours: float
    #: As in ``Habits``, brought up to date with the days not yet learned.
    moments: Floats


_HOURS_BEFORE, _HOURS_AFTER = 72, 26


def _covariance(hours: np.ndarray, warmth: Floats) -> Floats:
    """Of standardised departures from habit: spells, busy days, repeats a day apart, and weather."""
    apart = np.abs(hours[:, None] - hours)
    off_cycle = np.abs((apart + 12) % 24 - 12)
    return (
        0.45 * np.exp(-apart / 1.8)
        + 0.10 * np.exp(-apart / 30)
        + 0.10 * np.exp(-off_cycle / 1.5 - apart / 100)
        + 0.10 * np.exp(-np.square(warmth[:, None] - warmth) / 2 - apart / 100)
    )


def default_kwh(around: GapContext) -> Floats:
    """The channel's usual day, moved by how the nearby hours departed from it (kriging)."""
    mean_by_type, deviation_by_hour = usual_kwh(around.moments)
    mean = mean_by_type[around.is_workday.astype(np.intp), around.clock_hours]
    deviation = deviation_by_hour[around.clock_hours]
    deviation = np.maximum(deviation, 1e-9)
    hours = np.arange(len(around.kwh))
    near = (hours >= around.gap.start - _HOURS_BEFORE) & (hours < around.gap.stop + _HOURS_AFTER)
    known, wanted = hours[near & ~np.isnan(around.kwh)], hours[around.gap]
    if not len(known):
        return mean[wanted]
    both = np.concatenate([known, wanted])
    temp_c = around.temp_c[both]
    has_weather = np.isnan(temp_c).mean() < 0.5
    warmth = (
        np.where(np.isnan(temp_c), np.nanmean(temp_c), temp_c) / 4 if has_weather else np.zeros(len(both))
    )
    covariance = _covariance(both, warmth)[:, : len(known)]
    departures = (around.kwh[known] - mean[known]) / deviation[known]
    weights = np.linalg.solve(covariance[: len(known)] + 0.3 * np.eye(len(known)), departures)
    estimate = mean[wanted] + deviation[wanted] * (covariance[len(known) :] @ weights)
    lowest = min(np.nanmin(around.kwh), mean.min())
    return np.maximum(estimate, lowest)


def heyfield_kwh(around: GapContext) -> Floats:
    """The three rules of Mohseni, Rutovitz, Smith and McCoy (2023), section 3.2.

    One hour takes the mean of its neighbours; two to four the mean of a day before and a day after;
    five or more the last day of the same type. A rule uses whichever of its values has arrived,
    and falls back to the next rule and then to the channel's usual day.
    """
    wanted = np.arange(len(around.kwh))[around.gap]
    estimate = np.full(len(wanted), np.nan)
    if around.gap_hours <= 1:
        estimate[:] = _mean_of_known(around.kwh, np.array([[wanted[0] - 1], [wanted[-1] + 1]]))
    if around.gap_hours < 5:
        estimate = np.where(
            np.isnan(estimate), _mean_of_known(around.kwh, np.array([wanted - 24, wanted + 24])), estimate
        )
    usual = usual_kwh(around.moments)[0]
    for place in np.flatnonzero(np.isnan(estimate)):
        hour = wanted[place]
        clock_hour, is_workday = around.clock_hours[hour], around.is_workday[hour]
        alike = (around.clock_hours == clock_hour) & (around.is_workday == is_workday) & ~np.isnan(around.kwh)
        earlier = np.flatnonzero(alike[:hour])
        estimate[place] = around.kwh[earlier[-1]] if len(earlier) else usual[int(is_workday), clock_hour]
    return estimate


def _mean_of_known(kwh: Floats, hours: np.ndarray) -> Floats:
    values = np.where((hours >= 0) & (hours < len(kwh)), kwh[np.clip(hours, 0, len(kwh) - 1)], np.nan)
    count = (~np.isnan(values)).sum(axis=0)
    return np.where(count > 0, np.nansum(values, axis=0) / np.maximum(count, 1), np.nan)
