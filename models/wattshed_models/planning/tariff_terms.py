"""Translate a tariff, over a run of steps, into the prices and terms that a planner uses."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.tariff import Rate, Tariff
from wattshed_models.core.local_time import DAY_S, LocalDay
from wattshed_models.core.state import Floats
from wattshed_models.planning.formulation import CONNECTION_PENALTY
from wattshed_models.planning.grid_terms import (
    CEILING,
    FLOOR,
    BlockTerm,
    DemandTerm,
    GridBound,
    GridTerms,
    dense_ranks,
)
from wattshed_models.tariffs import PriceBook
from wattshed_models.tariffs.billing import DEMAND_STEP_S, times_charged_in_month
from wattshed_models.tariffs.windows import TariffClock, block_scale, finest_step_s, months_of

FlowDirection = Literal["usage", "feed_in"]
#: Given a direction, a rate's index in the tariff, the rate and a day, it returns the kWh that are already
#: counted against the rate's blocks in the period that holds the day.
BlockUsage = Callable[[FlowDirection, int, Rate, LocalDay], float]

#: Round figures to plan by when no price at all is known. They are never used in a bill.
_FALLBACK_PER_KWH: dict[FlowDirection, float] = {"usage": 0.30, "feed_in": 0.05}


class MonthlyDemand(NamedTuple):
    """One of a tariff's demand charges, in one month."""

    #: Its index in ``Tariff.demand``.
    charge_index: int
    #: The first day that has a step to which it applies.
    first_day: LocalDay
    term: DemandTerm


@dataclass(eq=False)
class TariffTerms:
    """A tariff over the steps between ``edges_s``, with tax included.

    Each step is placed in a time window, a day and a month by its start.
    """

    tariff: Tariff
    settings: SiteSettings
    edges_s: np.ndarray
    prices: PriceBook

    def __post_init__(self) -> None:
        self.clock = TariffClock(self.tariff, self.settings, self.edges_s[:-1])
        self.step_months = months_of(self.clock.days)[self.clock.day_index]
        #: What ``grid_terms`` had to assume, in words.
        self.assumed: list[str] = []

    def grid_terms(
        self, demand: Sequence[DemandTerm] = (), block_usage: BlockUsage = lambda *_: 0.0
    ) -> GridTerms:
        """The tariff's prices and blocks and the site's connection limits, with these demand terms."""
        import_per_kwh, import_blocks = self._prices_and_blocks("usage", self.tariff.usage, block_usage)
        export_per_kwh, export_blocks = self._prices_and_blocks("feed_in", self.tariff.feed_in, block_usage)
        return GridTerms(
            import_per_kwh=import_per_kwh,
            export_per_kwh=export_per_kwh,
            demand=demand,
            blocks=import_blocks + export_blocks,
            bounds=self._connection_limits(),
        )

    def demand_terms(self, whole_months: bool) -> Iterator[MonthlyDemand]:
        """Each demand charge in each month of the steps, with no peak yet incurred.

        ``whole_months`` says that each month will be billed in full, and not only for the steps' days.
        """
        intervals = (self.edges_s[:-1] - self.clock.days[0].start_s) // DEMAND_STEP_S
        for charge_index, charge in enumerate(self.tariff.demand):
            is_in_window = self.clock.within(charge.when)
            for month in range(self.step_months[0], self.step_months[-1] + 1):
                steps = np.flatnonzero(is_in_window & (self.step_months == month))
                if not len(steps):
                    continue
                day_index = self.clock.day_index[steps]
                first_day = self.clock.days[day_index[0]]
                days = dense_ranks(day_index)
                if charge.per == "month":
                    times_charged = 1
                else:
                    times_charged = times_charged_in_month(charge, self._billed_days(first_day, whole_months))
                term = DemandTerm(
                    steps=steps,
                    intervals=dense_ranks(intervals[steps]),
                    days=days,
                    per_kw=charge.per_kw * times_charged * (1 + self.tariff.tax_fraction),
                    top_days=charge.top_days if whole_months else min(charge.top_days, int(days[-1]) + 1),
                    floor_kw=charge.min_kw,
                )
                yield MonthlyDemand(charge_index, first_day, term)

    def _billed_days(self, day: LocalDay, whole_month: bool) -> list[LocalDay]:
        """The days of this day's month that will be billed."""
        days = self.clock.days
        if whole_month:
            days = self.clock.calendar.days_between(day.start_s - 31 * DAY_S, day.start_s + 32 * DAY_S)
        month = (day.date.year, day.date.month)
        return [other for other in days if (other.date.year, other.date.month) == month]

    def _prices_and_blocks(
        self, direction: FlowDirection, rates: Sequence[Rate], block_usage: BlockUsage
    ) -> tuple[Floats, list[BlockTerm]]:
        """Each step's price in the block that has been reached, and the dearer blocks still ahead."""
        rate_of_step = self.clock.rate_index(rates)
        per_kwh = self._first_block_per_kwh(direction, rates, rate_of_step)
        tax_factor = 1 + self.tariff.tax_fraction if direction == "usage" else 1.0
        blocks_ahead = []
        for rate_index, rate in enumerate(rates):
            if not rate.blocks:
                continue
            steps = np.flatnonzero(rate_of_step == rate_index)
            for block in self._block_terms(direction, rate_index, rate, steps, block_usage):
                is_reached = block.above_kwh <= 0
                if is_reached:
                    per_kwh[block.steps] += block.surcharge_per_kwh * (-1 if block.is_export else 1)
                elif block.surcharge_per_kwh > 0:
                    # Only dearer blocks are planned for. A cheaper block would make the cost non-convex,
                    # which a linear programme cannot model, so it is ignored until it is reached.
                    blocks_ahead.append(
                        replace(block, surcharge_per_kwh=block.surcharge_per_kwh * tax_factor)
                    )
        self._fill_unknown_prices(direction, per_kwh)
        return per_kwh * tax_factor, blocks_ahead

    def _fill_unknown_prices(self, direction: FlowDirection, per_kwh: Floats) -> None:
        """Replace NaN, in place, with the median of the known prices."""
        is_unknown = np.isnan(per_kwh)
        if not is_unknown.any():
            return
        assumed_per_kwh = _FALLBACK_PER_KWH[direction] if is_unknown.all() else float(np.nanmedian(per_kwh))
        per_kwh[is_unknown] = assumed_per_kwh
        hours = np.diff(self.edges_s)[is_unknown].sum() / 3600
        name = direction.replace("_", "-")
        self.assumed.append(f"{hours:.3g} hours have no {name} price; ${assumed_per_kwh:.2f} is assumed")

    def _first_block_per_kwh(
        self, direction: FlowDirection, rates: Sequence[Rate], rate_of_step: np.ndarray
    ) -> Floats:
        """Each step's price before any block is reached, or NaN where there is none."""
        # A step with no rate has the index -1, which picks the last entry of these arrays.
        per_kwh_by_rate = np.array([*(rate.per_kwh for rate in rates), np.nan])
        factor_by_rate = np.array([*(rate.dynamic_factor for rate in rates), 0.0])

        per_kwh = per_kwh_by_rate[rate_of_step]
        window_step_s = finest_step_s(self.tariff) if any(rate.when for rate in rates) else None
        if window_step_s is not None and window_step_s < np.diff(self.edges_s).max():
            per_kwh = self._time_weighted_per_kwh(rates, per_kwh_by_rate, window_step_s)
        factor = factor_by_rate[rate_of_step]
        if factor.any():
            per_kwh += np.where(factor != 0, factor * self._dynamic_per_kwh(direction), 0.0)
        return per_kwh

    def _time_weighted_per_kwh(self, rates: Sequence[Rate], per_kwh_by_rate: Floats, fine_s: int) -> Floats:
        """Each step's mean price, for a tariff whose windows can change within a step."""
        window_edges_s = np.arange(self.clock.days[0].start_s, self.edges_s[-1], fine_s)
        fine_edges_s = np.union1d(self.edges_s, window_edges_s)
        fine_edges_s = fine_edges_s[fine_edges_s >= self.edges_s[0]]
        fine_clock = TariffClock(self.tariff, self.settings, fine_edges_s[:-1])
        fine_per_kwh = per_kwh_by_rate[fine_clock.rate_index(rates)]
        first_of_step = fine_edges_s.searchsorted(self.edges_s[:-1])
        return np.add.reduceat(fine_per_kwh * np.diff(fine_edges_s), first_of_step) / np.diff(self.edges_s)

    def _dynamic_per_kwh(self, direction: FlowDirection) -> Floats:
        """The price feed's mean over each step. Prices not yet published are those of the day before."""
        feed = self.tariff.price_feed
        row = 0 if direction == "usage" else 1
        per_kwh = self.prices.mean_prices(feed, self.edges_s)[row]
        if np.isnan(per_kwh).any():
            yesterday_per_kwh = self.prices.mean_prices(feed, self.edges_s - DAY_S)[row]
            is_borrowed = np.isnan(per_kwh) & ~np.isnan(yesterday_per_kwh)
            per_kwh[is_borrowed] = yesterday_per_kwh[is_borrowed]
            note = "prices not yet published are taken from the day before"
            if is_borrowed.any() and note not in self.assumed:
                self.assumed.append(note)
        return per_kwh

    def _block_terms(
        self,
        direction: FlowDirection,
        rate_index: int,
        rate: Rate,
        steps: np.ndarray,
        block_usage: BlockUsage,
    ) -> Iterator[BlockTerm]:
        """A term for each of a rate's blocks, in each day or month of the rate's steps."""
        period_of_step = self.clock.day_index if rate.block_period == "day" else self.step_months
        periods = period_of_step[steps]
        is_export = direction == "feed_in"
        for period in np.unique(periods):
            period_steps = steps[periods == period]
            day = self.clock.days[self.clock.day_index[period_steps[0]]]
            scale = block_scale(rate.block_period, day.date)
            used_kwh = block_usage(direction, rate_index, rate, day)
            previous_per_kwh = rate.per_kwh
            for block in rate.blocks:
                rise_per_kwh = block.per_kwh - previous_per_kwh
                yield BlockTerm(
                    steps=period_steps,
                    is_export=is_export,
                    above_kwh=block.above_kwh * scale - used_kwh,
                    surcharge_per_kwh=-rise_per_kwh if is_export else rise_per_kwh,
                )
                previous_per_kwh = block.per_kwh

    def _connection_limits(self) -> list[GridBound]:
        steps = np.arange(len(self.edges_s) - 1)
        limits = (
            ("import", CEILING, self.settings.import_limit_kw),
            ("export", FLOOR, self.settings.export_limit_kw),
        )
        return [
            GridBound(
                steps=steps,
                sign=sign,
                level_kw=sign * limit_kw,
                penalty_per_kwh=CONNECTION_PENALTY,
                label=f"the {name} limit of {limit_kw:g} kW",
            )
            for name, sign, limit_kw in limits
            if limit_kw is not None
        ]
