"""A short fault run on each service. ``python -m benchmarks.chaos`` injects every fault, with more seeds."""

import pytest

from evaluation.chaos import checks
from evaluation.chaos.run import run
from tests.support.needs import unavailable
from wattshed.demo.servers.process import ServerMissingError


@pytest.fixture(autouse=True)
def _logging_is_put_back(caplog):
    """A run silences the service's loggers, which later tests read. ``caplog`` restores the level."""
    caplog.set_level("CRITICAL", logger="wattshed_stream")


@pytest.mark.parametrize(
    ("service", "faults"),
    [
        ("kafka", ["kill_bridge", "kill_in_checkpoint", "kill_postgres", "kill_mosquitto", "garbled_link"]),
        ("embedded", ["kill_serve", "kill_edge", "bad_messages"]),
    ],
    ids=["kafka", "embedded"],
)
def test_nothing_is_lost(service, faults, tmp_path):
    try:
        summary = run(service, 1, tmp_path, faults)
    except ServerMissingError as error:
        unavailable(str(error))
    assert summary.startswith(f"{len(faults)} faults")


def test_the_checks_see_a_lost_a_changed_and_an_extra_row():
    wanted = {"intervals": [("a", 0, 0.5), ("a", 300, 0.5)]}
    assert checks.differences(wanted, wanted) == []
    for rows in ([("a", 0, 0.5)], [("a", 0, 0.5), ("a", 300, 0.6)], [*wanted["intervals"], ("b", 0, 0.1)]):
        assert checks.differences({"intervals": rows}, wanted)
