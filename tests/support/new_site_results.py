"""Declare two new site results as a maintainer would, and follow them through the service.

The service reads the table of results as it is imported, so this runs in a process of its own:
``python -m tests.support.new_site_results STORE FOLDER``.
"""

import io
import json
import sys
import zipfile
from pathlib import Path

from wattshed_common.messages import site_results
from wattshed_common.messages.base import SiteResult
from wattshed_common.messages.site_results import ResultDeclaration


class BaseLoad(SiteResult, frozen=True, tag="base_load"):
    site: str
    start_s: int
    power_kw: float


class PeakDemand(SiteResult, frozen=True, tag="peak_demand"):
    site: str
    power_kw: float


def follow_results(location, folder):
    from tests.support.outputs import NOW_S, fleet_outputs
    from tests.support.web import api_client
    from wattshed_common.messages.sites import EraseSite
    from wattshed_common.messages.wire import decode_outputs, encode
    from wattshed_stream.kafka.topics import TOPIC_OF
    from wattshed_stream.store import Store
    from wattshed_stream.store.backup import back_up, restore
    from wattshed_stream.store.database import Database

    year_ago_s = NOW_S - 365 * 86_400
    results = [
        BaseLoad("home", year_ago_s, 0.1),
        BaseLoad("home", NOW_S, 0.2),
        BaseLoad("home", NOW_S, 0.3),
        PeakDemand("home", 4.0),
        PeakDemand("home", 5.0),
    ]
    assert decode_outputs(encode(results)) == results
    assert (TOPIC_OF[BaseLoad], TOPIC_OF[PeakDemand]) == ("profiles", "sites")

    with Store(location) as store, api_client(store, token="secret") as api:

        def base_loads_kw(**query):
            page = api.get("sites/home/base-load", params=query).json()
            return [item["power_kw"] for item in page["items"]]

        store.write(fleet_outputs(), 1)
        assert api.get("sites/home/base-load").status_code == 401
        assert api.get("sites/home/peak-demand").status_code == 401
        api.headers["Authorization"] = "Bearer secret"
        assert api.get("sites/nowhere/base-load").status_code == 404
        assert api.get("sites/home/peak-demand").json() is None

        store.write(results, 2)
        assert base_loads_kw() == [0.3, 0.1]
        assert base_loads_kw(end=NOW_S) == [0.1]
        peak = {"type": "peak_demand", "site": "home", "power_kw": 5.0}
        assert api.get("sites/home/peak-demand").json() == peak

        document = api.get("openapi.json").json()
        assert {"BaseLoad", "PeakDemand"} <= set(document["components"]["schemas"])
        assert document["paths"]["/api/v1/sites/{site}/base-load"]["get"]["operationId"] == "list_base_load"

        export = zipfile.ZipFile(io.BytesIO(api.get("sites/home/export.zip").content))
        assert peak in map(json.loads, export.read("messages.jsonl").splitlines())

        back_up(store.database, folder / "backup.gz")
        restore(Database(folder / "restored.sqlite3"), folder / "backup.gz")
        with Store(folder / "restored.sqlite3") as restored:
            assert restored.messages.history(BaseLoad, "home") == [results[0], results[2]]

        store.prune(NOW_S)
        assert base_loads_kw() == [0.3]
        assert store.messages.latest(PeakDemand, "home") == results[-1]

        store.write([EraseSite("home")], 3)
        assert store.messages.history(BaseLoad, "home") == []
        assert store.messages.latest(PeakDemand, "home") is None


if __name__ == "__main__":
    site_results.SITE_RESULTS += (
        ResultDeclaration(
            BaseLoad, url_name="base-load", time_field="start_s", keep="history", topic="profiles"
        ),
        ResultDeclaration(PeakDemand, url_name="peak-demand"),
    )
    follow_results(sys.argv[1], Path(sys.argv[2]))
