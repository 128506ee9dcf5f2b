"""What each request means for a site's history of settings. Times are days, and now is day 100."""

import datetime as dt
import random

import msgspec
import pytest
from msgspec.structs import replace

from wattshed_common.errors import InputError
from wattshed_common.messages.devices import Battery
from wattshed_common.messages.settings.edits import Cancel, Patch, Replace
from wattshed_common.messages.settings.history import SettingsHistory
from wattshed_common.messages.sites import ChannelSettings, SiteSettings
from wattshed_common.messages.tariff import BillingCycle, PriceChange, Rate, Tariff
from wattshed_models.settings.differences import first_change_to_results_s
from wattshed_models.settings.editing import edited
from wattshed_models.settings.size_limit import without_old_operating_changes

DAY_S = 86_400
FLAT = SiteSettings("home", tariff="flat")
UNSET = SettingsHistory.unset(SiteSettings("home"))


def after(*requests, history=None):
    """Each request is made on day 100, or is a pair of its day and itself."""
    history = history or SettingsHistory.of(FLAT)
    for request in requests:
        day, request = request if isinstance(request, tuple) else (100, request)
        history = edited(history, request, day * DAY_S)
    return history


def values(history, key):
    """The key's value from each day on which it changes."""
    found = {}
    for entry in history.entries:
        value = getattr(entry.settings, key)
        if not found or value != next(reversed(found.values())):
            found[entry.start_s // DAY_S] = value
    return found


def put(from_day=None, **keys):
    return Replace(replace(FLAT, from_s=from_day and from_day * DAY_S, **keys))


def patch(from_day=None, **fields):
    return Patch(fields, from_day and from_day * DAY_S)


def test_first_settings_and_the_first_tariff_cover_the_past_and_later_ones_hold_from_now():
    history = after((10, patch(group="a")), (20, patch(tariff="flat", group="b")), history=UNSET)
    assert values(history, "group") == {0: "a", 20: "b"}
    assert values(after(patch(tariff="tou"), history=history), "tariff") == {0: "flat", 100: "tou"}


def test_first_settings_with_a_future_date_wait_for_it():
    assert values(after(put(120, control=True), history=UNSET), "control") == {0: False, 120: True}


def test_an_earlier_entry_than_the_first_covers_the_past_in_its_place():
    history = after(put(50, tariff="tou"), put(20, tariff="flatd"), history=UNSET)
    assert values(history, "tariff") == {0: "flatd", 50: "tou"}


def test_a_backdated_tariff_drags_nothing_else_back_and_undoes_nothing_later():
    today = {"group": "b", "control": True, "battery": Battery(10, 5)}
    history = after((60, put(**today)), (80, patch(tariff="toud")), put(30, tariff="tou", **today))
    assert values(history, "tariff") == {0: "flat", 30: "tou", 80: "toud"}
    for key, value in today.items():
        assert values(history, key) == {0: getattr(FLAT, key), 60: value}


def test_a_backdated_sign_outlasts_a_later_change_of_that_channels_role():
    history = after((60, patch(channels={"C": {"role": "solar"}})), patch(30, channels={"C": {"sign": -1}}))
    assert values(history, "channels") == {
        0: {},
        30: {"C": ChannelSettings(sign=-1)},
        60: {"C": ChannelSettings("solar", -1)},
    }


def test_a_change_with_no_date_leaves_a_future_one_due():
    history = after(put(120, tariff="tou"), (110, put(group="b")))
    assert values(history, "tariff") == {0: "flat", 120: "tou"}
    assert values(history, "group") == {0: "default", 110: "b"}


@pytest.mark.parametrize(
    "request_", [put(group="b"), put(30, group="b"), put(150, group="b"), patch(30, group="b")]
)
def test_a_request_that_is_sent_again_changes_nothing(request_):
    history = after((50, patch(feeder="f")), (60, patch(feeder="")), request_)
    assert edited(history, request_, 101 * DAY_S) is history


def test_a_dated_put_that_is_sent_again_does_not_undo_what_came_between():
    history = after(put(30, tariff="tou", control=True), (101, patch(control=False, group="b")))
    assert edited(history, put(30, tariff="tou", control=True), 102 * DAY_S) is history


@pytest.mark.parametrize("start", [None, UNSET])
def test_a_dated_put_that_is_sent_again_still_turns_control_off_and_lowers_a_limit(start):
    request = put(30, tariff="tou", import_limit_kw=5, export_limit_kw=5, dispatch_opt_out=True)
    between = patch(control=True, import_limit_kw=None, export_limit_kw=0, dispatch_opt_out=False, group="b")
    now = after(request, (101, between), (102, request), history=start).in_force(102 * DAY_S)
    assert (now.control, now.dispatch_opt_out) == (False, True)
    assert (now.import_limit_kw, now.export_limit_kw, now.group) == (5, 0, "b")


def test_a_change_can_be_sent_again_with_the_date_that_it_lacked():
    history = after((90, put(tariff="tou")))
    assert values(after(put(30, tariff="tou"), history=history), "tariff") == {0: "flat", 30: "tou"}
    with pytest.raises(InputError, match="group, tariff changed at different times"):
        after((95, patch(group="b")), put(30, tariff="tou", group="b"), history=history)


def test_a_mistaken_entry_is_corrected_or_cancelled():
    history = after(patch(30, tariff="tou"), patch(60, tariff="tou"))
    corrected = after(patch(30, tariff="toud"), history=history)
    assert values(corrected, "tariff") == {0: "flat", 30: "toud", 60: "tou"}
    assert values(after(Cancel(30 * DAY_S), history=history), "tariff") == {0: "flat", 60: "tou"}
    assert values(after(Patch({"tariff": "toud"}, 0), history=history), "tariff") == {0: "toud", 30: "tou"}
    with pytest.raises(InputError, match="no change"):
        after(Cancel(31 * DAY_S), history=history)


def test_control_is_turned_off_now_even_if_the_request_names_a_past_date():
    history = after((60, patch(control=True)), patch(30, control=False))
    assert values(history, "control") == {0: False, 60: True, 100: False}


def test_a_clock_that_was_ahead_cannot_keep_control_on():
    history = after((400, patch(control=True)), (100, patch(control=False)))
    assert not history.in_force(100 * DAY_S).control and not history.in_force(500 * DAY_S).control


def test_a_patch_merges_a_device_replaces_a_tariff_and_null_restores_a_default():
    own = {"name": "own", "usage": [{"per_kwh": 0.2}]}
    history = after(
        patch(battery={"capacity_kwh": 10, "power_kw": 5}, tariff=own | {"tax_fraction": 0.1}, group="b"),
        patch(battery={"power_kw": 3}, tariff=own, group=None),
    )
    tariff = Tariff("own", (Rate(0.2),))
    assert history.at(100 * DAY_S) == SiteSettings("home", tariff=tariff, battery=Battery(10, 3))


def test_a_local_date_is_read_in_the_zone_that_holds_from_it():
    history = after(
        Patch({"zone": "Australia/Perth"}, dt.datetime.fromisoformat("2024-07-01")),
        Patch({"tariff": "tou"}, dt.datetime.fromisoformat("2024-07-01")),
    )
    midnight_in_perth = dt.datetime(2024, 6, 30, 16, tzinfo=dt.UTC)
    assert [change.from_s for change in history.changes] == [midnight_in_perth.timestamp()]


def test_only_the_dated_parts_of_a_new_edition_of_a_tariff_reach_the_past():
    reads = dt.date(1970, 1, 5), dt.date(1970, 3, 9)
    old = Tariff("plan", (Rate(0.2),), billing=BillingCycle(starts=reads[:1]))
    dated = {
        "changes": (PriceChange(dt.date(1970, 2, 1), feed_in=(Rate(0.05),)),),
        "billing": BillingCycle(starts=reads),
    }
    new = replace(old, usage=(Rate(0.3),), **dated)
    history = after(put(tariff=new), history=SettingsHistory.of(replace(FLAT, tariff=old)))
    assert values(history, "tariff") == {0: replace(old, **dated), 100: new}


@pytest.mark.parametrize("seed", range(20))
def test_dated_patches_give_one_history_in_any_order(seed):
    rng = random.Random(seed)
    choices = {"tariff": ["flat", "tou"], "group": ["default", "b"], "zone": ["Australia/Sydney", "UTC"]}
    wanted = {
        (rng.randint(1, 150), key): rng.choice(choices[key]) for key in rng.choices(list(choices), k=12)
    }
    requests = [patch(day, **{key: value}) for (day, key), value in wanted.items()] * 2
    rng.shuffle(requests)
    history = after(*requests)
    history = msgspec.json.decode(msgspec.json.encode(history), type=SettingsHistory)
    expected = {key: options[0] for key, options in choices.items()}
    for day in range(160):
        expected |= {key: value for (from_day, key), value in wanted.items() if from_day == day}
        assert history.at(day * DAY_S) == SiteSettings("home", **expected)


def test_merging_keeps_the_changes_of_both_and_its_own_where_they_meet():
    own = after(patch(30, group="own"), patch(70, feeder="f"))
    other = after(patch(30, group="other", tariff="tou"), patch(50, group="c"))
    merged = own.merged(other)
    assert values(merged, "group") == {0: "default", 30: "own", 50: "c"}
    assert values(merged, "tariff") == {0: "flat", 30: "tou"}
    assert values(merged, "feeder") == {0: "", 70: "f"}
    assert UNSET.merged(other) == other == other.merged(UNSET)


def test_a_tariff_or_a_name_alters_no_stored_result():
    before = SettingsHistory.of(FLAT)
    assert first_change_to_results_s(before, after(patch(10, tariff="tou", name="x"))) is None
    assert (
        first_change_to_results_s(before, after(patch(10, tariff="tou"), patch(30, group="b"))) == 30 * DAY_S
    )


def test_a_history_stays_small_and_control_can_always_be_turned_off():
    history = SettingsHistory.of(FLAT)
    for day in range(1, 140):
        history = without_old_operating_changes(history, day * DAY_S)
        history = after((day, patch(control=day % 2 == 1)), history=history)
    assert len(history.changes) == 101
    assert [history.at(day * DAY_S).control for day in range(40, 140)] == [False, True] * 50
    large = {"usage": [{"per_kwh": 0.2}], "notes": ["x" * 150_000]}
    history = after(
        patch(1, tariff=large | {"name": "a"}), patch(2, tariff=large | {"name": "b"}), history=history
    )
    with pytest.raises(InputError, match="over 400,000 bytes"):
        after(patch(3, tariff=large | {"name": "c"}), history=history)
    assert not after((150, patch(control=False)), history=history).at(150 * DAY_S).control
