"""Map each import path of release 0.1.0 to the module in ``released`` that now provides its names."""

#: Each old package, with those of its modules in which a released name was defined.
_MODULES_BY_PACKAGE = {
    "models": "context errors local_time series site_series state stations",
    "models.devices": "battery car device home inverter tank",
    "models.ev": "detector",
    "models.ev.study": "homes options run",
    "models.forecast": "forecaster groups",
    "models.hems": "controller foresight",
    "models.hems.planner": "battery car grid part program solar solve tank",
    "models.messages": (
        "base control devices dispatch ev feeds forecasts profiles readings sites status tariff wire"
    ),
    "models.tariffs": "billing builtin price_book",
    "models.weather": "batch online search",
    "stream.api": "access app limits",
    "stream.engine": "engine options snapshot",
    "stream.store": "actions alerts database feeds fleet intervals messages retention sites tokens",
    "wattshed.readers": "by_site options prices readings registry weather",
    "wattshed.tariff_files": "",
    "stream": "",
}


def _tables_by_old_module() -> dict[str, str]:
    tables = {}
    for package, modules in _MODULES_BY_PACKAGE.items():
        table = "wattshed_compat.released." + package.replace(".", "_")
        tables[package] = table
        for module in modules.split():
            tables[f"{package}.{module}"] = table
    return tables


TABLE_BY_OLD_MODULE = _tables_by_old_module()
