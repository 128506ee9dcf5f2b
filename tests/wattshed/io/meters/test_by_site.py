import numpy as np
import pytest

from tests.support.meter_files import at, read_text
from wattshed.io.meters.by_site import site_readings, site_series
from wattshed_common.messages.readings import Reading
from wattshed_common.messages.sites import ChannelSettings, SiteSettings

START_S = 1_705_237_200


@pytest.fixture
def table(tmp_path):
    def build(*rows):
        lines = [
            f"a,{channel},{at(START_S + minute * 60).isoformat()},{rest}" for channel, minute, rest in rows
        ]
        return read_text(tmp_path, "\n".join(["site,channel,start,minutes,kwh,quality", *lines]))[0]

    return build


def test_channels_that_share_an_interval_share_a_message(table):
    rows = table(("solar", 0, "30,2"), ("grid", 30, "30,"), ("grid", 0, "30,-1"), ("pv", 0, "15,1,estimated"))
    assert site_readings(rows) == [
        Reading("a", START_S, 900, ("pv",), (1,), ("solar",), ("estimated",), follows_s=0),
        Reading("a", START_S, 1800, ("grid", "solar"), (-1, 2), follows_s=0),
        Reading("a", START_S + 1800, 1800, ("grid",), (None,), qualities=("missing",), follows_s=0),
    ]


def test_series_apply_overrides_and_count_estimates_only_when_asked(table):
    rows = table(("ct1", 0, "30,-1"), ("ct1", 30, "30,-2,estimated"), ("ct1", 90, "30,-3"))
    settings = SiteSettings("a", channels={"ct1": ChannelSettings("grid", -1)})
    for include_estimated, second_kwh in ((False, np.nan), (True, 2)):
        (series,) = site_series(rows, lambda _: settings, include_estimated)
        np.testing.assert_array_equal(series.kwh["grid"], [1, second_kwh, np.nan, 3])


def test_finer_readings_are_summed_to_the_coarser_step(table):
    rows = table(("grid", 0, "30,1"), *(("grid", minute, "15,0.25") for minute in (30, 45, 60)))
    (series,) = site_series(rows, SiteSettings)
    assert (series.start_s, series.step_s) == (START_S, 1800)
    np.testing.assert_array_equal(series.kwh["grid"], [1, 0.5, np.nan])


def test_export_that_starts_later_does_not_blank_the_days_before(table):
    imports = [("E1", 720 * step, "720,5") for step in range(5)]
    (series,) = site_series(table(*imports, ("B1", 1440, "720,2"), ("B1", 2880, "720,2")), SiteSettings)
    np.testing.assert_array_equal(series.kwh["grid"], [5, 5, 3, np.nan, 3])
