"""The parts of a Consumer Data Right energy plan (Consumer Data Standards 1.36) that carry prices."""

from decimal import Decimal

import msgspec


class _Part(msgspec.Struct, rename="camel", frozen=True):
    pass


class Step(_Part, frozen=True):
    unit_price: Decimal
    volume: float | None = None
    measure_unit: str | None = None


class CdrTimes(_Part, frozen=True):
    days: list[str] | None = None
    start_time: str | None = None
    end_time: str | None = None


class RateBlock(_Part, frozen=True):
    rates: list[Step]
    type: str | None = None
    display_name: str | None = None
    period: str | None = None
    daily_supply_charge: Decimal | None = None
    time_of_use: list[CdrTimes] | None = None
    time_variations: list[CdrTimes] | None = None


class Demand(CdrTimes, frozen=True):
    amount: Decimal | None = None
    display_name: str | None = None
    measure_unit: str | None = None
    min_demand: Decimal | None = None
    max_demand: Decimal | None = None
    measurement_period: str | None = None
    charge_period: str | None = None


class CdrPeriod(_Part, frozen=True):
    """A season of the general tariff, or a controlled load."""

    display_name: str | None = None
    start_date: str | None = None
    end_date: str | None = None
    time_zone: str | None = None
    daily_supply_charge: Decimal | None = None
    #: Its name before version 3 of the plan.
    daily_supply_charges: Decimal | None = None
    banded_daily_supply_charges: list[Step] | None = None
    single_rate: RateBlock | None = None
    time_of_use_rates: list[RateBlock] | None = None
    demand_charges: list[Demand] | None = None


class FeedIn(_Part, frozen=True):
    display_name: str | None = None
    description: str | None = None
    scheme: str | None = None
    single_tariff: RateBlock | None = None
    time_varying_tariffs: list[RateBlock] | RateBlock | None = None


class Extra(_Part, frozen=True):
    display_name: str | None = None


class Contract(_Part, frozen=True):
    tariff_period: list[CdrPeriod]
    pricing_model: str | None = None
    time_zone: str | None = None
    controlled_load: list[CdrPeriod] | None = None
    solar_feed_in_tariff: list[FeedIn] | None = None
    discounts: list[Extra] | None = None
    incentives: list[Extra] | None = None


class CdrPlan(_Part, frozen=True):
    electricity_contract: Contract
    plan_id: str | None = None
    display_name: str | None = None
