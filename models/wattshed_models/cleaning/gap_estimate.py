"""Estimate the energy in one gap: gather the hours around it, impute by the hour, and split into steps.

To impute is to estimate a missing value. There are two methods, both in ``imputers``: kriging, and the rules
of the Heyfield load study (Mohseni and others, 2023).
"""

import math

import numpy as np

from wattshed_models.cleaning.channel_profile import MOMENT_COUNT, ChannelProfile
from wattshed_models.cleaning.imputers import GapContext, heyfield_kwh, kriged_kwh
from wattshed_models.core.context import SiteContext
from wattshed_models.core.history.channels import ONE_WAY_ROLES, Gap
from wattshed_models.core.history.interval_buffer import IntervalBuffer
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.state import Floats

#: A week before the gap always holds a day of the same type, which the Heyfield rules need.
_CONTEXT_BEFORE_S = 7 * DAY_S
_CONTEXT_AFTER_S = DAY_S
#: An hour with at least this much measured is scaled up to a whole hour. With less it is unknown.
_MIN_MEASURED_S = HOUR_S / 2
#: Time constant of the correlation between an interval and its neighbours. Our choice, not fitted.
_NEIGHBOUR_CORRELATION_S = 1500.0
#: A measured interval beside the gap has weight r / (1 - r), where r is its correlation with the missing one.
#: This floor on 1 - r limits that weight to about a hundred times the weight of the hourly estimate.
_MIN_UNCORRELATED_SHARE = 0.01


def estimate_gap_kwh(
    gap: Gap,
    *,
    edges_s: np.ndarray,
    profile: ChannelProfile,
    buffer: IntervalBuffer,
    context: SiteContext,
    known_until_s: int,
) -> Floats | None:
    """Estimated kWh between consecutive edges, or ``None`` if the channel has never been measured.

    Temperatures are used as they were known at ``known_until_s``.
    """
    column = buffer.names.index(gap.channel)
    around = _gap_context(
        gap,
        end_s=int(edges_s[-1]),
        profile=profile,
        buffer=buffer,
        context=context,
        known_until_s=known_until_s,
    )
    if not around.moments[:, MOMENT_COUNT].any():
        return None
    is_default = context.settings.imputer == "default"
    hourly_kw = kriged_kwh(around) if is_default else heyfield_kwh(around)
    middles_s = (edges_s[1:] + edges_s[:-1]) / 2
    hours = ((middles_s - around.start_s) // HOUR_S).astype(np.intp)
    power_kw = hourly_kw[hours - around.gap.start]
    if is_default and gap.step_s < HOUR_S:
        power_kw = _blend_with_neighbours(power_kw, middles_s, gap, buffer)
    if buffer.roles[column] in ONE_WAY_ROLES:
        power_kw = np.maximum(power_kw, 0.0)
    return power_kw * np.diff(edges_s) / HOUR_S


def _gap_context(
    gap: Gap,
    *,
    end_s: int,
    profile: ChannelProfile,
    buffer: IntervalBuffer,
    context: SiteContext,
    known_until_s: int,
) -> GapContext:
    """Gather the hours around a gap.

    Days that have already been learned come from the channel's profile. Later days, which are still open to
    late readings, come from the buffer.
    """
    days = context.calendar.days_between(gap.start_s - _CONTEXT_BEFORE_S, end_s + _CONTEXT_AFTER_S)
    start_s = days[0].start_s
    clock_hours = np.concatenate([day.clock_hours for day in days])
    is_workday = np.repeat([day.is_workday for day in days], [day.hours for day in days])
    edges_s = start_s + HOUR_S * np.arange(len(clock_hours) + 1)

    column = buffer.names.index(gap.channel)
    binned = buffer.binned(edges_s)
    covered_s = binned.covered_s[column]
    scaled_kwh = binned.kwh[column] * HOUR_S / np.maximum(covered_s, 1)
    buffered_kwh = np.where(covered_s >= _MIN_MEASURED_S, scaled_kwh, np.nan)
    is_unlearned = ~np.isnan(buffered_kwh) & (edges_s[:-1] >= profile.recent_end_s)

    # Add the unlearned hours to the profile's count, sum and sum of squares. These three are the sums of
    # kWh raised to the exponents 0, 1 and 2.
    moments = profile.moments.astype(np.float64)
    cells = is_workday[is_unlearned].astype(np.intp), clock_hours[is_unlearned]
    for exponent in range(3):
        np.add.at(moments[:, exponent], cells, buffered_kwh[is_unlearned] ** exponent)

    first_hour = (gap.start_s - start_s) // HOUR_S
    end_hour = math.ceil((end_s - start_s) / HOUR_S)
    return GapContext(
        start_s=start_s,
        kwh=np.where(is_unlearned, buffered_kwh, profile.recent_kwh_at(edges_s[:-1])),
        clock_hours=clock_hours,
        is_workday=is_workday,
        temp_c=context.hourly_temp_c(start_s, len(clock_hours), known_at_s=max(end_s, known_until_s)),
        gap=slice(first_hour, end_hour),
        gap_hours=(gap.end_s - gap.start_s) / HOUR_S,
        moments=moments,
    )


def _blend_with_neighbours(power_kw: Floats, middles_s: Floats, gap: Gap, buffer: IntervalBuffer) -> Floats:
    """Average each step's hourly estimate with the measured intervals on either side of the gap.

    The estimate has weight 1. A neighbour has weight r / (1 - r), where the correlation r decays
    exponentially with its distance from the step.
    """
    column = buffer.names.index(gap.channel)
    weighted_kw = power_kw.copy()
    total_weight = np.ones(len(power_kw))
    for start_s in (gap.start_s - gap.step_s, gap.end_s):
        neighbour_kw = buffer.span_kwh(start_s, start_s + gap.step_s)[column] * HOUR_S / gap.step_s
        if math.isfinite(neighbour_kw):
            distance_s = np.abs(middles_s - start_s - gap.step_s / 2)
            correlation = np.exp(-distance_s / _NEIGHBOUR_CORRELATION_S)
            weight = correlation / np.maximum(1 - correlation, _MIN_UNCORRELATED_SHARE)
            weighted_kw += weight * neighbour_kw
            total_weight += weight
    return weighted_kw / total_weight
