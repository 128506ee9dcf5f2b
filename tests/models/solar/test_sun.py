import datetime as dt

import numpy as np
import pytest

from wattshed_models.solar.sun import sun_height


@pytest.mark.parametrize(
    ("date", "declination"), [((2024, 6, 21), 23.44), ((2031, 12, 22), -23.44), ((2012, 3, 20), 0)]
)
def test_noon_in_sydney_is_as_high_and_as_early_as_geometry_says(date, declination):
    times_s = int(dt.datetime(*date, tzinfo=dt.UTC).timestamp()) + 60 * np.arange(1440)
    height = sun_height(times_s, -33.87, 151.21)
    assert np.degrees(np.arcsin(height.max())) == pytest.approx(90 - 33.87 - declination, abs=0.7)
    assert height.argmax() == pytest.approx(720 - 4 * 151.21, abs=10)
    assert height[14 * 60] == 0
