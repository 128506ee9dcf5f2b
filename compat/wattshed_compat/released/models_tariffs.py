"""The names that ``models.tariffs`` had in release 0.1.0, and where each is now."""

NEW_NAMES = {
    "BUILTIN_TARIFFS": "wattshed_models.tariffs.BUILTIN_TARIFFS",
    "BillItem": "wattshed_models.tariffs.BillItem",
    "MonthBill": "wattshed_models.tariffs.MonthBill",
    "PriceBook": "wattshed_models.tariffs.PriceBook",
    "bill_series": "wattshed_models.tariffs.bill_series",
    "builtin_tariff": "wattshed_models.tariffs.builtin_tariff",
    "tariff_of": "wattshed_models.tariffs.tariff_of",
}
