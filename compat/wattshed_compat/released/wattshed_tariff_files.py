"""The names of ``wattshed.tariff_files``."""

NEW_NAMES = {
    "load_tariff": "wattshed.io.tariffs.loading.load_tariff",
    "load_tariffs": "wattshed.io.tariffs.loading.load_tariffs",
}
