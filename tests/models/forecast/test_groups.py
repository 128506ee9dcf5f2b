import msgspec
import numpy as np
import pytest

from wattshed_common.messages.forecasts import Bands, Forecast
from wattshed_models.forecast import group_bands, merge_group_forecasts, sum_forecasts

START_S = 1_704_067_200


def bands(mean_kwh, half_width_kwh):
    mean_kwh = np.broadcast_to(mean_kwh, 48)
    return Bands(*(tuple(mean_kwh + side * half_width_kwh) for side in (0, -1, 0, 1)))


def site(mean_kwh=2.0, start_s=START_S, solar=None):
    return Forecast("home", start_s, start_s, bands(mean_kwh, 1.0), bands(mean_kwh, 1.0), solar)


def summed(forecasts, issued_s=START_S):
    return sum_forecasts(forecasts, 0, "all", "", issued_s)


def width_per_home_kwh(forecasts):
    group = group_bands(summed(forecasts))
    return (group.p90[0] - group.p10[0]) / len(forecasts)


def test_partitions_add_up_to_the_whole_even_when_issued_an_hour_apart():
    sites = [site(np.arange(48.0) * scale) for scale in (1, 2, 3)]
    merged = merge_group_forecasts([summed(sites[:1]), summed(sites[1:], START_S + 3600)])
    whole = summed(sites, START_S + 3600)
    assert (merged.start_s, merged.sites, merged.grid_kwh[:2]) == (START_S + 3600, 3, (6, 12))
    np.testing.assert_allclose(*(msgspec.structs.astuple(group_bands(sums)) for sums in (merged, whole)))


def test_a_zone_half_an_hour_off_is_shared_between_utc_hours():
    assert summed([site(np.arange(48.0), START_S - 1800)]).grid_kwh[:2] == (0.5, 1.5)


def test_stale_sites_and_partitions_are_left_out_and_not_counted():
    stale = site(start_s=START_S - 30 * 3600)
    assert summed([stale]) is None
    assert summed([stale, site()]) == summed([site()])
    assert merge_group_forecasts([summed([stale], stale.start_s), summed([site()])]) == summed([site()])


def test_more_homes_narrow_the_band_per_home_to_a_limit_and_little_if_they_have_solar():
    one, many, very_many = (width_per_home_kwh([site()] * count) for count in (1, 30, 1000))
    assert one == pytest.approx(2.0, rel=0.15)
    assert one / 3 > many > very_many > one / 12
    assert width_per_home_kwh([site(solar=bands(3.0, 1.0))] * 30) > 0.7 * one
    assert width_per_home_kwh([site(-3.0)] * 30) > 0.7 * one
