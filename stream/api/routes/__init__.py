"""One module for each subject, holding ``routes``."""

from stream.api.routes import alerts, exports, fleet, inputs, profiles, session, site_models, sites

ROUTE_SETS = [
    session.routes,
    fleet.routes,
    profiles.routes,
    sites.routes,
    site_models.routes,
    alerts.routes,
    inputs.routes,
    exports.routes,
]
