import subprocess
import sys
from collections import Counter
from pathlib import Path
from typing import get_args

import pytest

from wattshed_common.messages.base import SiteResult
from wattshed_common.messages.forecasts import WeatherFit
from wattshed_common.messages.site_results import SITE_RESULTS, ResultDeclaration, ResultTopic
from wattshed_stream.api.routes import ROUTE_SETS
from wattshed_stream.kafka import topics


def test_one_declaration_has_a_new_result_stored_and_served(location, tmp_path):
    command = [sys.executable, "-m", "tests.support.new_site_results", str(location), str(tmp_path)]
    finished = subprocess.run(command, cwd=Path(__file__).parents[3], capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr


def test_every_type_of_site_result_is_declared():
    defined = {kind for kind in SiteResult.__subclasses__() if kind.__module__.startswith("wattshed")}
    assert defined == {declaration.message_type for declaration in SITE_RESULTS}


def test_a_result_can_name_only_topics_that_exist():
    assert set(get_args(ResultTopic)) | set(topics.TOPIC_OF.values()) <= set(topics.OUTPUTS)


def test_no_declared_result_takes_the_path_of_another_route():
    routes = [route for route_set in ROUTE_SETS for route in route_set.router.routes]
    uses = Counter((route.path, *route.methods) for route in routes)
    assert [route for route, count in uses.items() if count > 1] == []


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"url_name": "fit", "time_field": "at_s"}, "no field named 'at_s'"),
        ({"url_name": "fit", "keep": "history"}, "needs a time_field"),
        ({"url_name": "a/b"}, "needs a url_name"),
    ],
)
def test_a_mistaken_declaration_is_refused(options, cause):
    with pytest.raises(ValueError, match=cause):
        ResultDeclaration(WeatherFit, **options)
