"""A bill and its items. Amounts are in dollars owed by the customer."""

import datetime as dt
import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from wattshed_models.tariffs.periods import DaySpan

Category = Literal["supply", "usage", "controlled_load", "demand", "feed_in", "tax", "discount", "fees"]
_NOT_PRICED = "not priced: "


class BillItem(NamedTuple):
    """One line of a bill."""

    category: Category
    name: str
    quantity: float
    unit: str
    #: Dollars owed, so feed-in is normally negative. ``None`` if the item could not be priced.
    amount: float | None


@dataclass
class MonthBill:
    """One site's bill for one billing period, which by default is a local calendar month."""

    #: The year and month in which the period starts, such as ``2024-07``.
    month: str
    #: The number of the period's days that lie between the site's first reading and its last.
    days: int
    #: The share of that time that has a reading. Energy in the gaps is not in the bill.
    measured_fraction: float
    import_kwh: float
    export_kwh: float
    #: The highest half hour of import, at any time of day.
    peak_kw: float
    items: list[BillItem] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    #: The first and last of the days that are billed.
    first_day: dt.date | None = None
    last_day: dt.date | None = None

    @property
    def billed_days(self) -> DaySpan:
        first_day = self.first_day or dt.date.fromisoformat(f"{self.month}-01")
        return DaySpan(first_day, first_day + dt.timedelta(days=self.days))

    def add_unpriced(
        self,
        category: Category,
        reason: str,
        *,
        unit: str,
        name: str = "unpriced",
        quantity: float = math.nan,
    ) -> None:
        """Add an item with no amount, and a note that says why. ``total`` is then ``None``."""
        self.items.append(BillItem(category, name, quantity, unit=unit, amount=None))
        self.add_note(_NOT_PRICED + reason)
        # The reasons for having no total come before the other notes.
        self.notes.sort(key=lambda note: not note.startswith(_NOT_PRICED))

    def add_note(self, note: str) -> None:
        """Add a note, unless the bill already has it."""
        if note not in self.notes:
            self.notes.append(note)

    def amount(self, category: Category) -> float | None:
        """The sum of one category's items, or ``None`` if one of them could not be priced."""
        amounts = [item.amount for item in self.items if item.category == category]
        return None if None in amounts else math.fsum(amount or 0.0 for amount in amounts)

    @property
    def priced_total(self) -> float:
        """The sum of the items that could be priced."""
        return math.fsum(item.amount or 0.0 for item in self.items)

    @property
    def total(self) -> float | None:
        """The sum of all items, or ``None`` if one could not be priced. ``notes`` then says why."""
        return None if any(item.amount is None for item in self.items) else self.priced_total
