"""Score an imputer by hiding some of a home's readings, and comparing the values that replace them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from wattshed.io.meters.by_site import site_readings
from wattshed.studies.replay.site_run import replay_site
from wattshed.studies.replay.tables import final_intervals
from wattshed_common.messages.feeds import Weather
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.core.state import Floats

_BETWEEN_GAPS_S = 5 * DAY_S
#: No gap is made in the last days, so that each one is followed by readings.
_END_MARGIN_S = 3 * DAY_S
_MAX_GAP_HOURS = 24


class GapTrial(NamedTuple):
    """One home and one imputer to score."""

    #: The home's rows of the table from ``read_readings``. It has a single channel.
    rows: pd.DataFrame
    weather: Sequence[Weather]
    zone: str
    imputer: str
    #: Decides which hours are hidden.
    seed: int


def hidden_rows(starts_s: np.ndarray, seed: int) -> np.ndarray:
    """A mask of the readings to hide: a run of 1 to 24 whole hours on every fifth day."""
    rng = np.random.default_rng(seed)
    first_s = starts_s.min() // HOUR_S * HOUR_S
    is_hidden = np.zeros(len(starts_s), dtype=bool)
    for day_s in range(first_s + _BETWEEN_GAPS_S, starts_s.max() - _END_MARGIN_S, _BETWEEN_GAPS_S):
        gap_start_s = day_s + HOUR_S * rng.integers(24)
        gap_end_s = gap_start_s + HOUR_S * rng.integers(1, _MAX_GAP_HOURS + 1)
        is_hidden |= (starts_s >= gap_start_s) & (starts_s < gap_end_s)
    return is_hidden


def hourly_errors_kwh(trial: GapTrial) -> Floats:
    """The final imputed energy less the measured energy, in each hidden hour. NaN if it stayed missing."""
    rows, weather, zone, imputer, seed = trial
    is_hidden = hidden_rows(rows["start_s"].to_numpy(), seed)
    settings = SiteSettings(rows["site"].iloc[0], zone=zone, imputer=imputer)
    replayed = replay_site(settings, site_readings(rows[~is_hidden]), weather)
    filled = final_intervals(replayed.intervals)
    paired = pd.merge(rows[is_hidden], filled, on="start_s", suffixes=("", "_filled"), validate="1:1")
    errors_kwh = paired["kwh_filled"] - paired["kwh"]
    return errors_kwh.groupby(paired["start_s"] // HOUR_S).sum(min_count=1).to_numpy()
