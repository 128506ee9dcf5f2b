"""Turn a retailer's Consumer Data Right (CDR) energy plan into a tariff.

What cannot be carried over is never dropped in silence. A charge that would change the bill goes in the
tariff's ``unpriced`` list, and bills under that tariff then show no total. A lesser assumption goes in its
``notes``.
"""

import re
from typing import Any

import msgspec

from wattshed.io.options import MARKET_ZONE
from wattshed.io.tariffs.cdr_schema import (
    CdrContract,
    CdrDemandCharge,
    CdrFeedIn,
    CdrPeriod,
    CdrPlan,
    CdrRate,
    CdrTimes,
)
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

#: Australia's goods and services tax, which a plan's prices exclude.
_GST = 0.1
#: A time of day, such as 14:00, 1400 or 14:00:00.
_TIME_OF_DAY = re.compile(r"(?P<hour>\d{1,2}):?(?P<minute>\d{2})(?::?\d{2})?")
_DAY_MINUTES = 24 * 60
#: The period over which a rate's steps are counted, if the plan names none. It is one year, as an ISO 8601
#: duration.
_DEFAULT_BLOCK_PERIOD = "P1Y"
_BLOCK_PERIODS: dict[str, BlockPeriod] = {"P1D": "day", "P1M": "month", "P3M": "quarter", "P1Y": "year"}
_DAY_NAMES = {"PUBLIC_HOLIDAYS": "holidays", "BUSINESS_DAYS": "workdays"}


def tariff_from_plan(document: dict[str, Any]) -> Tariff:
    """The tariff of one plan's detail, given as parsed JSON with or without its ``data`` envelope."""
    data = document.get("data", document)
    if isinstance(data, dict) and "plans" in data:
        raise InputError("it is a list of plans, which holds no prices; fetch one plan by its planId")
    if isinstance(data, dict) and "electricityContract" not in data:
        raise InputError("it has no electricityContract, so it is not an electricity plan's detail")
    plan = msgspec.convert(data, CdrPlan, strict=False)
    tariff = _ContractConverter(plan.electricity_contract).tariff(plan.plan_id or plan.display_name or "plan")
    # The tariff is encoded and decoded again, because only decoding checks the limits on each field.
    return msgspec.json.decode(msgspec.json.encode(tariff), type=Tariff)


class _ContractConverter:
    """A converter of one contract to a tariff, which also collects the notes and the unpriced charges."""

    def __init__(self, contract: CdrContract) -> None:
        self.contract = contract
        self.notes: list[str] = []
        self.unpriced: list[str] = []

    def tariff(self, name: str) -> Tariff:
        contract = self.contract
        if contract.pricing_model == "QUOTA":
            raise InputError("quota plans are not supported")
        usage = [
            rate
            for period in contract.tariff_period
            for rate in self._usage_rates(period, _season_dates(period))
        ]
        if not usage:
            raise InputError("the plan has no usage rates")
        demand = [
            charge
            for period in contract.tariff_period
            for charge_terms in period.demand_charges or ()
            if (charge := self._demand_charge(charge_terms, period))
        ]
        controlled, controlled_daily = self._controlled_load()
        daily = (*self._supply_charges(), *controlled_daily)
        feed_in = self._feed_in()
        for kind, extras in (("discounts", contract.discounts), ("incentives", contract.incentives)):
            if extras:
                names = ", ".join(extra.display_name or "unnamed" for extra in extras)
                self.notes.append(f"{kind} are not applied: {names}")
        return Tariff(
            name=name,
            usage=tuple(usage),
            feed_in=feed_in,
            controlled_load=controlled,
            daily=daily,
            demand=tuple(demand),
            tax_fraction=_GST,
            unpriced=tuple(self.unpriced),
            notes=tuple(dict.fromkeys(self.notes)),
        )

    def _zone(self, period: CdrPeriod | None = None) -> str | None:
        """The zone of the plan's times: market time, or None (the site's zone) if the plan says LOCAL."""
        named = (period.time_zone if period else None) or self.contract.time_zone
        return None if named == "LOCAL" else MARKET_ZONE

    def _usage_rates(self, period: CdrPeriod, dates: str | None) -> list[Rate]:
        """A period's rates in the order in which they are tried: time of use first, then any single rate."""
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

    def _rate(self, block: CdrRate, when: tuple[Window, ...]) -> Rate:
        name = block.display_name or "anytime"
        # Add the rate's type, such as OFF_PEAK, unless its name already says it.
        if block.type and block.type.replace("_", " ").lower() not in name.replace("-", " ").lower():
            name = f"{name} ({block.type.replace('_', '-').lower()})"
        if not block.rates or any((step.measure_unit or "KWH") != "KWH" for step in block.rates):
            raise InputError(f"the rate {name!r} has no price per kWh")
        # The plan gives each step's volume. A block gives the total above which the next price applies.
        blocks, above_kwh = [], 0.0
        for step, following in zip(block.rates, block.rates[1:], strict=False):
            if not step.volume:
                raise InputError(f"the rate {name!r} has several prices but no volume between them")
            above_kwh += step.volume
            blocks.append(Block(above_kwh, float(following.unit_price)))
        iso_period = block.period or _DEFAULT_BLOCK_PERIOD
        if blocks and iso_period not in _BLOCK_PERIODS:
            raise InputError(
                f"the rate {name!r} counts its blocks over {block.period}, which is not supported"
            )
        period = _BLOCK_PERIODS.get(iso_period, "day")
        return Rate(float(block.rates[0].unit_price), name, when, blocks=tuple(blocks), block_period=period)

    def _windows(self, spans: list[CdrTimes], dates: str | None, zone: str | None) -> tuple[Window, ...]:
        windows = []
        for span in spans:
            days = [_DAY_NAMES.get(day.upper(), day.lower()) for day in span.days or ()]
            fields = {"times": [_window_text(span)], "days": days, "dates": dates, "zone": zone}
            windows.append(msgspec.convert(fields, Window))
        return tuple(windows)

    def _supply_charges(self) -> list[DailyCharge]:
        charges: dict[str | None, DailyCharge] = {}
        for period in self.contract.tariff_period:
            per_day = period.daily_supply_charge
            if per_day is None:
                per_day = period.daily_supply_charges
            has_rates = period.single_rate or period.time_of_use_rates
            if period.banded_daily_supply_charges:
                self.unpriced.append("a banded daily supply charge")
            elif per_day is not None and (has_rates or not charges):
                # A period that only adds a demand charge may repeat the supply charge.
                charges.setdefault(
                    _season_dates(period), DailyCharge(float(per_day), dates=_season_dates(period))
                )
        if not charges and not self.unpriced:
            self.notes.append("the plan lists no daily supply charge")
        return list(charges.values())

    def _demand_charge(self, charge_terms: CdrDemandCharge, period: CdrPeriod) -> DemandCharge | None:
        """The charge, or None if it cannot be billed, in which case it is listed as unpriced."""
        name, unit = charge_terms.display_name or "demand", charge_terms.measure_unit or "KW"
        problem = ""
        if (
            not charge_terms.start_time
            or not charge_terms.end_time
            or charge_terms.start_time == charge_terms.end_time
            or charge_terms.days == []
        ):
            problem = "has no usable window"
        elif charge_terms.amount is None or charge_terms.charge_period not in ("DAY", "MONTH"):
            problem = "has no amount for each day or month"
        elif charge_terms.measurement_period != "MONTH":
            problem = f"is measured over {charge_terms.measurement_period}, not a month"
        elif unit not in ("KW", "KVA") or charge_terms.min_demand or charge_terms.max_demand:
            problem = "is banded, or is not per kW"
        if problem or charge_terms.amount is None:
            self.unpriced.append(f"the demand charge {name!r} {problem}")
            return None
        if unit == "KVA":
            self.notes.append(
                f"the demand charge {name!r} is per kVA, and is billed at a power factor of one"
            )
        when = self._windows([charge_terms], _season_dates(period), self._zone(period))
        is_daily = charge_terms.charge_period == "DAY"
        return DemandCharge(float(charge_terms.amount), "day" if is_daily else "month", name, when)

    def _controlled_load(self) -> tuple[tuple[Rate, ...], list[DailyCharge]]:
        """The rates of the plan's first controlled load, and its daily charge if it has one."""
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
        rates = self._usage_rates(load, None)
        if not rates and len(blocks) == 1:
            rates = [self._rate(blocks[0], ())]
        elif not rates:
            self.unpriced.append("the controlled load's rates have no times")
        return tuple(rates), daily

    def _feed_in(self) -> tuple[Rate, ...]:
        """The feed-in rates, of which the first to cover a time is used.

        A plan's entries may be alternatives, or parts of one schedule, and it does not say which.
        """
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
                # A single rate covers all times, so no later entry could apply.
                if left := len(entries) - position - 1:
                    self.notes.append(
                        f"the feed-in {entry.display_name!r} is used, and not {left} listed after it"
                    )
                break
        if not entries:
            self.notes.append("the plan lists no feed-in tariff, so exports earn nothing")
            return (Rate(0.0, "no feed-in"),)
        return tuple(rates)

    def _feed_in_rates(self, entry: CdrFeedIn) -> list[Rate]:
        if entry.single_tariff:
            return [self._rate(entry.single_tariff, ())]
        varying = entry.time_varying_tariffs or []
        return [
            self._rate(block, self._windows(block.time_variations, None, self._zone()))
            for block in (varying if isinstance(varying, list) else [varying])
            if block.time_variations
        ]


def _season_dates(period: CdrPeriod) -> str | None:
    return f"{period.start_date} to {period.end_date}" if period.start_date and period.end_date else None


def _window_text(span: CdrTimes) -> str:
    """A window as our tariffs write it, such as ``14:00-20:00``."""
    start, end = _minute_of_day(span.start_time), _minute_of_day(span.end_time)
    # Some plans name a window's last minute (19:59), and others its end (20:00).
    if end % 5 == 4:
        end += 1
    # A window that ends when it starts is the whole day.
    if start % _DAY_MINUTES == end % _DAY_MINUTES:
        start, end = 0, _DAY_MINUTES
    return f"{start // 60:02}:{start % 60:02}-{end // 60:02}:{end % 60:02}"


def _minute_of_day(clock: str | None) -> int:
    match = _TIME_OF_DAY.fullmatch(clock or "")
    if match is None:
        raise InputError(f"a window has the time {clock!r}; expected one such as 14:00")
    return int(match["hour"]) * 60 + int(match["minute"])
