"""The table of per-site results, from which the service stores and serves them.

To publish a new result, define a subclass of ``SiteResult`` and add one entry to ``SITE_RESULTS``::

    class BaseLoad(SiteResult, frozen=True, tag="base_load"):
        site: str
        start_s: int
        power_kw: float

    ResultDeclaration(BaseLoad, url_name="base-load", time_field="start_s", keep="history")

The message is then decoded, sent to its Kafka topic, stored, backed up, pruned, exported and erased
with its site, and served at ``/api/v1/sites/{site}/base-load``. No database migration is needed.
"""

import re
from dataclasses import KW_ONLY, dataclass
from typing import Literal

from wattshed_common.messages.base import SiteResult
from wattshed_common.messages.control import Plan
from wattshed_common.messages.dispatch import Flexibility
from wattshed_common.messages.ev import EvSession
from wattshed_common.messages.forecasts import Forecast, WeatherFit
from wattshed_common.messages.history import RebuildStatus
from wattshed_common.messages.status import SiteSummary

ResultTopic = Literal["sites", "profiles", "ev-sessions", "forecasts", "plans", "flexibility"]

_URL_NAME = re.compile(r"[a-z][a-z0-9-]*")


@dataclass(frozen=True)
class ResultDeclaration:
    """How one type of per-site result is published, stored and served."""

    message_type: type[SiteResult]
    _: KW_ONLY
    #: The last part of the route ``/api/v1/sites/{site}/NAME``. It is ``None`` for a result that a
    #: route in ``wattshed_stream.api.routes`` already serves as part of a larger answer.
    url_name: str | None
    #: Whether to store only each site's newest message, or a history of them.
    keep: Literal["latest", "history"] = "latest"
    #: The field that holds the result's time in Unix seconds. A history is sorted and pruned by it.
    time_field: str | None = None
    #: In a history, a message replaces the earlier one that has the same value in this field.
    #: The default is ``time_field``.
    id_field: str | None = None
    #: How long a history is kept: for the store's ``operations_days``, or for its ``readings_days``.
    retention: Literal["operations", "readings"] = "operations"
    #: The Kafka topic, without its prefix.
    topic: ResultTopic = "sites"

    def __post_init__(self) -> None:
        name = self.message_type.__name__
        for field in ("site", self.time_field, self.id_field):
            if field is not None and field not in self.message_type.__struct_fields__:
                raise ValueError(f"{name} has no field named {field!r}")
        if self.keep == "history" and self.time_field is None:
            raise ValueError(f"{name} needs a time_field, because its history is kept")
        if self.url_name is not None and not _URL_NAME.fullmatch(self.url_name):
            raise ValueError(f"{name} needs a url_name such as 'base-load', not {self.url_name!r}")


SITE_RESULTS: tuple[ResultDeclaration, ...] = (
    ResultDeclaration(SiteSummary, url_name=None),
    ResultDeclaration(RebuildStatus, url_name=None),
    ResultDeclaration(WeatherFit, url_name=None, topic="profiles"),
    ResultDeclaration(Forecast, url_name=None, time_field="issued_s", topic="forecasts"),
    ResultDeclaration(Plan, url_name=None, time_field="issued_s", topic="plans"),
    ResultDeclaration(Flexibility, url_name=None, time_field="issued_s", topic="flexibility"),
    ResultDeclaration(
        EvSession,
        url_name="ev-sessions",
        keep="history",
        time_field="start_s",
        id_field="id",
        retention="readings",
        topic="ev-sessions",
    ),
)
