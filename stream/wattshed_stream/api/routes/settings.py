"""Routes that change the settings of sites and feeders."""

from typing import Any

from wattshed_common.messages.sites import FeederSettings, SiteSettings
from wattshed_models.core.local_time import calendar_of
from wattshed_models.tariffs import tariff_of
from wattshed_stream.api.access import Operator
from wattshed_stream.api.parameters import FeederId, SiteId
from wattshed_stream.api.routing import RouteSet
from wattshed_stream.api.service import ServiceDependency
from wattshed_stream.api.submitting import Accepted, convert_with_id, submit

routes = RouteSet("inputs")


@routes.put("/sites/{site}", status=202, takes=SiteSettings)
def put_site(site: SiteId, body: dict[str, Any], caller: Operator, service: ServiceDependency) -> Accepted:
    """Replace the whole of a site's settings. `site` may be left out of the body."""
    settings = convert_with_id(message_type=SiteSettings, body=body, field="site", name=site)
    # The next two calls only validate. They raise if the tariff's name or the holiday region is unknown.
    tariff_of(settings)
    calendar_of(settings).day_at(service.now_s())
    accepted = submit(service, [settings])
    service.record(caller.name, "put_site", "control on" if settings.control else "control off", site)
    return accepted


@routes.put("/feeders/{feeder}", status=202, takes=FeederSettings)
def put_feeder(
    feeder: FeederId, body: dict[str, Any], caller: Operator, service: ServiceDependency
) -> Accepted:
    """Replace a feeder's limits. `feeder` may be left out of the body."""
    accepted = submit(
        service, [convert_with_id(message_type=FeederSettings, body=body, field="feeder", name=feeder)]
    )
    service.record(caller.name, "put_feeder", feeder)
    return accepted
