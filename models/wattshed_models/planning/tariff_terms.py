"""A tariff over a run of steps, in the planner's terms."""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.tariff import Rate, Tariff
from wattshed_models.core.local_time import DAY_S, LocalDay
from wattshed_models.core.state import Floats
from wattshed_models.planning import BlockTerm, DemandTerm, GridBound, GridPart
from wattshed_models.planning.grid import ranks
from wattshed_models.planning.part import CONNECTION_PENALTY
from wattshed_models.tariffs import PriceBook
from wattshed_models.tariffs.billing import DEMAND_STEP_S, charged_times
from wattshed_models.tariffs.windows import TariffClock, block_scale, finest_step_s, months_of

Direction = Literal["usage", "feed_in"]
#: The kWh already counted against a rate's blocks, in the period that holds a day.
UsedKwh = Callable[[Direction, int, Rate, LocalDay], float]
#: Stand-ins for planning where nothing better is known; never used in a bill.
_GUESS_PER_KWH: dict[Direction, float] = {"usage": 0.30, "feed_in": 0.05}


@dataclass(eq=False)
class TariffTerms:
    """Prices include tax. Each step is placed in a window, day and month by its start."""

    tariff: Tariff
    settings: SiteSettings
    edges_s: np.ndarray
    prices: PriceBook

    def __post_init__(self) -> None:
        self.clock = TariffClock(self.tariff, self.settings, self.edges_s[:-1])
        self.step_months = months_of(self.clock.days)[self.clock.day_index]
        #: What had to be guessed, in words.
        self.assumed: list[str] = []

    def grid_part(self, demand: Sequence[DemandTerm], used_kwh: UsedKwh = lambda *_: 0.0) -> GridPart:
        blocks: list[BlockTerm] = []
        buying = self._per_kwh("usage", self.tariff.usage, used_kwh, blocks)
        selling = self._per_kwh("feed_in", self.tariff.feed_in, used_kwh, blocks)
        return GridPart(buying, selling, demand, blocks, self._connection_limits())

    def demand_terms(self, whole_months: bool) -> Iterator[tuple[int, LocalDay, DemandTerm]]:
        """Each charge's position, first day and term, by month, with nothing yet incurred.

        ``whole_months``: the steps are part of a month that will be billed in full.
        """
        half_hours = (self.edges_s[:-1] - self.clock.days[0].start_s) // DEMAND_STEP_S
        for position, charge in enumerate(self.tariff.demand):
            inside = self.clock.within(charge.when)
            for month in range(self.step_months[0], self.step_months[-1] + 1):
                steps = np.flatnonzero(inside & (self.step_months == month))
                if not len(steps):
                    continue
                day_index = self.clock.day_index[steps]
                first_day, days = self.clock.days[day_index[0]], ranks(day_index)
                times = (
                    1
                    if charge.per == "month"
                    else charged_times(charge, self._billed_days(first_day, whole_months))
                )
                per_kw = charge.per_kw * times * (1 + self.tariff.tax_fraction)
                top_days = charge.top_days if whole_months else min(charge.top_days, int(days[-1]) + 1)
                yield (
                    position,
                    first_day,
                    DemandTerm(steps, ranks(half_hours[steps]), days, per_kw, top_days, charge.min_kw),
                )

    def _billed_days(self, day: LocalDay, whole_month: bool) -> list[LocalDay]:
        days = self.clock.days
        if whole_month:
            days = self.clock.calendar.days_between(day.start_s - 31 * DAY_S, day.start_s + 32 * DAY_S)
        return [
            other for other in days if (other.date.year, other.date.month) == (day.date.year, day.date.month)
        ]

    def _per_kwh(
        self, direction: Direction, rates: Sequence[Rate], used_kwh: UsedKwh, blocks: list[BlockTerm]
    ) -> Floats:
        index = self.clock.rate_index(rates)
        per_kwh = self._listed_per_kwh(direction, rates, index)
        tax = 1 + self.tariff.tax_fraction if direction == "usage" else 1.0
        for position, rate in enumerate(rates):
            if rate.blocks:
                for term in self._block_terms(
                    direction, position, rate, np.flatnonzero(index == position), used_kwh
                ):
                    if term.above_kwh <= 0:
                        per_kwh[term.steps] += term.surcharge_per_kwh * (-1 if term.is_export else 1)
                    elif term.surcharge_per_kwh > 0:
                        # A block that gets cheaper is not convex, and counts only once it is reached.
                        blocks.append(
                            dataclasses.replace(term, surcharge_per_kwh=term.surcharge_per_kwh * tax)
                        )
        is_unknown = np.isnan(per_kwh)
        if is_unknown.any():
            guess = _GUESS_PER_KWH[direction] if is_unknown.all() else float(np.nanmedian(per_kwh))
            per_kwh[is_unknown] = guess
            hours = np.diff(self.edges_s)[is_unknown].sum() / 3600
            self.assumed.append(
                f"{hours:.3g} hours have no {direction.replace('_', '-')} price; ${guess:.2f} is assumed"
            )
        return per_kwh * tax

    def _listed_per_kwh(self, direction: Direction, rates: Sequence[Rate], index: np.ndarray) -> Floats:
        """First-block prices, NaN where there is none. A step cut by a window has the mean."""
        listed = np.array([*(rate.per_kwh for rate in rates), np.nan])
        per_kwh = listed[index]
        fine_s = finest_step_s(self.tariff) if any(rate.when for rate in rates) else None
        if fine_s is not None and fine_s < np.diff(self.edges_s).max():
            fine_edges_s = np.union1d(
                self.edges_s, np.arange(self.clock.days[0].start_s, self.edges_s[-1], fine_s)
            )
            fine_edges_s = fine_edges_s[fine_edges_s >= self.edges_s[0]]
            fine = listed[TariffClock(self.tariff, self.settings, fine_edges_s[:-1]).rate_index(rates)]
            firsts = fine_edges_s.searchsorted(self.edges_s[:-1])
            per_kwh = np.add.reduceat(fine * np.diff(fine_edges_s), firsts) / np.diff(self.edges_s)
        factor = np.array([*(rate.dynamic_factor for rate in rates), 0.0])[index]
        if factor.any():
            per_kwh += np.where(factor != 0, factor * self._dynamic_per_kwh(int(direction == "feed_in")), 0.0)
        return per_kwh

    def _dynamic_per_kwh(self, row: int) -> Floats:
        feed = self.tariff.price_feed
        per_kwh = self.prices.mean_prices(feed, self.edges_s)[row]
        if np.isnan(per_kwh).any():
            yesterday = self.prices.mean_prices(feed, self.edges_s - DAY_S)[row]
            is_borrowed = np.isnan(per_kwh) & ~np.isnan(yesterday)
            per_kwh[is_borrowed] = yesterday[is_borrowed]
            note = "prices not yet published are taken from the day before"
            if is_borrowed.any() and note not in self.assumed:
                self.assumed.append(note)
        return per_kwh

    def _block_terms(
        self, direction: Direction, position: int, rate: Rate, steps: np.ndarray, used_kwh: UsedKwh
    ) -> Iterator[BlockTerm]:
        periods = (self.clock.day_index if rate.block_period == "day" else self.step_months)[steps]
        is_export = direction == "feed_in"
        for period in np.unique(periods):
            own = steps[periods == period]
            day = self.clock.days[self.clock.day_index[own[0]]]
            scale, used, per_kwh = (
                block_scale(rate.block_period, day.date),
                used_kwh(direction, position, rate, day),
                rate.per_kwh,
            )
            for block in rate.blocks:
                rise = block.per_kwh - per_kwh
                yield BlockTerm(own, is_export, block.above_kwh * scale - used, -rise if is_export else rise)
                per_kwh = block.per_kwh

    def _connection_limits(self) -> list[GridBound]:
        steps = np.arange(len(self.edges_s) - 1)
        limits = (
            (1.0, self.settings.import_limit_kw, "import"),
            (-1.0, self.settings.export_limit_kw, "export"),
        )
        return [
            GridBound(
                steps, sign, sign * limit_kw, CONNECTION_PENALTY, f"the {name} limit of {limit_kw:g} kW"
            )
            for sign, limit_kw, name in limits
            if limit_kw is not None
        ]
