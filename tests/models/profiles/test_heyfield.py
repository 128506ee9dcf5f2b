import numpy as np
import pytest

from wattshed_common.errors import InputError
from wattshed_models.core.local_time import SEASONS
from wattshed_models.profiles import heyfield


def built_up_kwh(season, has_hvac, heater, rate):
    water_kwh = heyfield.hot_water_kwh(season, heater, rate) if heater else 0.0
    return heyfield.underlying_kwh(season) + has_hvac * heyfield.hvac_kwh(season) + 2.5 * water_kwh


def test_values_are_as_printed():
    assert heyfield.printed_kwh(5, 4)[0] == 1.82
    assert heyfield.printed_kwh(8, 16)[23] == 1.29
    assert heyfield.printed_kwh(13, 4)[23] == 0.42
    assert heyfield.hvac_kwh("winter")[19] == 1.38
    assert heyfield.underlying_kwh("summer")[3] == 0.30


@pytest.mark.parametrize("column", range(1, 11))
def test_the_categories_are_sums_of_the_parts(column):
    category = heyfield.CATEGORIES[column - 1]
    errors = [heyfield.typical_kwh(season, *category) - built_up_kwh(season, *category) for season in SEASONS]
    assert np.abs(errors).mean() < (0.005 if column <= 2 else 0.035)


@pytest.mark.parametrize("rate", ["day", "night", "night_and_afternoon"])
def test_heat_pump_categories_have_hvac_where_they_say(rate):
    for season in SEASONS:
        with_hvac, without = (heyfield.typical_kwh(season, has, "heat_pump", rate) for has in (True, False))
        # Not the whole of Table 16: the day-rate columns also differ in their heat-pump part.
        assert 0.7 < (with_hvac - without).sum() / heyfield.hvac_kwh(season).sum() < 1.05


@pytest.mark.parametrize("heater", ["element", "heat_pump", "solar_boost"])
def test_night_rates_are_off_in_the_hours_when_the_categories_show_no_heating(heater):
    for season in SEASONS:
        idle = heyfield.typical_kwh(season, False, heater, "night") == heyfield.underlying_kwh(season)
        assert idle[7:22].all()
        assert not heyfield.hot_water_kwh(season, heater, "night")[7:22].any()


def test_a_heater_the_report_lacks_is_refused():
    with pytest.raises(InputError, match="no element water heater"):
        heyfield.hot_water_kwh("winter", "element", "night_and_afternoon")


def test_the_starting_profile_follows_the_hemisphere_and_can_be_changed_safely():
    july = heyfield.starting_profile_kwh(7, True)
    assert july.sum() > heyfield.starting_profile_kwh(4, True).sum()
    np.testing.assert_array_equal(july, heyfield.starting_profile_kwh(1, True, southern=False))
    july *= 0
    assert 15 < heyfield.starting_profile_kwh(7, True).sum() < 25
