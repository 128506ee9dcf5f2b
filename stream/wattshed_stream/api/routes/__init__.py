"""The API's routes, with one module for each subject."""

from wattshed_stream.api.routes import (
    activity,
    alerts,
    bills,
    dead_letters,
    dispatch,
    exports,
    fleet,
    inputs,
    profiles,
    session,
    settings,
    site_history,
    site_models,
    site_results,
    sites,
)

ROUTE_SETS = [
    session.routes,
    fleet.routes,
    activity.routes,
    profiles.routes,
    sites.routes,
    site_history.routes,
    dead_letters.routes,
    site_results.routes,
    site_models.routes,
    bills.routes,
    alerts.routes,
    dispatch.routes,
    inputs.routes,
    settings.routes,
    exports.routes,
]
