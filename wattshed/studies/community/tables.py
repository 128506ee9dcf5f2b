"""The CSV files of ``wattshed community``."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd

from wattshed.io.csv_output import iso_times, write_csv
from wattshed.studies.community.study import Community
from wattshed_models.profiles.community.households import HouseholdType
from wattshed_models.profiles.community.sub_loads import Year, heater_name

_EXAMPLE_DAYS = 7
#: The fields of the Markov chain that turns a load such as hot water on and off, each with a value for every
#: hour.
_CHAIN_COLUMNS = ("on_after_off", "on_after_on", "on_chance", "on_kwh", "off_kwh", "expected_kwh")


def write_tables(community: Community, out: Path) -> None:
    """Write every table to the folder ``out``."""
    parts = {f"{part}_kwh": kwh for part, kwh in community.parts_kwh.items()}
    load_kwh, solar_kwh = community.load_kwh, community.solar_kwh
    tables = {
        "community": _hourly_table(
            community, **parts, load_kwh=load_kwh, solar_kwh=solar_kwh, net_kwh=load_kwh - solar_kwh
        ),
        "households": _households_table(community),
        "sub_loads": _sub_loads_table(community),
        "solar": solar_table(community),
        "markov": _markov_table(community),
        "example_days": _example_days_table(community),
        "comparison": _comparison_table(community),
    }
    for name, table in tables.items():
        write_csv(table.round(5), out / f"{name}.csv")


def household_types(community: Community) -> dict[HouseholdType, float]:
    """The household types to list, each with its share of the community.

    A type's load is the sum of sub-loads, such as heating and hot water. If these all come from the profiles
    published for the town of Heyfield (Mohseni et al., 2023), every combination is listed, even at a share of
    zero. If any come from the user's sample of metered homes, only the types in ``community.mix`` are listed,
    because another type could combine the sample's profiles with Heyfield's.
    """
    heating_kinds = ["none", "hvac"]
    if community.loads.resistive is not None:
        heating_kinds.append("resistive")
    all_types = [
        HouseholdType(occupants, heating, heater)
        for occupants in sorted({household.occupants for household in community.mix})
        for heating in heating_kinds
        for heater in (None, *community.loads.hot_water)
    ]
    has_sample = bool(community.loads.homes)
    return {
        household: community.mix.get(household, 0.0)
        for household in all_types
        if household in community.mix or not has_sample
    }


def solar_table(community: Community) -> pd.DataFrame:
    """A row for each solar estimate, with its errors against the measured feeder if there is one."""
    rows = []
    for estimate in community.solar.values():
        errors = asdict(estimate.match) if estimate.match else {}
        rows.append(
            {"way": estimate.way, "basis": estimate.basis, "solar_kw": estimate.capacity_kw, **errors}
        )
    return pd.DataFrame(rows)


def _hourly_table(community: Community, **columns_kwh: Year) -> pd.DataFrame:
    """A row for each month, day type and hour in which the load is known."""
    month_index, day_type, hour = np.indices((12, 2, 24)).reshape(3, -1)
    months = month_index + 1
    columns = {
        "month": months,
        "season": [community.calendar.season_of(month) for month in months.tolist()],
        "day_type": np.array(["weekday", "weekend"])[day_type],
        "hour": hour,
    }
    table = pd.DataFrame(columns | {name: kwh.ravel() for name, kwh in columns_kwh.items()})
    return table.dropna(subset=["load_kwh" if "load_kwh" in columns_kwh else "kwh"])


def _with_labels(table: pd.DataFrame, **labels: object) -> pd.DataFrame:
    """The table with constant columns put in front."""
    return pd.concat([pd.DataFrame(labels, index=table.index), table], axis=1)


def _households_table(community: Community) -> pd.DataFrame:
    return pd.concat(
        _with_labels(
            _hourly_table(community, kwh=household.kwh(community.loads)),
            occupants=household.occupants,
            heating=household.heating,
            hot_water=heater_name(household.heater) if household.heater else "none",
            share=share,
        )
        for household, share in household_types(community).items()
    )


def _sub_loads_table(community: Community) -> pd.DataFrame:
    loads = community.loads
    profiles_kwh = {"underlying": loads.underlying, "hvac": loads.hvac, "resistive": loads.resistive}
    profiles_kwh |= {heater_name(heater): kwh for heater, kwh in loads.hot_water.items()}
    return pd.concat(
        _with_labels(
            _hourly_table(community, kwh=kwh),
            sub_load=name,
            source="files" if name in loads.homes else "published",
            homes=loads.homes.get(name, ""),
        )
        for name, kwh in (profiles_kwh | {"solar": loads.solar_per_kw}).items()
        if kwh is not None
    )


def _markov_table(community: Community) -> pd.DataFrame:
    rows = []
    for (name, season), chain in community.loads.chains.items():
        columns = [getattr(chain, column) for column in _CHAIN_COLUMNS]
        rows += [(name, season, hour, *values) for hour, values in enumerate(zip(*columns, strict=True))]
    return pd.DataFrame(rows, columns=["sub_load", "season", "hour", *_CHAIN_COLUMNS])


def _example_days_table(community: Community) -> pd.DataFrame:
    """A week of each switched load, drawn from its Markov chain with a fixed seed."""
    rng = np.random.default_rng(0)
    rows = [
        (name, season, day + 1, hour, kwh)
        for (name, season), chain in community.loads.chains.items()
        for (day, hour), kwh in np.ndenumerate(chain.sample_kwh(_EXAMPLE_DAYS, rng))
    ]
    return pd.DataFrame(rows, columns=["sub_load", "season", "day", "hour", "simulated_kwh"])


def _comparison_table(community: Community) -> pd.DataFrame:
    """The estimated load beside the feeder's measured load, hour by hour."""
    if (feeder := community.feeder) is None:
        return pd.DataFrame(columns=["start", "estimated_kwh", "measured_net_kwh"])
    columns = {
        "start": iso_times(feeder.starts_s, community.calendar.zone.key),
        "estimated_kwh": community.load_kwh[feeder.places],
        "measured_net_kwh": feeder.net_kwh,
    }
    return pd.DataFrame(
        columns | {f"gross_{way}_kwh": estimate.gross_kwh for way, estimate in community.solar.items()}
    )
