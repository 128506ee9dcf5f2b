"""The contract of ``wattshed_models.core.stage``. Each test runs on every stage in ``STAGES``.

A new stage needs no entry here. If it takes an input that the logs lack, add that to
``tests/support/stage_logs.py``.
"""

import inspect
import pkgutil
import re
from collections import Counter, defaultdict
from functools import cache
from importlib import import_module
from itertools import pairwise
from typing import get_args

import msgspec
import pytest
from msgspec.structs import replace

from tests.support.homes import AUTUMN_MONDAY_S, MONDAY_S, STRICT, mild_weather, only
from tests.support.stage_logs import SITES, STEPS_PER_DAY, WatchedEngine, eventful_log, metered_home
from wattshed_common.messages.control import Setpoint
from wattshed_common.messages.devices import Battery
from wattshed_common.messages.feeds import Tick
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.status import Alert
from wattshed_common.messages.wire import OUTPUT_TYPES, decode_outputs, encode
from wattshed_models.core.events import CompletedDay, SiteEvent
from wattshed_models.core.local_time import HOUR_S
from wattshed_models.core.stage import SiteFailure
from wattshed_models.core.state import save
from wattshed_stream.engine import Engine, EngineOptions, stage_runner, stages
from wattshed_stream.engine.faults import FAULTS_BEFORE_RESET
from wattshed_stream.engine.stage_list import STAGES

every_stage = pytest.mark.parametrize("stage", STAGES, ids=lambda stage: stage.name)
stateful_stages = pytest.mark.parametrize(
    "stage", [stage for stage in STAGES if stage.state_type], ids=lambda stage: stage.name
)
#: Fields that hold what a stage has already published, which its ``reset`` keeps on purpose.
KEPT_BY_RESET = {
    "change": {"changed_s", "alerted_s"},
    "weather": {"curve"},
    "forecaster": {"latest", "attempted_s"},
}
KEEP_STATE_IN_FIELDS = (
    "Keep all that the stage remembers in its state_type, and not on the stage itself. "
    "Only a field with a type annotation is saved."
)


class Recording:
    """An uninterrupted run of the eventful log, with snapshots from just before some of its events."""

    def __init__(self, start_s):
        self.log = eventful_log(start_s)
        self.day_lengths = set()
        #: By stage name and event type, then by site: a snapshot and the event that came next.
        self.samples = defaultdict(dict)
        self._counts = Counter()
        self.watched = WatchedEngine(intercept=self._sample)
        self.watched.engine.process(self.log)

    def _sample(self, stage, batch):
        for site, event in batch:
            if isinstance(event, CompletedDay):
                self.day_lengths.add(event.day.local.hours)
            key = stage.name, type(event)
            self._counts[key, site.id] += 1
            # Sample the 1st, 28th and 1700th event of each type, and keep the latest one reached. On the 28th
            # day, the weekly results are due.
            if self._counts[key, site.id] in (1, 28, 1700):
                self.samples[key][site.id] = list(self.watched.engine.snapshot()), event

    def batches(self, stage):
        """For each type of event, a fresh instance of the stage and a batch of every site."""
        for (name, _), by_site in self.samples.items():
            if name == stage.name:
                engines = {site: Engine.restore(parts, STRICT) for site, (parts, _) in by_site.items()}
                batch = [(engines[site]._sites[site], event) for site, (_, event) in by_site.items()]
                yield instance_in(next(iter(engines.values())), stage), batch


@cache
def recording(start_s=MONDAY_S):
    return Recording(start_s)


def instance_in(engine, stage):
    return next(instance for instance in engine._stages.stages if instance.name == stage.name)


def saved_states(site):
    return {state_type: save(state) for state_type, state in site.states.items()}


def assert_same_results(stage, watched, expected, advice):
    assert watched.published[stage.name] == expected.published[stage.name], advice
    for site in SITES:
        assert watched.saved_state(stage, site) == expected.saved_state(stage, site), advice


def assert_can_be_sent(messages):
    undeclared = {type(message) for message in messages} - set(OUTPUT_TYPES)
    assert not undeclared, "Add each new result to SITE_RESULTS, in messages/site_results.py."
    with_nan = [message for message in messages if "nan" in re.findall(r"\w+", repr(message))]
    assert not with_nan, "JSON has no NaN. Publish None, or nothing, for a value that a gap leaves unknown."
    assert decode_outputs(encode(messages)) == messages, "Each field must hold the type that it declares."


def test_every_stage_module_is_in_the_list():
    defined = set()
    for found in pkgutil.walk_packages(stages.__path__, f"{stages.__name__}."):
        for _, member in inspect.getmembers(import_module(found.name), inspect.isclass):
            is_stage = hasattr(member, "process") and not inspect.isabstract(member)
            if is_stage and member.__module__ == found.name:
                defined.add(member)
    assert defined
    assert defined <= set(STAGES), "Add the stage to STAGES, in engine/stage_list.py."


def test_two_stages_cannot_share_a_name(monkeypatch):
    monkeypatch.setattr(stage_runner, "STAGES", [*STAGES, STAGES[0]])
    with pytest.raises(TypeError, match="each need a name and a state_type of their own"):
        Engine()


def test_the_log_causes_every_event_at_both_sites():
    sites_by_event = {event_type: set(by_site) for (_, event_type), by_site in recording().samples.items()}
    assert sites_by_event == {event_type: set(SITES) for event_type in get_args(SiteEvent)}


def test_every_state_that_stages_use_is_saved():
    used = set(recording().watched.site(SITES[0]).states)
    assert used <= {stage.state_type for stage in STAGES}, "a stage must name its state in state_type"


@cache
def restarted_run():
    log, watched = recording().log, WatchedEngine()
    for first, end in pairwise([*range(0, len(log), 37), len(log)]):
        watched.engine.process(log[first:end])
        watched.restart()
    return watched


@every_stage
def test_a_restore_equals_no_restart(stage):
    assert_same_results(stage, restarted_run(), recording().watched, advice=KEEP_STATE_IN_FIELDS)


@every_stage
def test_a_batch_equals_its_sites_one_by_one(stage):
    pairs = list(zip(recording().batches(stage), recording().batches(stage), strict=True))
    assert pairs, "the stage subscribes to no event"
    for (together, batch), (apart, singles) in pairs:
        assert list(together.process(batch)) == [
            result for single in singles for result in apart.process([single])
        ]
        assert [saved_states(site) for site, _ in batch] == [saved_states(site) for site, _ in singles]


@every_stage
def test_a_stage_changes_only_its_own_state(stage):
    for instance, batch in recording().batches(stage):
        site, _ = batch[0]
        buffer_before, states_before = save(site.buffer), saved_states(site)
        instance.process(batch)
        assert save(site.buffer) == buffer_before
        for state_type, saved in saved_states(site).items():
            if state_type is not stage.state_type:
                assert saved == states_before.get(state_type, save(state_type()))


@every_stage
def test_a_site_that_fails_does_not_stop_the_rest_of_its_batch(stage):
    for (instance, batch), (reference, intact) in zip(
        recording().batches(stage), recording().batches(stage), strict=True
    ):
        broken_site, _ = batch[0]
        broken_site.states = broken_site.buffer = None
        results = list(instance.process(batch))
        failures = only(SiteFailure, results)
        assert [failure.site_id for failure in failures] in ([], [broken_site.id])
        others = [result for result in results if getattr(result, "site", "") == SITES[1]]
        assert others == list(reference.process(intact[1:]))


@cache
def state_sizes():
    """The bytes of each stage's state after 425 days, when every window is full, and a year later."""
    watched = WatchedEngine(EngineOptions(raise_faults=True, forecast_refresh_s=0))
    site = SITES[0]
    readings = metered_home(790, site, step_s=HOUR_S)
    watched.engine.process([mild_weather(800), SiteSettings(site, battery=Battery(10, 5), tariff="flat")])
    sizes = []
    for first, end in pairwise([0, 425 * 24, 790 * 24]):
        # As a backlog, which is learned but not planned, apart from its last reading.
        watched.engine.process([Tick(readings[end - 1].start_s + HOUR_S), *readings[first:end]])
        sizes.append({stage.name: len(watched.saved_state(stage, site) or b"") for stage in STAGES})
        sizes[-1]["whole site"] = len(list(watched.engine.snapshot())[1])
    return sizes


@stateful_stages
def test_state_is_bounded(stage):
    earlier, later = state_sizes()
    assert later[stage.name] <= 1.05 * earlier[stage.name] + 100, (
        f"{stage.state_type.__name__} grew from {earlier[stage.name]} to {later[stage.name]} bytes. "
        "Discard old entries from its lists and dictionaries."
    )


def test_a_whole_site_is_bounded():
    earlier, later = state_sizes()
    assert later["whole site"] <= min(1.05 * earlier["whole site"], 100_000)


@every_stage
@pytest.mark.parametrize(("start_s", "hours"), [(MONDAY_S, 23), (AUTUMN_MONDAY_S, 25)])
def test_gaps_late_readings_and_a_clock_change_give_valid_messages(stage, start_s, hours):
    assert recording(start_s).day_lengths == {24, hours}
    published = recording(start_s).watched.published[stage.name]
    assert_can_be_sent(published)


@cache
def delivery_run(delivery):
    """Nine days of two homes whose edge agents name each reading's predecessor."""
    watched = WatchedEngine()
    watched.engine.process([mild_weather(12), mild_weather(12, is_forecast=True)])
    for site in SITES:
        readings, previous_s = [], 0
        for sequence, reading in enumerate(metered_home(9, site), start=1):
            readings.append(replace(reading, sender="edge", sequence=sequence, follows_s=previous_s))
            previous_s = reading.start_s
        log = [*readings[:-STEPS_PER_DAY], SiteSettings(site, battery=Battery(10, 5), tariff="tou")]
        log += readings[-STEPS_PER_DAY:]
        if delivery == "repeated":
            log = [copy for message in log for copy in (message, message)]
        if delivery == "late":
            log = log[:100] + log[110:160] + log[100:110] + log[160:]
        watched.engine.process(log)
    return watched


@every_stage
@pytest.mark.parametrize("delivery", ["repeated", "late"])
def test_repeated_or_late_delivery_changes_nothing(stage, delivery):
    advice = f"Results must not depend on delivery. A Reading event can repeat. {KEEP_STATE_IN_FIELDS}"
    assert_same_results(stage, delivery_run(delivery), delivery_run("in order"), advice)


@stateful_stages
def test_reset_discards_what_was_learned_and_touches_no_other_stage(stage):
    engine = Engine.restore(recording().watched.engine.snapshot(), STRICT)
    site = engine._sites[SITES[0]]
    others_before = saved_states(site)
    del others_before[stage.state_type]
    instance_in(engine, stage).reset(site)

    state, new_state = site.state(stage.state_type), stage.state_type()
    for field in msgspec.structs.fields(stage.state_type):
        if field.name not in KEPT_BY_RESET.get(stage.name, ()):
            assert save(getattr(state, field.name)) == save(getattr(new_state, field.name))
    assert others_before.items() <= saved_states(site).items()


@stateful_stages
def test_a_stage_carries_on_after_a_reset(stage):
    log, watched = eventful_log(days=6), WatchedEngine()
    reset_at = len(log) - STEPS_PER_DAY
    watched.engine.process(log[:reset_at])
    instance_in(watched.engine, stage).reset(watched.site(SITES[0]))
    outputs = watched.engine.process(log[reset_at:])
    assert_can_be_sent(watched.published[stage.name])
    assert {setpoint.site for setpoint in only(Setpoint, outputs)} == set(SITES)


@every_stage
def test_a_failing_stage_raises_one_alert_and_is_reset_at_the_third_failure(stage, monkeypatch):
    by_site = next(by_site for (name, _), by_site in recording().samples.items() if name == stage.name)
    parts, event = by_site[SITES[0]]
    engine = Engine.restore(parts)
    instance, resets, outputs = instance_in(engine, stage), [], []
    monkeypatch.setattr(instance, "process", lambda batch: 1 / 0)
    monkeypatch.setattr(instance, "reset", resets.append)
    site = engine._sites[SITES[0]]
    for _ in range(FAULTS_BEFORE_RESET):
        assert resets == []
        engine._stages.send(site, event, outputs)
    assert resets == [site]
    faults = [(alert.site, alert.subject) for alert in only(Alert, outputs) if alert.kind == "model_fault"]
    assert faults == [(SITES[0], stage.name)]
