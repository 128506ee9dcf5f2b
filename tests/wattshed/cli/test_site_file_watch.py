import pytest

from wattshed.cli.live import site_file_watch
from wattshed.cli.live.site_file_watch import SiteFileWatch
from wattshed_common.errors import InputError
from wattshed_common.messages.readings import Interval
from wattshed_common.messages.sites import FeederSettings, SiteSettings
from wattshed_stream.store import Store


class Rig:
    def __init__(self, path, store):
        self.path, self.store, self.logged = path, store, []

    def start(self, text):
        self.path.write_text(text)
        self.watch = SiteFileWatch(self.path, self.store, self.logged.extend)
        return self.poll()

    def poll(self):
        self.logged.clear()
        self.watch.poll()
        self.store.write(self.logged, 1)
        return self.logged

    def edit(self, text):
        self.path.write_text(text)
        assert self.poll() == [], "a file that may be half saved is left for a moment"
        return self.poll()


@pytest.fixture
def rig(tmp_path):
    with Store(tmp_path / "store") as store:
        yield Rig(tmp_path / "sites.toml", store)


def test_only_changes_are_logged_also_across_a_restart(rig):
    text = '[sites.a]\nname = "A"\n[sites.b]\n[feeders.f]\nimport_limit_kw = 50\n'
    assert rig.start(text) == [SiteSettings("a", "A"), SiteSettings("b"), FeederSettings("f", 50)]
    assert rig.start(text) == []
    assert rig.edit(text.replace('"A"', '"Renamed"')) == [SiteSettings("a", "Renamed")]


def test_a_site_taken_out_while_the_service_was_down_leaves_control(rig):
    rig.start("[sites.a]\ncontrol = true\n[sites.a.battery]\ncapacity_kwh = 10\npower_kw = 5\n")
    assert rig.start("[sites.b]\n") == [SiteSettings("b"), SiteSettings("a")]


def test_a_mistake_changes_nothing_and_its_correction_applies(rig):
    rig.start('[sites.a]\nname = "A"\n')
    with pytest.raises(InputError, match=r"sites\.toml"):
        rig.edit('[sites.a]\nnmae = "Another"\n')
    assert rig.logged == []
    assert rig.edit('[sites.a]\nname = "B"\n\n') == [SiteSettings("a", "B")]


def test_an_unlisted_site_gets_the_defaults_once_it_is_heard_from(rig, monkeypatch):
    monkeypatch.setattr(site_file_watch, "_NEW_SITES_EVERY_S", 0)
    rig.start('[defaults]\nzone = "Europe/London"\n')
    rig.store.write([Interval("new", 0, 300, ("grid",), ("grid",), (0.1,))], 1)
    assert rig.poll() == [SiteSettings("new", zone="Europe/London")]
    assert rig.poll() == []
