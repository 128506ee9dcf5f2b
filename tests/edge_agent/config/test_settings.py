import re
import time
from pathlib import Path

import pytest

from wattshed_common.errors import InputError
from wattshed_edge.config.settings_file import read_settings
from wattshed_edge.factory import build_agent

MONITOR = '[[sites.home.monitors]]\ntype = "tasmota"\ntopic = "plug"\nrole = "other"\n'
TANK = '[sites.home.actuators.hot_water]\ntype = "shelly"\ntopic = "relay"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("spool = ", "not valid TOML"),
        ("spol = 'x'", "top level: Object contains unknown field `spol`"),
        ("[mqtt]\npassword = 'hunter2'", "mqtt: .* secrets go in the environment"),
        (
            MONITOR.replace("plug", "plug/#"),
            r"sites.home.monitors\[0\].topic: Expected a topic with no \+ or #",
        ),
        (MONITOR.replace("tasmota", "tasmoto"), r"monitors\[0\].type: .*tasmoto.*expected.* tasmota"),
        (MONITOR.replace("other", "pool"), r"monitors\[0\].role: .*pool.*expected.* hot_water"),
        (MONITOR.replace("tasmota", "json") + "power = 'w'", "power needs power_unit"),
        (TANK, "sites.home: actuators.hot_water needs a hot_water table"),
        (TANK + "index = 'one'", "sites.home.actuators.hot_water.index: Expected `int`"),
        ("[sites.home]\nzone = 'Sydney'", "sites.home: unknown time zone"),
        (
            "[sites.home.battery]\ncapacity_kwh = -1\npower_kw = 5",
            "sites.home.battery.capacity_kwh: Expected",
        ),
    ],
)
def test_a_mistake_names_the_file_the_key_and_what_was_expected(tmp_path, text, message):
    (tmp_path / "edge.toml").write_text(text)
    with pytest.raises(InputError, match=f"edge.toml: .*{message}") as refusal:
        read_settings(tmp_path / "edge.toml")
    assert "hunter2" not in str(refusal.value)


def test_a_file_from_notepad_reads_and_its_paths_start_from_its_folder(tmp_path):
    (tmp_path / "edge.toml").write_bytes(f'spool = "data"\n{MONITOR}'.replace("\n", "\r\n").encode("utf-16"))
    settings = read_settings(tmp_path / "edge.toml")
    assert (settings.spool, settings.sites["home"].monitors[0].topic) == (str(tmp_path / "data"), "plug")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MONITOR * 2, "two are named 'other'"),
        ("[sites.home]\nwattwatchers = 'D1'", "needs its API key"),
        ("[sites.home]", "nothing to read"),
    ],
)
def test_settings_that_cannot_work_are_refused_before_anything_starts(tmp_path, monkeypatch, text, message):
    monkeypatch.delenv("WATTSHED_WATTWATCHERS_KEY", raising=False)
    (tmp_path / "edge.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        build_agent(read_settings(tmp_path / "edge.toml"), tmp_path, time.time)


def test_every_example_in_the_manual_is_valid(tmp_path):
    pages = (Path(__file__).parents[3] / "docs").glob("edge*.md")
    examples = [text for page in pages for text in re.findall(r"```toml\n(.*?)```", page.read_text(), re.S)]
    assert len(examples) >= 4
    for text in examples:
        (tmp_path / "edge.toml").write_text(text)
        read_settings(tmp_path / "edge.toml")
