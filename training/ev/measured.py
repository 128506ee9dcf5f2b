"""The measured homes, solar array and weather that the EV detector's neural networks are trained on.

Each series is indexed by local clock time. Data that is held out is never trained on, and is kept for tests.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from training.measured_data import data_file
from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.state import Floats
from wattshed_models.ev.window import HALF_HOUR_S, HALF_HOURS_PER_DAY

#: The acknowledgement of the data's sources, which is stored in the file of network weights.
CREDIT = (
    "Fitted on simulated charging and appliances laid over measured data: the Smart Grid Smart City "
    "trial (Australian Government), Low Carbon London (UK Power Networks), Ausgrid Solar Home data, "
    "and temperatures from the Bureau of Meteorology and Dark Sky."
)
#: The Sydney homes from this number on, and the London homes after the first eight, are never fitted to.
FIRST_HELD_OUT_HOME = 10017886
LONDON_HOMES_FITTED = 8
#: The array's third year is held out, because the solar in the test data set ``ev_mix`` was made from it.
_SOLAR_DAYS_FITTED = 730


@dataclass(frozen=True)
class MeasuredRecord:
    """Half-hourly values from a local midnight, with NaN in the gaps."""

    #: In days since 1970 on the local clock.
    first_day: int
    values: Floats

    @property
    def days(self) -> int:
        return len(self.values) // HALF_HOURS_PER_DAY

    def span(self, first_day: int, days: int) -> Floats:
        """The values of these days, with NaN for any that lie outside the record."""
        index = (first_day - self.first_day) * HALF_HOURS_PER_DAY + np.arange(days * HALF_HOURS_PER_DAY)
        is_inside = (index >= 0) & (index < len(self.values))
        return np.where(is_inside, self.values.take(index, mode="clip"), np.nan)


class MeasuredHousehold(NamedTuple):
    """A home's load, and the temperature in its city."""

    load_kw: MeasuredRecord
    temp_c: MeasuredRecord


@dataclass(frozen=True)
class MeasuredSources:
    """All the measured data that training examples are drawn from."""

    households: list[MeasuredHousehold]
    #: The solar array's output, as a share of its peak.
    solar: MeasuredRecord


def is_held_out(site: str) -> bool:
    """Whether a Sydney home, with an id such as ``sgsc-10017886``, is left out of fitting."""
    return int(site.rpartition("-")[2]) >= FIRST_HELD_OUT_HOME


def _record(times: pd.Series, values: pd.Series, zone: str, max_filled: int = 2) -> MeasuredRecord:
    """Place values on the local clock, and interpolate the first ``max_filled`` half hours of each gap."""
    local = pd.to_datetime(times, utc=True, format="ISO8601").dt.tz_convert(zone).dt.tz_localize(None)
    half_hours = local.dt.as_unit("s").astype("int64").to_numpy() // HALF_HOUR_S
    first_day = int(half_hours.min()) * HALF_HOUR_S // DAY_S
    last_day = int(half_hours.max()) * HALF_HOUR_S // DAY_S
    series = np.full((last_day + 1 - first_day) * HALF_HOURS_PER_DAY, np.nan)
    series[half_hours - first_day * HALF_HOURS_PER_DAY] = values
    return MeasuredRecord(first_day, pd.Series(series).interpolate(limit=max_filled).to_numpy())


def _read_city(meter_files: list[str], weather_file: str, zone: str) -> dict[str, MeasuredHousehold]:
    weather = pd.read_csv(data_file(weather_file))
    temp_c = _record(weather["time"], weather["temp_c"], zone, max_filled=12)
    readings = pd.concat(pd.read_csv(data_file(name)) for name in meter_files)
    return {
        str(site): MeasuredHousehold(load_kw=_record(rows["start"], 2 * rows["kwh"], zone), temp_c=temp_c)
        for site, rows in readings.groupby("site")
    }


def read_array() -> MeasuredRecord:
    """The first two years of the solar home's generation, as a share of its peak."""
    rows = pd.read_csv(data_file("solar_home.csv.gz")).query("channel == 'solar'")
    peak_kwh = rows["kwh"].quantile(0.999)
    solar = _record(rows["start"], rows["kwh"] / peak_kwh, "Australia/Sydney")
    return MeasuredRecord(
        solar.first_day, np.nan_to_num(solar.values[: _SOLAR_DAYS_FITTED * HALF_HOURS_PER_DAY])
    )


def read_sources() -> MeasuredSources:
    """Read the data that is not held out."""
    sydney_files = ["sydney_homes.csv.gz", "sydney_homes_later.csv.gz"]
    sydney = _read_city(sydney_files, "sydney_weather.csv.gz", "Australia/Sydney")
    london = _read_city(["london_homes.csv.gz"], "london_weather.csv.gz", "Europe/London")
    sydney_fitted = [household for site, household in sydney.items() if not is_held_out(site)]
    london_fitted = list(london.values())[:LONDON_HOMES_FITTED]
    # Each Sydney home is listed twice, so it is drawn twice as often. They are more like the sites we serve.
    return MeasuredSources(households=2 * sydney_fitted + london_fitted, solar=read_array())
