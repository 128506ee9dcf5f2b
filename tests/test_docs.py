"""The manual's links, dotted names and worked example match the code."""

import pkgutil
import re
import sys
from pathlib import Path
from types import ModuleType

import pytest

from tests.support.homes import MONDAY_S, home_readings, only, run
from wattshed_stream.engine import stage_runner

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose_of(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def anchors_of(page):
    headings = re.findall(r"^#+ (.+)$", prose_of(page), flags=re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@every_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", prose_of(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors_of(target), f"{path}#{anchor}"


@every_page
def test_dotted_names_exist(page):
    for name in re.findall(r"`(wattshed_(?:common|models|stream|edge)\.[\w.]+)`", prose_of(page)):
        assert pkgutil.resolve_name(name) is not None


def test_the_example_stage_publishes_each_days_peak(monkeypatch):
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    message_code, _, stage_code = re.findall(r"```python\n(.*?)```", page, flags=re.DOTALL)
    messages, stage = ModuleType("example_messages"), ModuleType("example_stage")
    monkeypatch.setitem(sys.modules, "wattshed_common.messages.peak_demand", messages)
    exec(message_code, vars(messages))
    exec(stage_code, vars(stage))
    others = [each for each in stage_runner.STAGES if each.name != stage.PeakDemandStage.name]
    monkeypatch.setattr(stage_runner, "STAGES", [*others, stage.PeakDemandStage])

    readings = home_readings(2, car=True)
    peaks = only(messages.PeakDemand, run(readings))

    assert [peak.start_s for peak in peaks] == [MONDAY_S, MONDAY_S + 86_400]
    expected_kw = [2 * max(reading.kwh[0] for reading in day) for day in (readings[:48], readings[48:])]
    assert [peak.peak_kw for peak in peaks] == pytest.approx(expected_kw)
