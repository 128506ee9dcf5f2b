"""``State``, and the types that a program needs in order to call the released models."""

NEW_NAMES = {
    "State": "wattshed_models.core.state.State",
    "Floats": "wattshed_models.core.state.Floats",
    "save": "wattshed_models.core.state.save",
    "restore": "wattshed_models.core.state.restore",
    "Frame": "wattshed_models.core.series.SiteInterval",
    "Day": "wattshed_models.core.series.Day",
    "SiteContext": "wattshed_models.core.context.SiteContext",
    "SiteSeries": "wattshed_models.core.site_series.SiteSeries",
    "Calendar": "wattshed_models.core.local_time.Calendar",
    "LocalDay": "wattshed_models.core.local_time.LocalDay",
    "calendar_of": "wattshed_models.core.local_time.calendar_of",
    "Station": "wattshed_models.core.stations.Station",
    "Stations": "wattshed_models.core.stations.Stations",
    "WattshedError": "wattshed_common.errors.WattshedError",
    "InputError": "wattshed_common.errors.InputError",
    "FormatVersionError": "wattshed_common.errors.FormatVersionError",
}
