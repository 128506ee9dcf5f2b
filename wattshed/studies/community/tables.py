"""The tables that ``community`` writes."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd

from wattshed.io.csv_output import iso_times, write_csv
from wattshed.studies.community.study import Community
from wattshed_models.profiles.community.households import HouseholdType
from wattshed_models.profiles.community.sub_loads import Year, heater_name

_EXAMPLE_DAYS = 7
_CHAIN_COLUMNS = ("on_after_off", "on_after_on", "on_chance", "on_kwh", "off_kwh", "expected_kwh")


def write_tables(community: Community, out: Path) -> None:
    parts = {f"{part}_kwh": kwh for part, kwh in community.parts_kwh.items()}
    load_kwh, solar_kwh = community.load_kwh, community.solar_kwh
    tables = {
        "community": _by_hour(
            community, **parts, load_kwh=load_kwh, solar_kwh=solar_kwh, net_kwh=load_kwh - solar_kwh
        ),
        "households": _households(community),
        "sub_loads": _sub_loads(community),
        "solar": solar_table(community),
        "markov": _chains(community),
        "example_days": _example_days(community),
        "comparison": _comparison(community),
    }
    for name, table in tables.items():
        write_csv(table.round(5), out / f"{name}.csv")


def household_types(community: Community) -> dict[HouseholdType, float]:
    """Every type that the sub-loads can build, at each household size of the community, with its share."""
    heating = ["none", "hvac", *["resistive"] * (community.loads.resistive is not None)]
    kinds = [
        HouseholdType(occupants, kind, heater)
        for occupants in sorted({household.occupants for household in community.mix})
        for kind in heating
        for heater in (None, *community.loads.hot_water)
    ]
    # With a sample, a type that it lacks would be a blend of its homes and Heyfield's.
    return {
        kind: community.mix.get(kind, 0.0)
        for kind in kinds
        if kind in community.mix or not community.loads.homes
    }


def solar_table(community: Community) -> pd.DataFrame:
    rows = [
        {"way": each.way, "basis": each.basis, "solar_kw": each.capacity_kw}
        | (asdict(each.match) if each.match else {})
        for each in community.solar.values()
    ]
    return pd.DataFrame(rows)


def _by_hour(community: Community, **years: Year) -> pd.DataFrame:
    month, day_type, hour = np.indices((12, 2, 24)).reshape(3, -1)
    columns = {
        "month": month + 1,
        "season": [community.calendar.season_of(each + 1) for each in month.tolist()],
        "day_type": np.array(["weekday", "weekend"])[day_type],
        "hour": hour,
    }
    table = pd.DataFrame(columns | {name: kwh.ravel() for name, kwh in years.items()})
    return table.dropna(subset=["load_kwh" if "load_kwh" in years else "kwh"])


def _labelled(table: pd.DataFrame, **labels: object) -> pd.DataFrame:
    return pd.concat([pd.DataFrame(labels, index=table.index), table], axis=1)


def _households(community: Community) -> pd.DataFrame:
    return pd.concat(
        _labelled(
            _by_hour(community, kwh=kind.kwh(community.loads)),
            occupants=kind.occupants,
            heating=kind.heating,
            hot_water=heater_name(kind.heater) if kind.heater else "none",
            share=share,
        )
        for kind, share in household_types(community).items()
    )


def _sub_loads(community: Community) -> pd.DataFrame:
    loads = community.loads
    years = {"underlying": loads.underlying, "hvac": loads.hvac, "resistive": loads.resistive}
    years |= {heater_name(heater): kwh for heater, kwh in loads.hot_water.items()}
    return pd.concat(
        _labelled(
            _by_hour(community, kwh=kwh),
            sub_load=name,
            source="files" if name in loads.homes else "published",
            homes=loads.homes.get(name, ""),
        )
        for name, kwh in (years | {"solar": loads.solar_per_kw}).items()
        if kwh is not None
    )


def _chains(community: Community) -> pd.DataFrame:
    rows = [
        (name, season, hour, *values)
        for (name, season), chain in community.loads.chains.items()
        for hour, values in enumerate(
            zip(*(getattr(chain, column) for column in _CHAIN_COLUMNS), strict=True)
        )
    ]
    return pd.DataFrame(rows, columns=["sub_load", "season", "hour", *_CHAIN_COLUMNS])


def _example_days(community: Community) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    rows = [
        (name, season, day + 1, hour, kwh)
        for (name, season), chain in community.loads.chains.items()
        for (day, hour), kwh in np.ndenumerate(chain.sample_kwh(_EXAMPLE_DAYS, rng))
    ]
    return pd.DataFrame(rows, columns=["sub_load", "season", "day", "hour", "simulated_kwh"])


def _comparison(community: Community) -> pd.DataFrame:
    if (feeder := community.feeder) is None:
        return pd.DataFrame(columns=["start", "estimated_kwh", "measured_net_kwh"])
    columns = {
        "start": iso_times(feeder.starts_s, community.calendar.zone.key),
        "estimated_kwh": community.load_kwh[feeder.places],
        "measured_net_kwh": feeder.net_kwh,
    }
    return pd.DataFrame(
        columns | {f"gross_{way}_kwh": each.gross_kwh for way, each in community.solar.items()}
    )
