"""The guarantees that a fault run checks, after each fault and at its end."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from unittest import mock

import msgspec

from evaluation.chaos.edge import SETPOINT_LOG_FILE
from evaluation.chaos.instrumented_service import failing_learn, is_fatal
from evaluation.chaos.scenario import STEP_S, Scenario
from evaluation.chaos.stacks import ChaosError, Stack
from wattshed_common.messages.control import Setpoint, SetpointAck
from wattshed_common.messages.ev import EvSession
from wattshed_common.messages.feeds import Tick
from wattshed_common.messages.wire import Input, decode_inputs
from wattshed_models.weather import WeatherModel
from wattshed_stream.engine import Engine, EngineOptions
from wattshed_stream.log.records import version_of
from wattshed_stream.store import Store, StoreUnavailable

#: Rows by the name of their table, as ``Store.dump`` gives them.
TableRows = dict[str, list[tuple]]

#: The kinds of site message that depend only on a site's readings, and not on when those arrived.
_LEARNED_KINDS = ("profile", "weather_fit", "site_summary", "forecast")
_MAX_SAMPLE_CHARACTERS = 400


def are_readings_stored(stack: Stack, since_s: float, until_s: float) -> bool:
    """Whether the store holds exactly the measured value of every reading in this span of time."""
    expected_by_site = defaultdict(set)
    for reading in stack.scenario.readings_until(until_s):
        if reading.start_s >= since_s:
            for channel, kwh in zip(reading.channels, reading.kwh, strict=True):
                expected_by_site[reading.site].add((channel, reading.start_s, kwh))
    for site, expected in expected_by_site.items():
        try:
            rows = stack.store.intervals.rows(site, int(since_s))
        except StoreUnavailable:
            return False
        stored = {(row.channel, row.start_s, row.kwh) for row in rows if row.quality == "actual"}
        if not expected <= stored:
            return False
    return True


def wait_for_readings(stack: Stack, since_s: float) -> float:
    """Wait until every reading up to the end of the present interval is stored, and return that end.

    The last of them has not been sent yet, so its arrival shows that the whole path works again.
    """
    until_s = (stack.control.now_s() // STEP_S + 1) * STEP_S
    if until_s > stack.scenario.last_s:
        raise ChaosError("the run was so slow that its readings ran out")
    stack.wait_until(
        "every reading to be stored", lambda: are_readings_stored(stack, since_s, until_s), poll_s=0.5
    )
    return until_s


def _replay_into_store(
    path: Path, scenario: Scenario, logs: Sequence[Iterable[Sequence[Input]]], options: EngineOptions
) -> Store:
    """Run each partition's log through an engine that is never interrupted, into a new store."""
    store = Store(path)
    with mock.patch.object(WeatherModel, "learn", failing_learn(scenario.broken_site)):
        for partition, records in enumerate(logs):
            engine = Engine(partition, options)
            results = map(engine.process, records)
            store.write_many([(outputs, version_of(1, offset)) for offset, outputs in enumerate(results)])
    return store


def tables_from_logs(stack: Stack, input_logs: Sequence[Sequence[bytes]]) -> TableRows:
    """The rows that the store must hold, given each partition's input log as the faults left it."""
    logs = [
        (list(itertools.filterfalse(is_fatal, decode_inputs(record))) for record in records)
        for records in input_logs
    ]
    path = stack.folder / "as-logged.sqlite3"
    with _replay_into_store(path, stack.scenario, logs, EngineOptions()) as store:
        return store.dump()


def results_without_faults(stack: Stack, end_s: float) -> TableRows:
    """The ``comparable_results`` of the same homes when every reading comes once, in order and on time."""
    scenario = stack.scenario

    def records() -> Iterator[Sequence[Input]]:
        yield scenario.opening_inputs
        by_interval = itertools.groupby(scenario.readings_until(end_s), key=lambda reading: reading.start_s)
        for start_s, readings in by_interval:
            yield [Tick(max(start_s + STEP_S, scenario.start_s)), *readings]
        yield [Tick(int(end_s)), *scenario.closing_inputs]

    path = stack.folder / "undisturbed.sqlite3"
    with _replay_into_store(path, scenario, [records()], EngineOptions(planning=False)) as store:
        return comparable_results(store, scenario)


def comparable_results(store: Store, scenario: Scenario) -> TableRows:
    """The stored results of the scenario's homes that no fault may change.

    The profiles and forecasts of homes with controlled devices are left out. They depend on the setpoints
    that the homes were sent, which an outage does change.
    """
    tables = store.dump()
    learned, sessions = [], []
    for row in tables["site_messages"]:
        site, kind, key, _, body, *_ = row
        # The forecast with no key is the latest refresh, which depends on when the readings arrived.
        is_latest_forecast = kind == "forecast" and key == ""
        if site in scenario.unplanned_sites and kind in _LEARNED_KINDS and not is_latest_forecast:
            learned.append(row)
        is_session = kind == "ev_session" and site in scenario.settings
        if is_session and msgspec.json.decode(body, type=EvSession).status != "withdrawn":
            sessions.append((site, body))
    intervals = [row for row in tables["intervals"] if row[0] in scenario.settings]
    return {"intervals": intervals, "EV sessions": sessions, "profiles and forecasts": learned}


def has_alert(tables: TableRows, site: str, kind: str) -> bool:
    return any(row[1:3] == (site, kind) for row in tables["alerts"])


def set_aside(stack: Stack) -> list[str]:
    """The messages that the service has set aside as fatal."""
    letters = stack.store.messages.dead_letters().items
    return [letter.payload for letter in letters if letter.cause == "set_aside"]


def differences(found: TableRows, expected: TableRows) -> list[str]:
    """A line for each table whose rows are not the expected ones.

    Extra dead letters are allowed, because those that the bridge makes never pass through the input log.
    So is the alert about a message that was set aside, which an engine that never dies does not raise.
    """
    lines = []
    for table, rows in expected.items():
        missing = set(rows) - set(found[table])
        extra = {row for row in set(found[table]) - set(rows) if "message_set_aside" not in row}
        if missing or (extra and table != "dead_letters"):
            lines.append(
                f"{table}: {len(missing)} rows lacking {_sample(missing)}, "
                f"{len(extra)} unexpected {_sample(extra)}"
            )
    return lines


def _sample(rows: set[tuple]) -> str:
    return min(map(str, rows), default="")[:_MAX_SAMPLE_CHARACTERS]


def check_devices(stack: Stack) -> int:
    """Raise ``ChaosError`` if a site was sent an advisory setpoint, or applied an expired or stale one.

    Return how many setpoints have been applied.
    """
    decode = msgspec.json.Decoder(Setpoint | SetpointAck).decode
    setpoints_by_id: dict[str, Setpoint] = {}
    newest_version_by_device: dict[tuple[str, str], tuple[int, int]] = {}
    applied_ids = set()
    for log_path in stack.folder.glob(f"edge-*/{SETPOINT_LOG_FILE}"):
        for message in map(decode, log_path.read_bytes().splitlines()):
            if isinstance(message, Setpoint):
                setpoints_by_id[message.id] = message
                if message.advisory:
                    raise ChaosError(f"an advisory setpoint was sent to its site: {message}")
            elif message.status in ("applied", "limited"):
                setpoint = setpoints_by_id[message.setpoint_id]
                device = (message.site, message.device)
                version = (setpoint.issued_s, setpoint.revision)
                if message.at_s >= setpoint.expires_s:
                    raise ChaosError(f"an expired setpoint reached a device at {message.at_s}: {setpoint}")
                if version < newest_version_by_device.get(device, (0, 0)):
                    raise ChaosError(f"a stale setpoint replaced a newer one: {setpoint}")
                newest_version_by_device[device] = version
                applied_ids.add(setpoint.id)
    return len(applied_ids)
