import datetime as dt

import numpy as np
import pytest

from wattshed_models.solar.sun import sin_elevation


@pytest.mark.parametrize(
    ("date", "declination"), [((2024, 6, 21), 23.44), ((2031, 12, 22), -23.44), ((2012, 3, 20), 0)]
)
def test_the_elevation_and_time_of_solar_noon_in_sydney_match_geometry(date, declination):
    times_s = int(dt.datetime(*date, tzinfo=dt.UTC).timestamp()) + 60 * np.arange(1440)
    sine = sin_elevation(times_s, -33.87, 151.21)
    assert np.degrees(np.arcsin(sine.max())) == pytest.approx(90 - 33.87 - declination, abs=0.7)
    assert sine.argmax() == pytest.approx(720 - 4 * 151.21, abs=10)
    assert sine[14 * 60] == 0
