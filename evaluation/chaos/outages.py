"""The faults in which a server or a part is away, while the parts that remain must neither exit nor lie."""

import asyncio
import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from http.client import HTTPConnection

from evaluation.chaos import checks
from evaluation.chaos.run_control import CLOCK_SPEED
from evaluation.chaos.scenario import STEP_S
from evaluation.chaos.stacks import ChaosError, KafkaStack
from wattshed.demo.servers.process import LOOPBACK
from wattshed_common.messages.wire import encode
from wattshed_models.core.local_time import HOUR_S
from wattshed_stream.kafka import topics

_PART_KINDS = ("bridge", "worker", "writer", "api")
#: However long an outage of Kafka is, the homes take this much simulated time's readings during it.
_SIMULATED_OUTAGE_S = 3 * HOUR_S


def _request(stack: KafkaStack, name: str, path: str, body: bytes | None = None) -> tuple[int, str]:
    """The status and text of a part's answer, which are 0 and nothing if it gives none."""
    connection = HTTPConnection(LOOPBACK, stack.processes[name].port, timeout=60)
    try:
        connection.request("POST" if body else "GET", path, body, {"Content-Type": "application/json"})
        response = connection.getresponse()
        return response.status, response.read().decode()
    except OSError:
        return 0, ""
    finally:
        connection.close()


def _parts(stack: KafkaStack) -> list[str]:
    return [name for kind in _PART_KINDS for name in stack.active_names(kind)]


def wait_until_not_ready(stack: KafkaStack, names: Collection[str], cause: str) -> None:
    """Wait until each of these parts fails ``/readyz`` with a problem that begins with ``cause``."""

    def names_the_cause(name: str) -> bool:
        status, text = _request(stack, name, "/readyz")
        return status == 503 and any(problem.startswith(cause) for problem in json.loads(text)["problems"])

    for name in names:
        stack.wait_until(f"{name} to report {cause!r}", lambda name=name: names_the_cause(name))


def wait_until_all_ready(stack: KafkaStack) -> None:
    for name in _parts(stack):
        stack.wait_until(f"{name} to be ready", lambda name=name: _request(stack, name, "/readyz")[0] == 200)


@contextmanager
def _no_part_exits(stack: KafkaStack) -> Iterator[None]:
    """Require every part to be ready before and after the block, and none to exit in between."""
    wait_until_all_ready(stack)
    restarts_before = stack.restarts.copy()
    yield
    wait_until_all_ready(stack)
    if exited := stack.restarts - restarts_before:
        raise ChaosError(f"these parts did not outlast the outage: {dict(exited)}")


def kafka_outage(stack: KafkaStack, real_s: float, nodes_left: int = 0) -> None:
    """Kill Kafka for ``real_s``. Some parts run through the outage, and the others start during it.

    If there are ``nodes_left``, they must be too few to elect a controller.
    """
    nodes = stack.active_names("kafka")
    with _no_part_exits(stack):
        stack.fast_forward(simulated_s=HOUR_S, real_s=0.3)
        stack.control.set_clock(speed=_SIMULATED_OUTAGE_S / real_s)
        with stack.killed(*stack.rng.sample(nodes, len(nodes) - nodes_left)):
            stack.wait(real_s / 6)
            wait_until_not_ready(stack, _parts(stack), cause="kafka: ")
            added = stack.add_second_copies()
            wait_until_not_ready(stack, added, cause="kafka: ")
            status, _ = _request(stack, "api", "/api/v1/readings", encode(stack.scenario.readings[0]))
            if status != 503:
                raise ChaosError(f"the API answered a reading with {status} while Kafka was away")
            stack.wait(real_s * 5 / 6)
        stack.control.set_clock(speed=CLOCK_SPEED / 10)
    stack.stop_for_good(*added)
    stack.control.set_clock(speed=CLOCK_SPEED)


def _input_leader(stack: KafkaStack) -> str:
    """The name of the node that leads one of the input topic's partitions."""

    async def leaders() -> list[int]:
        async with stack.cluster.admin() as admin:
            inputs = (await topics.describe(admin, stack.cluster))[topics.INPUTS]
        return [partition["leader"] for partition in inputs["partitions"]]

    return f"kafka-{stack.rng.choice(asyncio.run(leaders()))}"


def _under_replicated(stack: KafkaStack) -> float:
    return stack.processes["bridge"].metric("wattshed_kafka_under_replicated_partitions")


def kill_leader(stack: KafkaStack) -> None:
    """Kill a partition's leader during a burst of readings, and start it again at once."""
    with _no_part_exits(stack):
        leader = _input_leader(stack)
        stack.fast_forward(simulated_s=2 * HOUR_S, real_s=0.3)
        with stack.killed(leader):
            stack.wait(stack.rng.uniform(0.5, 3))
        checks.wait_for_readings(stack, since_s=stack.control.now_s() - STEP_S)
        stack.wait_until("the node to be back", stack.processes[leader].is_ready)
        stack.wait_until("the node to catch up", lambda: not _under_replicated(stack))


@contextmanager
def _frozen(stack: KafkaStack, name: str) -> Iterator[None]:
    stack.processes[name].freeze()
    yield
    stack.processes[name].thaw()


def node_away(stack: KafkaStack, is_frozen: bool = False) -> None:
    """Keep one node away until the service has carried on without it, and has reported it.

    A node that ``is_frozen`` accepts connections and never answers, like one whose machine has hung.
    """
    with _no_part_exits(stack):
        leader = _input_leader(stack)
        stack.control.set_clock(speed=CLOCK_SPEED / 4)
        with _frozen(stack, leader) if is_frozen else stack.killed(leader):
            stack.wait_until("the missing replicas to be reported", lambda: _under_replicated(stack))
            checks.wait_for_readings(stack, since_s=stack.control.now_s() - STEP_S)
            wait_until_all_ready(stack)
        stack.control.set_clock(speed=CLOCK_SPEED)
        stack.wait_until("the node to catch up", lambda: not _under_replicated(stack))


def bridge_away(stack: KafkaStack) -> None:
    """Keep the bridge down for two simulated hours. The API must keep the time and take a reading."""
    wait_until_all_ready(stack)
    with stack.killed("bridge"):
        stack.fast_forward(simulated_s=2 * HOUR_S, real_s=0.3)
        # The edge agent sends this same reading later, which must change nothing.
        reading = stack.scenario.readings_until(stack.control.now_s())[-1]
        status, text = _request(stack, "api", "/api/v1/readings", encode(reading))
        if status != 202:
            raise ChaosError(f"the API answered a reading with {status}: {text}")

        def is_stored() -> bool:
            if any(letter.cause == "future" for letter in stack.store.messages.dead_letters().items):
                raise ChaosError("a current reading was refused as being in the future")
            rows = stack.store.intervals.rows(reading.site, reading.start_s)
            return any(row.start_s == reading.start_s and row.quality == "actual" for row in rows)

        stack.wait_until("the posted reading to be stored", is_stored)
        stack.wait_until(
            "the sites to be reported silent",
            lambda: any(status.open_alerts.get("silent_site") for status in stack.store.fleet.statuses()),
        )


def consumers_away(stack: KafkaStack) -> None:
    """Kill every worker, and then the writer. The API's ``/readyz`` must name each in turn."""
    for kind in ("worker", "writer"):
        wait_until_all_ready(stack)
        with stack.killed(*stack.active_names(kind)):
            wait_until_not_ready(stack, ["api"], cause=f"consumers: no {kind} is running")
    wait_until_all_ready(stack)
