"""Turn a Consumer Data Right energy plan into a tariff, saying what could not be carried over."""

import re
from typing import Any

import msgspec

from wattshed.io.tariffs.cdr_schema import CdrPeriod, CdrPlan, CdrTimes, Contract, Demand, FeedIn, RateBlock
from wattshed_common.errors import InputError
from wattshed_common.messages.tariff import (
    Block,
    BlockPeriod,
    DailyCharge,
    DemandCharge,
    Rate,
    Tariff,
    Window,
)

_GST = 0.1
#: Market time: UTC+10 all year.
_AEST = "Etc/GMT-10"
_BLOCK_PERIODS: dict[str, BlockPeriod] = {"P1D": "day", "P1M": "month", "P3M": "quarter", "P1Y": "year"}
_DAY_NAMES = {"PUBLIC_HOLIDAYS": "holidays", "BUSINESS_DAYS": "workdays"}
_CLOCK = re.compile(r"(\d{1,2}):?(\d{2})(?::?\d{2})?")


def tariff_from_plan(document: dict[str, Any]) -> Tariff:
    data = document.get("data", document)
    if isinstance(data, dict) and "plans" in data:
        raise InputError("it is a list of plans, which holds no prices; fetch one plan by its planId")
    if isinstance(data, dict) and "electricityContract" not in data:
        raise InputError("it has no electricityContract, so it is not an electricity plan's detail")
    plan = msgspec.convert(data, CdrPlan, strict=False)
    tariff = _Reading(plan.electricity_contract).tariff(plan.plan_id or plan.display_name or "plan")
    # Decoding applies the limits on each field, which construction does not.
    return msgspec.json.decode(msgspec.json.encode(tariff), type=Tariff)


class _Reading:
    def __init__(self, contract: Contract) -> None:
        self.contract = contract
        self.notes: list[str] = []
        self.unpriced: list[str] = []

    def tariff(self, name: str) -> Tariff:
        contract = self.contract
        if contract.pricing_model == "QUOTA":
            raise InputError("quota plans are not supported")
        usage = [rate for period in contract.tariff_period for rate in self._rates(period, _season(period))]
        if not usage:
            raise InputError("the plan has no usage rates")
        demand = [
            charge
            for period in contract.tariff_period
            for given in period.demand_charges or ()
            if (charge := self._demand(given, period))
        ]
        controlled, controlled_daily = self._controlled_load()
        daily, feed_in = (*self._supply(), *controlled_daily), self._feed_in()
        for kind, extras in (("discounts", contract.discounts), ("incentives", contract.incentives)):
            if extras:
                names = ", ".join(extra.display_name or "unnamed" for extra in extras)
                self.notes.append(f"{kind} are not applied: {names}")
        return Tariff(
            name, tuple(usage), feed_in, controlled, daily, tuple(demand), _GST,
            unpriced=tuple(self.unpriced), notes=tuple(dict.fromkeys(self.notes)),
        )  # fmt: skip

    def _zone(self, period: CdrPeriod | None = None) -> str | None:
        named = (period.time_zone if period else None) or self.contract.time_zone
        return None if named == "LOCAL" else _AEST

    def _rates(self, period: CdrPeriod, dates: str | None) -> list[Rate]:
        timed = [
            self._rate(block, self._windows(block.time_of_use or [], dates, self._zone(period)))
            for block in period.time_of_use_rates or ()
            if block.time_of_use
        ]
        if len(timed) < len(period.time_of_use_rates or ()):
            self.notes.append(
                "a time-of-use rate has no times, so energy that no other rate covers is unpriced"
            )
        # A weekday's rate also matches a holiday that falls on it, so holiday windows go first.
        timed.sort(key=lambda rate: not any("holidays" in window.days for window in rate.when))
        if period.single_rate is None:
            return timed
        return [*timed, self._rate(period.single_rate, (Window(dates=dates),) if dates else ())]

    def _rate(self, block: RateBlock, when: tuple[Window, ...]) -> Rate:
        name = block.display_name or "anytime"
        if block.type and block.type.replace("_", " ").lower() not in name.replace("-", " ").lower():
            name = f"{name} ({block.type.replace('_', '-').lower()})"
        if not block.rates or any((step.measure_unit or "KWH") != "KWH" for step in block.rates):
            raise InputError(f"the rate {name!r} has no price per kWh")
        blocks, above_kwh = [], 0.0
        for step, following in zip(block.rates, block.rates[1:], strict=False):
            if not step.volume:
                raise InputError(f"the rate {name!r} has several prices but no volume between them")
            above_kwh += step.volume
            blocks.append(Block(above_kwh, float(following.unit_price)))
        if blocks and (block.period or "P1Y") not in _BLOCK_PERIODS:
            raise InputError(
                f"the rate {name!r} counts its blocks over {block.period}, which is not supported"
            )
        period = _BLOCK_PERIODS.get(block.period or "P1Y", "day")
        return Rate(float(block.rates[0].unit_price), name, when, tuple(blocks), period)

    def _windows(self, spans: list[CdrTimes], dates: str | None, zone: str | None) -> tuple[Window, ...]:
        windows = []
        for span in spans:
            days = [_DAY_NAMES.get(day.upper(), day.lower()) for day in span.days or ()]
            fields = {"times": [_times(span)], "days": days, "dates": dates, "zone": zone}
            windows.append(msgspec.convert(fields, Window))
        return tuple(windows)

    def _supply(self) -> list[DailyCharge]:
        charges: dict[str | None, DailyCharge] = {}
        for period in self.contract.tariff_period:
            per_day = (
                period.daily_supply_charges
                if period.daily_supply_charge is None
                else period.daily_supply_charge
            )
            has_rates = period.single_rate or period.time_of_use_rates
            if period.banded_daily_supply_charges:
                self.unpriced.append("a banded daily supply charge")
            elif per_day is not None and (has_rates or not charges):
                # A period that only adds a demand charge may repeat the supply charge.
                charges.setdefault(_season(period), DailyCharge(float(per_day), dates=_season(period)))
        if not charges and not self.unpriced:
            self.notes.append("the plan lists no daily supply charge")
        return list(charges.values())

    def _demand(self, given: Demand, period: CdrPeriod) -> DemandCharge | None:
        name, unit = given.display_name or "demand", given.measure_unit or "KW"
        fault = ""
        if (
            not given.start_time
            or not given.end_time
            or given.start_time == given.end_time
            or given.days == []
        ):
            fault = "has no usable window"
        elif given.amount is None or given.charge_period not in ("DAY", "MONTH"):
            fault = "has no amount for each day or month"
        elif given.measurement_period != "MONTH":
            fault = f"is measured over {given.measurement_period}, not a month"
        elif unit not in ("KW", "KVA") or given.min_demand or given.max_demand:
            fault = "is banded, or is not per kW"
        if fault or given.amount is None:
            self.unpriced.append(f"the demand charge {name!r} {fault}")
            return None
        if unit == "KVA":
            self.notes.append(
                f"the demand charge {name!r} is per kVA, and is billed at a power factor of one"
            )
        when = self._windows([given], _season(period), self._zone(period))
        return DemandCharge(
            float(given.amount), "day" if given.charge_period == "DAY" else "month", name, when
        )

    def _controlled_load(self) -> tuple[tuple[Rate, ...], list[DailyCharge]]:
        if not self.contract.controlled_load:
            return (), []
        load, *others = self.contract.controlled_load
        if others:
            self.notes.append(f"of several controlled loads, the first is used: {load.display_name}")
        blocks = [load.single_rate] if load.single_rate else load.time_of_use_rates or []
        per_day = next((block.daily_supply_charge for block in blocks if block.daily_supply_charge), None)
        daily = (
            [DailyCharge(float(per_day), "controlled load supply", controlled_only=True)] if per_day else []
        )
        rates = self._rates(load, None)
        if not rates and len(blocks) == 1:
            rates = [self._rate(blocks[0], ())]
        elif not rates:
            self.unpriced.append("the controlled load's rates have no times")
        return tuple(rates), daily

    def _feed_in(self) -> tuple[Rate, ...]:
        """Entries may be alternatives or parts of one schedule. The first to cover a time is used."""
        listed = self.contract.solar_feed_in_tariff or []
        entries = [entry for entry in listed if entry.scheme != "PREMIUM"]
        if len(entries) < len(listed):
            self.notes.append("a premium feed-in scheme, closed to new customers, is not applied")
        rates: list[Rate] = []
        for position, entry in enumerate(entries):
            rates += self._feed_in_rates(entry)
            if entry.scheme == "VARIABLE" or "wholesale" in (entry.description or "").lower():
                self.notes.append("the feed-in price varies with the market; the plan's listed price is used")
            if entry.single_tariff:
                if left := len(entries) - position - 1:
                    self.notes.append(
                        f"the feed-in {entry.display_name!r} is used, and not {left} listed after it"
                    )
                break
        if not entries:
            self.notes.append("the plan lists no feed-in tariff, so exports earn nothing")
            return (Rate(0.0, "no feed-in"),)
        return tuple(rates)

    def _feed_in_rates(self, entry: FeedIn) -> list[Rate]:
        if entry.single_tariff:
            return [self._rate(entry.single_tariff, ())]
        varying = entry.time_varying_tariffs or []
        return [
            self._rate(block, self._windows(block.time_variations, None, self._zone()))
            for block in (varying if isinstance(varying, list) else [varying])
            if block.time_variations
        ]


def _season(period: CdrPeriod) -> str | None:
    return f"{period.start_date} to {period.end_date}" if period.start_date and period.end_date else None


def _times(span: CdrTimes) -> str:
    first, end = _minute(span.start_time), _minute(span.end_time)
    # Some plans name a window's last minute (19:59), and others its end (20:00).
    if end % 5 == 4:
        end += 1
    if first % 1440 == end % 1440:
        first, end = 0, 1440
    return f"{first // 60:02}:{first % 60:02}-{end // 60:02}:{end % 60:02}"


def _minute(clock: str | None) -> int:
    match = _CLOCK.fullmatch(clock or "")
    if match is None:
        raise InputError(f"a window has the time {clock!r}; expected one such as 14:00")
    return int(match[1]) * 60 + int(match[2])
