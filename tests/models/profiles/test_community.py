import numpy as np
import pytest

from evaluation.accuracy.heyfield import rebuild_errors_kwh
from tests.support.tanks import days_from, hourly_series
from wattshed.studies.community.study import CommunityOptions, read_sample, study_community
from wattshed_common.errors import InputError
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.profiles import heyfield
from wattshed_models.profiles.community.households import Shares, published_mix, shares_by

PLACE = SiteSettings("town")
JULY = days_from("2023-07-01", 31)
EVENING = 1.0 * (np.arange(24) >= 18)
NIGHT_TANK = 3.0 * (np.arange(24) < 2)


def study(sample=(), measured=(), place=PLACE, **options):
    homes = read_sample(sample, options.get("resistive_group")) if sample else []
    return study_community(place, homes, measured, CommunityOptions(**options))


def test_columns_1_to_10_of_the_published_tables_are_rebuilt():
    errors_kwh = np.abs([rebuild_errors_kwh(column) for column in range(1, 11)])
    assert errors_kwh[:2].max() < 0.0101
    assert errors_kwh[2:].mean() < 0.02
    assert errors_kwh.mean(axis=(1, 2)).max() < 0.031
    assert np.abs(rebuild_errors_kwh(4, night_as_printed=True)).mean() > 0.1


def test_table_4_agrees_with_its_totals():
    mix = published_mix()
    assert shares_by(mix, lambda home: home.occupants) == pytest.approx({1.5: 0.67, 3.5: 0.33})
    assert shares_by(mix, lambda home: home.heating)["hvac"] == pytest.approx(heyfield.HVAC_SHARE)
    assert shares_by(mix, lambda home: home.heater) == pytest.approx({None: 0.55, **heyfield.HEATER_SHARES})


@pytest.mark.parametrize(
    ("scale", "occupancy"), [("shares", {2.0: 1}), ("occupancy", {1.0: 0.75, 5.0: 0.25})]
)
def test_scaling_follows_the_reports_formula(scale, occupancy):
    shares = Shares(occupancy, hvac=0.4, heaters={("element", "night"): 0.25})
    water_kwh = heyfield.hot_water_kwh("winter", "element", "night")
    expected = 100 * heyfield.underlying_kwh("winter") + 40 * heyfield.hvac_kwh("winter") + 50 * water_kwh
    assert study(homes=100, scale=scale, shares=shares).load_kwh[6, 0] == pytest.approx(expected)


def test_the_default_town_and_its_seasons_and_sun():
    south, north = study(homes=1), study(homes=1, place=SiteSettings("town", zone="Europe/London"))
    assert south.load_kwh[6, 0] == pytest.approx(heyfield.starting_profile_kwh(7, True))
    assert north.load_kwh[0] == pytest.approx(south.load_kwh[6])
    assert south.yearly_kwh(4 * south.loads.solar_per_kw) == pytest.approx(5700)
    assert north.solar_kwh[5].sum() > 2 * north.solar_kwh[11].sum()
    assert not south.solar_kwh[:, :, :5].any()


def test_the_reports_second_and_third_solar_figures():
    solar = study(homes=184).solar
    assert (solar["homes"].capacity_kw, solar["reference"].capacity_kw) == pytest.approx(
        (160.3, 152.6), abs=0.5
    )


def test_a_feeder_of_typical_homes_is_matched_once_its_solar_is_right():
    home = study(homes=1)
    july_weekday = (6, 0, slice(None))
    load_kwh, solar_kwh = home.load_kwh[july_weekday], 4 * home.loads.solar_per_kw[july_weekday]
    export_kwh = 30 * np.maximum(solar_kwh - load_kwh, 0)
    feeder = hourly_series(JULY, grid=100 * load_kwh - 30 * solar_kwh, export=export_kwh)
    feeder.kwh["grid"][50:60] = np.nan
    solar = study(measured=[feeder], homes=100, solar_share=0.3).solar
    assert solar["export"].capacity_kw == pytest.approx(120)
    assert [solar[way].match.mape_percent for way in ("export", "homes")] == pytest.approx([0, 0], abs=1e-6)
    assert solar["none"].match.mape_percent > solar["reference"].match.mape_percent > 3
    assert solar["homes"].match.hours == 734


def test_mape_is_a_share_of_the_measured_load_summed_over_sites():
    half = hourly_series(JULY, grid=study(homes=1).load_kwh[6, 0])
    match = study(measured=[half, half], homes=3).solar["none"].match
    assert (match.mape_percent, match.mean_day_mape_percent, match.energy_error_percent) == pytest.approx(
        (50,) * 3
    )


def sample_homes():
    return [
        hourly_series(JULY, "gas", grid=0.5),
        hourly_series(JULY, "hvac", grid=0.5 + EVENING, hvac=EVENING),
        hourly_series(
            JULY, settings=SiteSettings("tank", occupants=3), grid=0.5 + NIGHT_TANK, controlled=NIGHT_TANK
        ),
        hourly_series(JULY, settings=SiteSettings("resistive", group="resistive"), grid=0.5 + 2 * EVENING),
    ]


def test_a_sample_is_split_into_its_parts_and_adds_up_to_itself(capsys):
    community = study(sample_homes(), resistive_group="resistive", scale="occupancy")
    loads = community.loads
    assert loads.underlying[6] == pytest.approx(0.5)
    assert loads.resistive[6, 0] == pytest.approx(2 * EVENING)
    assert loads.hot_water["element", "night"][6, 1] == pytest.approx(NIGHT_TANK / 3)
    assert community.load_kwh[6, 0] == pytest.approx(2 + 3 * EVENING + NIGHT_TANK)
    assert np.isfinite(community.load_kwh).all(axis=(1, 2)).nonzero()[0].tolist() == [5, 6, 7]
    assert "do not cover autumn, spring, summer" in capsys.readouterr().err


def test_the_markov_layer_as_printed_loses_energy():
    every_other_day = np.tile(np.append(EVENING, 0 * EVENING), 15)
    sample = [hourly_series(JULY[:30], grid=1 + every_other_day, hvac=every_other_day)]
    kept, printed = (study(sample, markov=way).parts_kwh["hvac"][6] for way in ("keep-energy", "printed"))
    assert printed == pytest.approx(kept / 2)
    assert kept.sum() > 5


def test_a_sub_load_taken_from_the_published_tables_gives_a_warning(capsys):
    study(sample_homes(), shares=Shares(heaters={("heat_pump", "day"): 0.5}))
    assert "no home meters heat_pump:day" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"shares": Shares(resistive=0.1)}, "difference between two groups"),
        ({"shares": Shares(occupancy={1: 0.5, 3: 0.3})}, "add up to 80%"),
        ({"shares": Shares(heaters={("element", "day"): 0.7, ("element", "night"): 0.7})}, "140%"),
        ({"shares": Shares(heaters={("gas", "day"): 0.1})}, "no profile of a gas:day"),
        ({"solar_from": "export"}, "export channel"),
        ({"sample": [hourly_series(JULY[10:], grid=1)]}, "no home is left"),
        ({"sample": sample_homes(), "resistive_group": "nobody"}, "'nobody'"),
        ({"sample": sample_homes(), "place": SiteSettings("town", zone="Europe/London")}, "hemisphere"),
        (
            {"measured": [hourly_series(JULY[:3], grid=1), hourly_series(JULY[5:], grid=1)]},
            "no hour in common",
        ),
        (
            {"measured": [hourly_series(JULY, grid=0)], "solar_share": 0, "reference": (1, 0)},
            "no load above zero",
        ),
    ],
)
def test_insufficient_or_inconsistent_inputs_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        study(**options)
