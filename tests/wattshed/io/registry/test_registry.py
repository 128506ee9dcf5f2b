import random
from collections import Counter

import pytest

from wattshed.io.registry.settings import read_registry, read_sound_entries
from wattshed_common.errors import InputError
from wattshed_common.messages.devices import Battery, HotWater
from wattshed_common.messages.sites import ChannelSettings, FeederSettings
from wattshed_models.tariffs import builtin_tariff

TOML = """
[defaults]
zone = "Australia/Adelaide"
tariff = "tou"

[feeders.north]
import_limit_kw = 200

[sites.007]
feeder = "north"
latitude = -34.9
longitude = 138.6
control = true
battery = { capacity_kwh = 13.5, power_kw = 5 }
hot_water = {}
channels = { E2 = "controlled_load", C4 = { sign = -1 } }

[sites.NA]
zone = "Australia/Perth"
holidays = "AU-WA"
"""
CSV = """site,Zone,tariff,feeder,lat,lon,control,battery.capacity_kwh,Battery power kW,hot_water,channels.E2.role,channels.C4.sign,holidays,import_limit_kw,notes
*,Australia/Adelaide,tou
,,,north,,,,,,,,,,200
007,,,north,-34.9,138.6,YES,13.5,5,yes,controlled_load,-1,,,by the creek
NA,australia/perth,,,,,,,,no,,,au-wa
"""  # noqa: E501


@pytest.fixture
def read(tmp_path):
    def run(text, name="sites.toml", encoding="utf-8", **options):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return read_registry(tmp_path / name, **options)

    return run


def test_sites_take_the_defaults_and_so_do_unlisted_ones(read):
    registry = read(TOML)
    site = registry.sites["007"]
    assert (site.zone, site.tariff, site.control) == ("Australia/Adelaide", builtin_tariff("tou"), True)
    assert (site.battery, site.hot_water) == (Battery(13.5, 5), HotWater())
    assert site.channels == {"E2": ChannelSettings("controlled_load"), "C4": ChannelSettings(sign=-1)}
    assert registry.feeders == {"north": FeederSettings("north", 200)}
    other = registry.settings_for("other")
    assert (other.site, other.zone, other.control) == ("other", "Australia/Adelaide", False)


@pytest.mark.parametrize(
    ("text", "name", "encoding"),
    [
        (CSV, "sites.csv", "utf-8-sig"),
        (CSV.replace(",", ";").replace("13.5", "13,5"), "sites.txt", "utf-16"),
        (TOML.replace("\n", "\r\n"), "sites", "utf-16"),
        (
            TOML.replace("[sites.NA]", '[[sites]]\nsite = "NA"').replace(
                "[sites.007]", '[[sites]]\nsite = "007"'
            ),
            "s",
            "utf-8",
        ),
    ],
)
def test_every_form_says_the_same(read, text, name, encoding):
    registry, expected = read(text, name, encoding), read(TOML)
    assert (registry.sites, registry.feeders, registry.defaults) == (
        expected.sites,
        expected.feeders,
        expected.defaults,
    )


def test_the_zone_flag_places_only_sites_that_the_file_does_not(read):
    registry = read('[sites.a]\n[sites.b]\nzone = "UTC"', zone="Europe/London")
    assert [registry.settings_for(site).zone for site in "abc"] == ["Europe/London", "UTC", "Europe/London"]


def test_a_default_device_can_be_changed_or_taken_away(read):
    text = "[defaults]\nbattery = {capacity_kwh = 10, power_kw = 5}\n"
    text += "[sites.a]\nbattery.power_kw = 3\n[sites.b]\nbattery = false"
    assert [site.battery for site in read(text).sites.values()] == [Battery(10, 3), None]


def test_a_tariff_file_is_found_beside_the_registry_and_carried_in_full(read, tmp_path):
    import msgspec

    (tmp_path / "mine.toml").write_text(
        _as_toml(msgspec.to_builtins(builtin_tariff("flat")) | {"name": "mine"})
    )
    tariff = read('[sites.a]\ntariff = "mine.toml"').sites["a"].tariff
    assert tariff == msgspec.structs.replace(builtin_tariff("flat"), name="mine")


def test_the_plan_that_an_override_names_is_among_the_files_to_watch(read, tmp_path):
    period = '{"dailySupplyCharge": "1", "singleRate": {"rates": [{"unitPrice": "0.3"}]}}'
    (tmp_path / "plan.json").write_text(f'{{"electricityContract": {{"tariffPeriod": [{period}]}}}}')
    (tmp_path / "mine.toml").write_text('plan = "plan.json"')
    paths = read('[sites.a]\ntariff = "mine.toml"').paths
    assert [path.name for path in paths[1:]] == ["mine.toml", "plan.json"]


def test_a_tariffs_price_feed_is_in_its_standard_spelling(read, tmp_path):
    keys = 'price_feed = "my\\u00a0feed "\nusage = [{ per_kwh = 0, dynamic_factor = 1 }]'
    (tmp_path / "mine.toml").write_text(keys)
    sites = read(f'[sites.a]\ntariff = "mine.toml"\n[sites.b.tariff]\n{keys}').sites
    assert [site.tariff.price_feed for site in sites.values()] == ["my feed", "my feed"]


def _as_toml(value, is_inline=False):
    if isinstance(value, dict):
        pairs = [f"{key} = {_as_toml(item, True)}" for key, item in value.items()]
        return "{" + ", ".join(pairs) + "}" if is_inline else "\n".join(pairs)
    return (
        f"[{', '.join(_as_toml(item, True) for item in value)}]"
        if isinstance(value, list | tuple)
        else repr(value)
    )


@pytest.mark.parametrize(
    ("line", "fault"),
    [
        ('zone = "Sydney"', "'zone': unknown time zone 'Sydney'; expected a name such as"),
        ("ocupants = 3", "'ocupants': unknown key; did you mean occupants"),
        ('occupants = "three"', "'occupants': expected a number"),
        ("latitude = 151.2\nlongitude = -33.9", "'latitude': expected a number <= 90"),
        ('control = "yes"', "'control': expected true or false"),
        ('holidays = "AU-XYZ"', "'holidays': unknown holiday region .* expected a code"),
        ('tariff = "cheap"', "'tariff': .* nor one of flat"),
        ('channels.E1.role = "mains"', "'channels.E1.role': expected one of grid, "),
        ("channels.E1.sign = 2", "'channels.E1.sign': expected 1 or -1"),
        ("battery.capacity_kwh = 5", "'battery.power_kw': expected a value"),
        ("battery = {capacity_kwh = -5, power_kw = 1}", "'battery.capacity_kwh': expected a number > 0"),
        ("car.max_power_kw = 1", "'car': .*min_power_kw"),
        ('imputer = "best"', "'imputer': expected one of default, heyfield"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_what_was_expected(read, line, fault):
    with pytest.raises(InputError, match=rf"sites.toml, \[sites.a\], key {fault}"):
        read(f"[sites.a]\n{line}")


@pytest.mark.parametrize(
    ("text", "name", "fault"),
    [
        ("[site.a]", "s.toml", r"key 'site': expected \[defaults\]"),
        ("[sites.a]\nzone = Perth", "s.toml", "not valid TOML.*line 2"),
        ('[defaults]\nzone = "x"\n[sites.a]', "s.toml", r"\[defaults\], key 'zone'"),
        ("site,occupants\na,2\nb,many", "s.csv", "line 3: column 'occupants': expected a number"),
        ("site,occupants\na,2\na,3", "s.csv", "line 3, key 'site': expected 'a' once.*line 2"),
        ("site,occupant\na,2", "s.csv", "line 2, key 'occupant': unknown key"),
    ],
)
def test_mistakes_of_form(read, text, name, fault):
    with pytest.raises(InputError, match=fault):
        read(text, name)


@pytest.mark.parametrize(
    "day",
    [
        "2024-07-13",
        "2024-07-13 00:00:00",
        "2024/07/13",
        "13/07/2024",
        "13 Jul 2024",
        "2024-07-13T00:00+10:00",
    ],
)
def test_a_date_is_read_however_it_was_saved(read, day):
    history = read(f"site,from,group\na,,old\na,{day},new\n", "sites.csv").history_for("a")
    assert [(entry.start_s, entry.settings.group) for entry in history.entries] == [
        (0, "old"),
        (1_720_792_800, "new"),
    ]


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        (
            "sites.csv",
            "site,from\na,02/07/2024",
            "line 2, key 'from': '02/07/2024' could be more than one day",
        ),
        ("sites.csv", "site,from\na,45486", "line 2, key 'from': expected a date"),
        ("sites.toml", "[[sites.a.changes]]\ngroup = 'b'", "change 1, key 'from': expected the date"),
        ("sites.toml", "[[sites.a.changes]]\nfrom = 2024-07-01\n" * 2, "change 2, key 'from'.* twice"),
        ("sites.toml", "[[sites.a.changes]]\nfrom = 2024-07-01\ngrop = 'b'", "change 1, key 'grop'"),
        ("sites.toml", "[sites.a]\nform = 2024-07-01", "did you mean from"),
        ("sites.toml", "[sites.a.changes]\nfrom = 2024-07-01", "key 'changes': expected tables"),
        ("sites.toml", "[feeders.f]\nfrom = 2024-07-01", "key 'from': unknown key"),
    ],
)
def test_a_mistake_in_a_dated_entry_is_named(read, name, text, words):
    with pytest.raises(InputError, match=words):
        read(text, name)


def test_damage_to_one_entry_never_alters_another(tmp_path):
    good = "[sites.good]\ncontrol = true\n[sites.good.battery]\ncapacity_kwh = 10\npower_kw = 5\n"
    lines = [
        'tariff = "tou"',
        "car = {}",
        "[[sites.bad.changes]]",
        'from = "13/07/2024"',
        "channels.C.sign = -1",
    ]
    path, rng = tmp_path / "sites.toml", random.Random(0)
    path.write_text(good)
    expected = read_registry(path).sites["good"]
    outcomes = Counter()
    for _ in range(300):
        damaged = list(lines)
        number = rng.choice([0, 1, 3, 4])
        key = damaged[number].partition(" = ")[0]
        value = rng.choice(
            ["", "0,3", "[1]", "{ a = 1 }", "-1", "1e999", "12:00:00", '"x', '""', '"/"', "true"]
        )
        damaged[number] = f"{rng.choice([key, 'from', 'changes', 'channels', 'zone'])} = {value}"
        entries = [good, "\n".join(["[sites.bad]", *damaged, ""])]
        path.write_text("".join(rng.sample(entries, k=2)))
        registry = read_sound_entries(path)
        assert registry.sites["good"] == expected and ("bad" in registry.sites) != ("bad" in registry.faults)
        outcomes[registry.is_complete] += 1
    assert min(outcomes[True], outcomes[False]) > 50
