import datetime as dt

import numpy as np

from wattshed_models.solar.clear_sky import beam_on_roof, output_per_kw

SYDNEY = {"latitude": -33.87, "longitude": 151.21}
MIDNIGHT_S = int(dt.datetime(2024, 3, 19, 14, tzinfo=dt.UTC).timestamp())
TIMES_S = MIDNIGHT_S + 300 * np.arange(288)


def test_the_beam_is_zero_at_night_and_peaks_near_the_zenith_transmittance():
    beam = beam_on_roof(TIMES_S, **SYDNEY)
    assert not beam[:60].any() and not beam[-60:].any()
    assert 0.6 < beam.max() < 0.7


def test_an_east_roof_peaks_before_a_north_roof_and_a_west_roof_after():
    east, north, west = output_per_kw(TIMES_S, **SYDNEY, facing=np.array([-1.0, 0.0, 1.0])).argmax(axis=1)
    assert east < north < west
