"""The parts of a Consumer Data Right (CDR) energy plan that carry prices.

The fields follow the Consumer Data Standards 1.36, where their names are in camel case.
"""

from decimal import Decimal

import msgspec


class _Part(msgspec.Struct, rename="camel", frozen=True):
    """The base of every part. Fields that are not declared here are ignored."""


class CdrPriceStep(_Part, frozen=True):
    """One price of a stepped rate. It applies to the next ``volume`` kWh, or if last to all the rest."""

    unit_price: Decimal
    volume: float | None = None
    measure_unit: str | None = None


class CdrTimes(_Part, frozen=True):
    """A window of the day, on some days of the week."""

    days: list[str] | None = None
    start_time: str | None = None
    end_time: str | None = None


class CdrRate(_Part, frozen=True):
    """A usage or feed-in rate. ``period`` is the ISO 8601 duration over which its steps are counted."""

    rates: list[CdrPriceStep]
    type: str | None = None
    display_name: str | None = None
    period: str | None = None
    daily_supply_charge: Decimal | None = None
    time_of_use: list[CdrTimes] | None = None
    time_variations: list[CdrTimes] | None = None


class CdrDemandCharge(CdrTimes, frozen=True):
    """A charge on the highest power within its window."""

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
    #: The name that ``daily_supply_charge`` had before version 3 of the plan's schema.
    daily_supply_charges: Decimal | None = None
    banded_daily_supply_charges: list[CdrPriceStep] | None = None
    single_rate: CdrRate | None = None
    time_of_use_rates: list[CdrRate] | None = None
    demand_charges: list[CdrDemandCharge] | None = None


class CdrFeedIn(_Part, frozen=True):
    """A feed-in tariff, with either one rate or rates that vary by time."""

    display_name: str | None = None
    description: str | None = None
    scheme: str | None = None
    single_tariff: CdrRate | None = None
    time_varying_tariffs: list[CdrRate] | CdrRate | None = None


class CdrOffer(_Part, frozen=True):
    """A discount or an incentive. Only its name is read, to tell the user that it is not applied."""

    display_name: str | None = None


class CdrContract(_Part, frozen=True):
    """All of a plan's electricity prices."""

    tariff_period: list[CdrPeriod]
    pricing_model: str | None = None
    time_zone: str | None = None
    controlled_load: list[CdrPeriod] | None = None
    solar_feed_in_tariff: list[CdrFeedIn] | None = None
    discounts: list[CdrOffer] | None = None
    incentives: list[CdrOffer] | None = None


class CdrPlan(_Part, frozen=True):
    """The ``data`` of a reply that gives one plan's detail."""

    electricity_contract: CdrContract
    plan_id: str | None = None
    display_name: str | None = None
