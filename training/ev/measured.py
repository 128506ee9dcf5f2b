"""The measured homes, array and weather that fitting may use, laid out on their local clocks."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from training.measured_data import data_file
from wattshed_models.core.local_time import DAY_S
from wattshed_models.core.state import Floats
from wattshed_models.ev.window import HALF_HOUR_S, HALVES_PER_DAY

CREDIT = (
    "Fitted on simulated charging and appliances laid over measured data: the Smart Grid Smart City "
    "trial (Australian Government), Low Carbon London (UK Power Networks), Ausgrid Solar Home data, "
    "and temperatures from the Bureau of Meteorology and Dark Sky."
)
#: The Sydney homes from this number on, and the London homes after the first eight, are never fitted to.
FIRST_HELD_OUT_HOME = 10017886
LONDON_HOMES_FITTED = 8
#: The array's third year lies under the benchmark's homes.
_SOLAR_DAYS_FITTED = 730


@dataclass(frozen=True)
class MeasuredRecord:
    """Half-hourly values from a local midnight, NaN in the gaps."""

    first_day: int
    values: Floats

    @property
    def days(self) -> int:
        return len(self.values) // HALVES_PER_DAY

    def span(self, first_day: int, days: int) -> Floats:
        index = (first_day - self.first_day) * HALVES_PER_DAY + np.arange(days * HALVES_PER_DAY)
        inside = (index >= 0) & (index < len(self.values))
        return np.where(inside, self.values[index * inside], np.nan)


@dataclass(frozen=True)
class Measured:
    #: Each home's load in kW, with its city's temperature.
    homes: list[tuple[MeasuredRecord, MeasuredRecord]]
    #: Output as a share of the peak.
    solar: MeasuredRecord


def is_held_out(site: str) -> bool:
    return int(site.rpartition("-")[2]) >= FIRST_HELD_OUT_HOME


def _record(stamps: pd.Series, values: pd.Series, zone: str, longest_bridge: int = 2) -> MeasuredRecord:
    local = pd.to_datetime(stamps, utc=True, format="ISO8601").dt.tz_convert(zone).dt.tz_localize(None)
    halves = local.dt.as_unit("s").astype("int64").to_numpy() // HALF_HOUR_S
    first_day, last_day = (int(half) * HALF_HOUR_S // DAY_S for half in (halves.min(), halves.max()))
    series = np.full((last_day + 1 - first_day) * HALVES_PER_DAY, np.nan)
    series[halves - first_day * HALVES_PER_DAY] = values
    return MeasuredRecord(first_day, pd.Series(series).interpolate(limit=longest_bridge).to_numpy())


def _city(files: list[str], weather_file: str, zone: str) -> dict[str, tuple[MeasuredRecord, MeasuredRecord]]:
    weather = pd.read_csv(data_file(weather_file))
    temp_c = _record(weather["time"], weather["temp_c"], zone, longest_bridge=12)
    readings = pd.concat(pd.read_csv(data_file(name)) for name in files)
    return {
        str(site): (_record(rows["start"], 2 * rows["kwh"], zone), temp_c)
        for site, rows in readings.groupby("site")
    }


def read_array() -> MeasuredRecord:
    rows = pd.read_csv(data_file("solar_home.csv.gz")).query("channel == 'solar'")
    solar = _record(rows["start"], rows["kwh"] / rows["kwh"].quantile(0.999), "Australia/Sydney")
    return MeasuredRecord(solar.first_day, np.nan_to_num(solar.values[: _SOLAR_DAYS_FITTED * HALVES_PER_DAY]))


def read_measured() -> Measured:
    sydney_files = ["sydney_homes.csv.gz", "sydney_homes_later.csv.gz"]
    sydney = _city(sydney_files, "sydney_weather.csv.gz", "Australia/Sydney")
    london = _city(["london_homes.csv.gz"], "london_weather.csv.gz", "Europe/London")
    homes = [home for site, home in sydney.items() if not is_held_out(site)]
    # Sydney's homes are drawn twice as often as London's: they are nearer to the sites we serve.
    return Measured(2 * homes + list(london.values())[:LONDON_HOMES_FITTED], read_array())
