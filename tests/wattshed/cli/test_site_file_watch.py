"""A registry file is watched in front of a real engine and store."""

import os

import pytest

import wattshed
from tests.support.settings_service import SettingsService, hourly_readings, local_s
from tests.support.web import api_client
from wattshed.cli.live import site_file_watch
from wattshed.cli.live.site_file_watch import SiteFileWatch
from wattshed_common.errors import InputError
from wattshed_common.messages.sites import FeederSettings
from wattshed_common.messages.status import AlertReport
from wattshed_stream.store import Store
from wattshed_stream.store.queries.alerts import AlertSearch

NOW_S = local_s("2024-07-10T14:00")
PLAN = "usage = [{ per_kwh = 0.2 }]"


class WatchedRegistry(SettingsService):
    def __init__(self, path, store):
        super().__init__(store, NOW_S)
        self.path = path

    def start(self, text=None):
        """Returns the number of inputs that the watch submitted."""
        if text is not None:
            self.path.write_text(text)
        self.restart()
        self.submitted.clear()
        self.watch = SiteFileWatch(self.path, self.store, self.submit, lambda: self.now_s)
        self.watch.poll()
        return len(self.submitted)

    def edit(self, text, name=None):
        """Save a file a day later."""
        self.move_to(self.now_s + 86_400)
        self.submitted.clear()
        path = self.path.with_name(name or self.path.name)
        path.write_text(text)
        os.utime(path, (self.now_s, self.now_s))
        self.watch.poll()
        edits = [message for message in self.submitted if not isinstance(message, AlertReport)]
        assert edits == [], "a file that may be half saved is left for a moment"
        self.watch.poll()
        return len(self.submitted)

    def settings(self, site):
        return self.store.sites.settings(site)

    def values(self, key, *days, site="a"):
        history = self.store.sites.settings_history(site)
        found = [getattr(history.at(local_s(f"2024-{day}")), key) for day in days]
        return [getattr(value, "name", value) for value in found]

    def alerts(self):
        found = self.store.alerts.search(AlertSearch("open", kind="bad_registry")).items
        return {alert.site or alert.subject: alert.cause for alert in found}


@pytest.fixture
def registry(tmp_path):
    with Store(tmp_path / "store") as store:
        yield WatchedRegistry(tmp_path / "sites.toml", store)


def dated(day, keys):
    return f"[[sites.a.changes]]\nfrom = 2024-{day}\n{keys}\n"


def test_only_changes_are_submitted_and_logged_also_across_a_restart(registry):
    text = '[feeders.f]\nimport_limit_kw = 50\n[sites.b]\n[sites.a]\nname = "A"\n'
    text += dated("06-01", 'group = "g"') + dated("09-01", "control = true")
    assert registry.start(text) == 3
    assert registry.start(text) == 0
    assert registry.edit(text.replace('"A"', '"Renamed"')) == 1
    entry = registry.store.settings_log.search("a", None, (0, 2**40), limit=1).items[0]
    (field,) = entry.fields
    assert (entry.actor, entry.at_s) == ("registry sites.toml", registry.now_s)
    assert (field.field, field.before, field.after) == ("name", "A", "Renamed")


@pytest.mark.parametrize(
    ("day", "expected"),
    [("06-05", [0.2, 0.2, 0.4]), ("05-25", [0.4, 0.4, 0.4]), (None, [0.2, 0.2, 0.2])],
)
def test_a_change_that_is_moved_or_removed_keeps_the_prices_that_its_files_had(registry, day, expected):
    def text(day):
        return '[sites.a]\ntariff = "old.toml"\n' + (dated(day, 'tariff = "new.toml"') if day else "")

    registry.path.with_name("old.toml").write_text(PLAN)
    registry.path.with_name("new.toml").write_text(PLAN.replace("0.2", "0.4"))
    registry.start(text("06-01"))
    registry.edit(PLAN.replace("0.2", "0.3"), "old.toml")
    registry.edit(PLAN.replace("0.2", "0.5"), "new.toml")
    registry.edit(text(day))
    history = registry.store.sites.settings_history("a")
    times_s = [*(local_s(f"2024-{day}") for day in ("05-28", "06-03", "06-20")), registry.now_s]
    prices = [history.at(time_s).tariff.usage[0].per_kwh for time_s in times_s]
    assert prices == [*expected, 0.5 if day else 0.3]
    assert registry.start() == 0


def test_a_site_taken_out_while_the_service_was_down_leaves_control_and_keeps_its_past(registry):
    past, future = dated("06-01", 'tariff = "tou"'), dated("09-01", 'group = "g"')
    registry.start('[sites.a]\ncontrol = true\ntariff = "flat"\n' + past + future)
    registry.start("[sites.b]\n")
    assert not registry.settings("a").control
    assert registry.values("tariff", "05-01", "06-01", "08-01") == ["flat", "tou", None]
    assert registry.values("group", "10-01") == ["default"]


def test_an_unlisted_site_gets_the_defaults_for_its_past_unless_it_has_its_own(registry, monkeypatch):
    monkeypatch.setattr(site_file_watch, "_NEW_SITES_EVERY_S", 0)
    registry.start('[defaults]\ntariff = "flat"\n[[defaults.changes]]\nfrom = 2024-06-01\ntariff = "tou"')
    for site in "ab":
        registry.submit(hourly_readings(NOW_S - 3600, NOW_S, site=site))
    registry.held = []
    with api_client(registry.store, submit=registry.submit) as api:
        api.put("sites/b", json={"tariff": "toud"})
    registry.watch.poll()
    registry.catch_up()
    assert registry.values("tariff", "05-01", "06-01") == ["flat", "tou"]
    assert registry.values("tariff", "05-01", "08-01", site="b") == ["toud", "toud"]


def test_a_dated_entry_is_added_corrected_moved_taken_back_and_tidied_away(registry):
    base, days = '[sites.a]\ntariff = "flat"\n', ("04-15", "05-15", "06-15")
    registry.start(base)
    for text, expected in [
        (base + dated("05-01", 'tariff = "tou"'), ["flat", "tou", "tou"]),
        (base + dated("05-01", 'tariff = "toud"'), ["flat", "toud", "toud"]),
        (base + dated("06-01", 'tariff = "toud"'), ["flat", "flat", "toud"]),
        (base, ["flat", "flat", "flat"]),
        (
            base + dated("05-01", 'tariff = "tou"') + dated("06-01", 'tariff = "toud"'),
            ["flat", "tou", "toud"],
        ),
        (base.replace("flat", "toud"), ["flat", "tou", "toud"]),
        (base, ["flat", "tou", "toud"]),
        (base + dated("07-01", 'tariff = "tou"'), ["flat", "tou", "toud"]),
    ]:
        registry.edit(text)
        assert registry.values("tariff", *days) == expected, text
        assert registry.start() == 0, text


DATED_DEFAULTS = '[defaults]\ntariff = "flat"\n[[defaults.changes]]\nfrom = 2024-06-01\ntariff = "tou"\n'


@pytest.mark.parametrize(
    ("entry", "new_entry", "expected"),
    [
        ("[sites.a]", '[sites.a]\ntariff = "flat"', ["flat", "tou", "flat"]),
        ('[sites.a]\ntariff = "toud"', "[sites.a]", ["toud", "toud", "tou"]),
        ('[sites.a]\ntariff = "toud"', "", ["toud", "toud", "tou"]),
    ],
)
def test_a_site_that_leaves_or_joins_dated_defaults_keeps_its_past(registry, entry, new_entry, expected):
    registry.start(DATED_DEFAULTS + entry)
    registry.edit(DATED_DEFAULTS + new_entry)
    assert registry.start() == 0
    assert registry.values("tariff", "05-15", "06-15", "08-15") == expected


def test_a_change_to_the_defaults_is_moved_for_an_unlisted_site_too(registry):
    registry.submit(hourly_readings(NOW_S - 3600, NOW_S, site="a"))
    registry.start(DATED_DEFAULTS)
    registry.edit(DATED_DEFAULTS.replace("06-01", "07-01"))
    assert registry.values("tariff", "06-15", "07-01") == ["flat", "tou"]


def test_a_date_that_is_added_to_an_entry_is_for_what_was_edited_with_it(registry):
    registry.start('[sites.a]\ntariff = "flat"\n')
    registry.edit('[sites.a]\ntariff = "flat"\ngroup = "g"\n')
    registry.edit('[sites.a]\ntariff = "tou"\ngroup = "g"\nfrom = 2024-06-01\n')
    registry.edit('[sites.a]\ntariff = "toud"\ngroup = "g"\nfrom = 2024-06-01\n')
    assert registry.values("tariff", "05-31", "06-01", "08-01") == ["flat", "tou", "toud"]
    assert registry.values("group", "06-01", "08-01") == ["default", "g"]
    assert registry.start() == 0


def test_an_entry_with_only_a_future_date_changes_nothing_before_it(registry):
    text = '[sites.a]\nfrom = 2024-07-12\ncontrol = true\ntariff = "tou"\n'
    registry.start(text)
    assert registry.start() == 0 and not registry.settings("a").control
    registry.move_to(local_s("2024-07-12"))
    assert registry.start() == 0 and registry.settings("a").control


@pytest.mark.parametrize("entry", ["", dated("05-01", "")])
def test_new_prices_in_a_tariff_file_hold_from_now_unless_the_file_dates_them(registry, entry):
    def prices(*days):
        history = registry.store.sites.settings_history("a")
        tariffs = [history.at(local_s(f"2024-{day}")).tariff for day in days]
        return [(tariff.usage[0].per_kwh, len(tariff.changes)) for tariff in tariffs]

    registry.path.with_name("plan.toml").write_text(PLAN)
    registry.start(f'[sites.a]\n{entry}tariff = "plan.toml"')
    registry.edit(PLAN.replace("0.2", "0.3"), "plan.toml")
    assert prices("06-15", "08-01") == [(0.2, 0), (0.3, 0)]
    registry.edit(PLAN.replace("0.2", "0.3") + f"\n[[changes]]\nstart = 2024-06-01\n{PLAN}", "plan.toml")
    assert prices("06-15", "08-01") == [(0.2, 1), (0.3, 1)]
    assert registry.start() == 0


GOOD = """[sites.a]
control = true
tariff = "plan.toml"
[sites.b]
control = true
[feeders.f]
import_limit_kw = 5
"""


def test_a_bad_tariff_file_affects_only_its_own_site_and_does_not_fail_the_next_start(registry):
    registry.path.with_name("plan.toml").write_text(PLAN)
    registry.start(GOOD)
    good = registry.settings("a")
    registry.edit(PLAN.replace("0.2", "0,3"), "plan.toml")
    registry.edit(GOOD.replace("[sites.b]\ncontrol = true", "[sites.b]\ncontrol = false"))
    assert not registry.settings("b").control
    registry.start()
    assert registry.settings("a") == good
    assert list(registry.alerts()) == ["a"] and "plan.toml: not a usable tariff" in registry.alerts()["a"]

    registry.edit(GOOD.replace("true", "false"))
    assert (registry.settings("a").control, registry.settings("a").tariff) == (False, good.tariff)
    registry.edit(PLAN.replace("0.2", "0.3"), "plan.toml")
    assert registry.alerts() == {} and registry.settings("a").tariff.usage[0].per_kwh == 0.3


@pytest.mark.parametrize(
    ("old", "new", "subject", "words"),
    [
        ("tariff =", "tarif =", "a", "did you mean tariff"),
        ('"plan.toml"', '"gone.toml"', "a", "neither a file"),
        ('"plan.toml"', "{ usage = [{ per_kwh = 0,3 }] }", "a", "line 3"),
        ("[sites.a]", "[sites.a", "a", "not valid TOML"),
        ("[feeders.f]", "[sites.a]\n[feeders.f]", "a", "not valid TOML"),
        ("[feeders.f]", dated("13-01", "") + "[feeders.f]", "a", "not valid TOML"),
        ("limit_kw = 5", "limit_kw = -5", "feeder f", "import_limit_kw"),
        ("limit_kw = 5", "limit_kw = 5 kW", "feeder f", "line 7"),
    ],
)
def test_a_bad_entry_keeps_its_settings_while_the_others_take_effect(registry, old, new, subject, words):
    registry.path.with_name("plan.toml").write_text(PLAN)
    registry.start(GOOD)
    good = registry.settings("a")
    registry.start(GOOD.replace(old, new).replace("[sites.b]\ncontrol = true", "[sites.b]\ncontrol = false"))
    assert registry.settings("a") == good and not registry.settings("b").control
    assert registry.store.messages.shared(FeederSettings) == [FeederSettings("f", 5)]
    assert list(registry.alerts()) == [subject] and words in registry.alerts()[subject]
    registry.start(GOOD)
    assert registry.alerts() == {}


@pytest.mark.parametrize(
    ("defaults", "keys", "expected"),
    [
        ("", "control = true\nimport_limit_kw = 4\ndispatch_opt_out = true", (True, 4, True)),
        ("", "control = true\nimport_limit_kw = 20", (True, 9, False)),
        ("", "control = false\nimport_limit_kw = -1", (False, 9, False)),
        ("", "control = false\nzone = 'Nowhere'\nfrom = 'soon'", (False, 9, False)),
        ("", "", (False, 9, False)),
        ("", "contrl = true", (True, 9, False)),
        ("control = false\nimport_limit_kw = 3", "nme = 'A'", (False, 3, False)),
        ("", "control = true\n" + dated("07-11", "control = false"), (False, 9, False)),
        ("", "control = true\n" + dated("09-01", "control = false"), (True, 9, False)),
    ],
)
def test_an_entry_with_a_mistake_can_still_restrict_control(registry, defaults, keys, expected):
    registry.start("[sites.a]\ncontrol = true\nimport_limit_kw = 9\n")
    registry.edit(f"[defaults]\n{defaults}\n[sites.a]\ntariff = 'absent.toml'\n{keys}")
    now = registry.settings("a")
    assert (now.control, now.import_limit_kw, now.dispatch_opt_out) == expected
    assert list(registry.alerts()) == ["a"]


@pytest.mark.parametrize("row", ["a,yse,5", "a,yes,five", "a,yes,5\na,yes,6"])
def test_a_bad_row_of_a_table_affects_only_its_own_site(registry, row):
    registry.path = registry.path.with_suffix(".csv")
    registry.start("site,control,import_limit_kw\na,yes,5\nb,yes,5\n")
    registry.edit(f"site,control,import_limit_kw\n{row}\nb,no,2.5\n")
    found = [(each.control, each.import_limit_kw) for each in map(registry.settings, "ab")]
    assert found == [(True, 5), (False, 2.5)] and list(registry.alerts()) == ["a"]


def test_bad_defaults_raise_one_alert_and_control_can_still_be_turned_off(registry):
    text = '[defaults]\ntariff = "tou"\n[sites.a]\ncontrol = true\n[sites.b]\ncontrol = true\n'
    registry.start(text)
    registry.edit(text.replace('"tou"', '"tuo"').replace("true", "false", 1))
    found = [(each.control, each.tariff.name) for each in map(registry.settings, "ab")]
    assert found == [(False, "tou"), (True, "tou")] and list(registry.alerts()) == ["defaults"]


def test_an_unreadable_file_stops_only_a_service_that_has_no_settings(registry):
    with pytest.raises(InputError, match=r"sites\.toml"):
        registry.start("[site.a]\n")
    registry.start("[sites.a]\ncontrol = true\n")
    registry.start("")
    assert registry.settings("a").control and "is empty" in registry.alerts()[""]
    registry.edit("[sites.a]\n")
    assert not registry.settings("a").control and registry.alerts() == {}


DATED_TOML = """
[sites.a]
tariff = "cheap.toml"
[[sites.a.changes]]
from = 2024-07-02
tariff = "dear.toml"
[[sites.a.changes]]
from = 2024-07-03
zone = "Australia/Perth"
channels.grid.sign = -1
"""
DATED_TABLE = """site,from,tariff,zone,channels.grid.sign
a,2024-07-03,,Australia/Perth,-1
a,,cheap.toml,,
a,2024-07-02,dear.toml,,
"""


@pytest.mark.parametrize(("name", "text"), [("sites.toml", DATED_TOML), ("sites.csv", DATED_TABLE)])
def test_the_service_and_the_file_commands_agree_on_a_dated_registry(registry, name, text):
    folder = registry.path.parent
    (folder / "cheap.toml").write_text(PLAN)
    (folder / "dear.toml").write_text("usage = [{ per_kwh = 0.5 }]\nfeed_in = [{ per_kwh = 0.1 }]")
    registry.path = folder / name
    registry.start(text)
    readings = hourly_readings(local_s("2024-06-30"), local_s("2024-07-04"), site="a")
    rows = "".join(f"a,grid,{reading.start_s},60,1\n" for reading in readings)
    (folder / "meter.csv").write_text(f"site,channel,start,minutes,kwh\n{rows}")
    registry.submit(readings)

    # Perth's 3 July starts two hours into Sydney's. From then on the meter's 1 kWh an hour is export.
    expected = [24 * 0.2, 24 * 0.2 + 26 * 0.5 - 22 * 0.1]
    with api_client(registry.store) as api:
        served = [api.get("sites/a/bill", params={"month": month}).json() for month in ("2024-06", "2024-07")]
    billed = wattshed.bill_files(folder / "meter.csv", sites=registry.path)
    assert [bill["total"] for bill in served] == pytest.approx(expected)
    assert billed["total"].tolist() == pytest.approx(expected)
    assert billed["tariff"].tolist() == [bill["tariff"] for bill in served] == ["cheap", "cheap, then dear"]
    replayed = wattshed.replay_files(folder / "meter.csv", sites=registry.path)["intervals"]
    assert replayed["kwh"].tolist() == [1.0] * 74 + [-1.0] * 22
