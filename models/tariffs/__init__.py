"""What energy costs: built-in tariffs, dynamic prices, and bills."""

from models.tariffs.billing import BillItem, MonthBill, bill_series
from models.tariffs.builtin import BUILTIN_TARIFFS, builtin_tariff, tariff_of
from models.tariffs.price_book import PriceBook

__all__ = [
    "BUILTIN_TARIFFS", "BillItem", "MonthBill", "PriceBook", "bill_series", "builtin_tariff", "tariff_of",
]  # fmt: skip
