"""The names of ``wattshed.tariff_files``."""

NEW_NAMES = {
    "load_tariff": "wattshed.io.tariffs.load_tariff",
    "load_tariffs": "wattshed.io.tariffs.load_tariffs",
}
