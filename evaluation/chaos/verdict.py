"""What must hold after a fault, and at the end of a run."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from unittest import mock

import msgspec

from evaluation.chaos.edge import DIARY
from evaluation.chaos.rigged import failing_learn
from evaluation.chaos.scenario import Scenario
from evaluation.chaos.stacks import ChaosError, Stack
from wattshed_common.messages.control import Setpoint, SetpointAck
from wattshed_common.messages.ev import EvSession
from wattshed_common.messages.feeds import EndOfData, Tick
from wattshed_common.messages.wire import Input, decode_inputs
from wattshed_models.weather import WeatherModel
from wattshed_stream.engine import Engine, EngineOptions
from wattshed_stream.store import Store, StoreUnavailable

Dump = dict[str, list[tuple]]
#: What follows from a site's readings alone, whenever they come. Its other messages tell of the present.
_LEARNED = ("profile", "weather_fit", "site_summary", "forecast")


def missing_readings(stack: Stack, since_s: float, until_s: float) -> int:
    """How many measured values of that span the store does not hold exactly. -1 if it is down."""
    wanted = defaultdict(set)
    for reading in stack.scenario.readings_until(until_s):
        if reading.start_s >= since_s:
            wanted[reading.site].update(zip(reading.channels, itertools.repeat(reading.start_s), reading.kwh))
    try:
        stored = {site: stack.store.intervals.rows(site, int(since_s)) for site in wanted}
    except StoreUnavailable:
        return -1
    return sum(
        len(wanted[site] - {(row.channel, row.start_s, row.kwh) for row in rows if row.quality == "actual"})
        for site, rows in stored.items()
    )


def closing_inputs(scenario: Scenario) -> list[Input]:
    return [EndOfData(site) for site in scenario.settings]


def _stored(
    path: Path, scenario: Scenario, logs: Sequence[Iterable[Sequence[Input]]], options: EngineOptions
) -> Store:
    """Each partition's records through an engine that is never stopped, into a store of their own."""
    store = Store(path)
    with mock.patch.object(WeatherModel, "learn", failing_learn(scenario.broken_site)):
        for partition, records in enumerate(logs):
            engine = Engine(partition, options)
            store.write_many([(engine.process(inputs), offset) for offset, inputs in enumerate(records)])
    return store


def as_logged(stack: Stack, logs: Sequence[Sequence[bytes]]) -> Dump:
    """What the store must hold, row for row, given the log that the faults left."""
    inputs = [map(decode_inputs, records) for records in logs]
    with _stored(stack.folder / "as-logged.sqlite3", stack.scenario, inputs, EngineOptions()) as store:
        return store.dump()


def undisturbed(stack: Stack, end_s: float) -> Store:
    """The same homes with no fault: every reading once, in order, and on time."""
    scenario = stack.scenario

    def records() -> Iterator[Sequence[Input]]:
        yield scenario.opening
        for start_s, readings in itertools.groupby(scenario.readings_until(end_s), lambda each: each.start_s):
            yield [Tick(max(start_s + 300, scenario.start_s)), *readings]
        yield [Tick(int(end_s)), *closing_inputs(scenario)]

    return _stored(stack.folder / "undisturbed.sqlite3", scenario, [records()], EngineOptions(planning=False))


def results(store: Store, scenario: Scenario) -> Dump:
    """Steering a home changes what is learned of it, and an outage changes the steering."""
    dump = store.dump()
    learned = [
        row
        for row in dump["site_messages"]
        if row[0] in scenario.unplanned and row[1] in _LEARNED and (row[1], row[2]) != ("forecast", "")
    ]
    sessions = [
        (row[0], row[4])
        for row in dump["site_messages"]
        if row[1] == "ev_session" and msgspec.json.decode(row[4], type=EvSession).status != "withdrawn"
    ]
    return {"intervals": dump["intervals"], "EV sessions": sessions, "profiles and forecasts": learned}


def differences(found: Dump, wanted: Dump) -> list[str]:
    """Dead letters may be more than wanted, since the bridge's never pass through the log."""
    lines = []
    for table, rows in wanted.items():
        lacking, extra = set(rows) - set(found[table]), set(found[table]) - set(rows)
        if lacking or (extra and table != "dead_letters"):
            samples = [f"{min(some, key=str)!s:.400}" if some else "" for some in (lacking, extra)]
            lines.append(
                f"{table}: {len(lacking)} rows lacking {samples[0]}, {len(extra)} unexpected {samples[1]}"
            )
    return lines


def check_devices(stack: Stack) -> int:
    """Every setpoint that a device took was live, meant for it and its newest. Gives how many there were."""
    decode = msgspec.json.Decoder(Setpoint | SetpointAck).decode
    received: dict[str, Setpoint] = {}
    newest: dict[tuple[str, str], tuple[int, int]] = {}
    applied = set()
    for diary in stack.folder.glob(f"edge-*/{DIARY}"):
        for entry in map(decode, diary.read_bytes().splitlines()):
            if isinstance(entry, Setpoint):
                received[entry.id] = entry
                if entry.advisory:
                    raise ChaosError(f"an advisory setpoint was sent to its site: {entry}")
            elif entry.status == "applied":
                setpoint, device = received[entry.setpoint_id], (entry.site, entry.device)
                if entry.at_s >= setpoint.expires_s:
                    raise ChaosError(f"an expired setpoint reached a device at {entry.at_s}: {setpoint}")
                if (setpoint.issued_s, setpoint.revision) < newest.get(device, (0, 0)):
                    raise ChaosError(f"a stale setpoint replaced a newer one: {setpoint}")
                newest[device] = setpoint.issued_s, setpoint.revision
                applied.add(setpoint.id)
    return len(applied)
