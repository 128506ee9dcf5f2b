"""The names of ``models.hems``."""

NEW_NAMES = {
    "Controller": "wattshed_models.hems.Controller",
    "Household": "wattshed_models.hems.DemandSeries",
    "schedule_with_foresight": "wattshed_models.hems.schedule_with_foresight",
}
