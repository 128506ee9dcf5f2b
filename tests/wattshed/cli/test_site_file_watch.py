import pytest

from wattshed.cli.live import site_file_watch
from wattshed.cli.live.site_file_watch import SiteFileWatch
from wattshed_common.errors import InputError
from wattshed_common.messages.readings import Interval
from wattshed_common.messages.sites import FeederSettings, SiteSettings
from wattshed_stream.store import Store


class WatchedRegistry:
    """A registry file under watch. Each method returns the settings that the watch submitted."""

    def __init__(self, path, store):
        self.path, self.store, self.submitted = path, store, []

    def start(self, text):
        self.path.write_text(text)
        self.watch = SiteFileWatch(self.path, self.store, self.submitted.extend)
        return self.poll()

    def poll(self):
        self.submitted.clear()
        self.watch.poll()
        self.store.write(self.submitted, 1)
        return self.submitted

    def edit(self, text):
        self.path.write_text(text)
        assert self.poll() == [], "a file that may be half saved is left for a moment"
        return self.poll()


@pytest.fixture
def registry(tmp_path):
    with Store(tmp_path / "store") as store:
        yield WatchedRegistry(tmp_path / "sites.toml", store)


def test_only_changes_are_logged_also_across_a_restart(registry):
    text = '[sites.a]\nname = "A"\n[sites.b]\n[feeders.f]\nimport_limit_kw = 50\n'
    assert registry.start(text) == [SiteSettings("a", "A"), SiteSettings("b"), FeederSettings("f", 50)]
    assert registry.start(text) == []
    assert registry.edit(text.replace('"A"', '"Renamed"')) == [SiteSettings("a", "Renamed")]


def test_a_site_taken_out_while_the_service_was_down_leaves_control(registry):
    registry.start("[sites.a]\ncontrol = true\n[sites.a.battery]\ncapacity_kwh = 10\npower_kw = 5\n")
    assert registry.start("[sites.b]\n") == [SiteSettings("b"), SiteSettings("a")]


def test_a_mistake_changes_nothing_and_its_correction_applies(registry):
    registry.start('[sites.a]\nname = "A"\n')
    with pytest.raises(InputError, match=r"sites\.toml"):
        registry.edit('[sites.a]\nnmae = "Another"\n')
    assert registry.submitted == []
    assert registry.edit('[sites.a]\nname = "B"\n\n') == [SiteSettings("a", "B")]


def test_an_unlisted_site_gets_the_defaults_once_it_sends_readings(registry, monkeypatch):
    monkeypatch.setattr(site_file_watch, "_NEW_SITES_EVERY_S", 0)
    registry.start('[defaults]\nzone = "Europe/London"\n')
    registry.store.write([Interval("new", 0, 300, ("grid",), ("grid",), (0.1,))], 1)
    assert registry.poll() == [SiteSettings("new", zone="Europe/London")]
    assert registry.poll() == []
