"""The faults that a run can inject.

Each is a function of the running stack. Where a fault could miss its target, it waits for evidence that it
took effect, so that a run cannot pass because nothing happened.
"""

import os
import resource
import signal
from collections.abc import Callable
from functools import partial
from pathlib import Path

import msgspec

from evaluation.chaos import checks, outages, site_histories
from evaluation.chaos.edge import GARBLE_LINK
from evaluation.chaos.instrumented_service import (
    CORRUPT_CHECKPOINT,
    DIE_IN_CHECKPOINT,
    FATAL_CHANNEL,
    FREEZE_AT_SETPOINT,
    FREEZE_IN_CHECKPOINT,
)
from evaluation.chaos.run_control import CLOCK_SPEED
from evaluation.chaos.scenario import HOMES
from evaluation.chaos.stacks import PARTITIONS, SESSION_TIMEOUT_S, KafkaStack, Stack
from wattshed_common.messages.mqtt_topics import site_topic
from wattshed_common.messages.sites import EraseSite, FeederSettings
from wattshed_common.messages.wire import encode
from wattshed_common.runtime.mqtt import Broker
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_stream.kafka import topics

#: The simulated time from one round of plans to the next.
_PLAN_PERIOD_S = 1800
#: Long enough for every part to give up its connections to Kafka, as it does in any longer outage.
_OUTAGE_S = 45


def _fire_trigger(stack: Stack, trigger: str) -> str:
    """Request the fault named ``trigger``, and return the name of the process that carries it out.

    The first process to reach the right point in its work claims the request.
    """
    stack.control.arm(trigger)
    # Old process ids are kept, because the process may have died and been restarted with a new id.
    names_by_pid = {}

    def is_claimed() -> bool:
        names_by_pid.update({process.pid: name for name, process in stack.processes.items()})
        return stack.control.claimant_pid(trigger) in names_by_pid

    stack.wait_until(f"a process to {trigger}", is_claimed)
    return names_by_pid[stack.control.claimant_pid(trigger)]


def kill_process(stack: Stack, kind: str) -> None:
    """Kill one process of this kind during a burst of readings, so that it leaves work half done."""
    name = stack.rng.choice(stack.active_names(kind))
    stack.fast_forward(simulated_s=2 * HOUR_S, real_s=0.3)
    stack.wait(stack.rng.uniform(0, 0.4))
    with stack.killed(name):
        stack.wait(stack.rng.uniform(0.5, 3))
    stack.wait_until(f"{name} to be back", stack.processes[name].is_ready)


def kill_in_checkpoint(stack: Stack) -> None:
    """Kill the engine's process when it has written only part of a checkpoint."""
    _fire_trigger(stack, DIE_IN_CHECKPOINT)


def kill_broker(stack: Stack) -> None:
    """Kill the embedded MQTT broker, which is the only child process of ``serve``."""
    serve = stack.processes["serve"]
    stack.wait_until("the service", serve.is_ready)
    children_files = Path(f"/proc/{serve.pid}/task").glob("*/children")
    (broker_pid,) = (int(pid) for path in children_files for pid in path.read_text().split())
    stack.fast_forward(simulated_s=2 * HOUR_S, real_s=0.3)
    os.kill(broker_pid, signal.SIGKILL)


def corrupt_checkpoint(stack: Stack) -> None:
    """Damage the newest checkpoint and kill its writer, so that the restore has to use an older one."""
    warnings_before = stack.count_in_logs("is damaged")
    _fire_trigger(stack, CORRUPT_CHECKPOINT)
    stack.wait_until("the damage to be noticed", lambda: stack.count_in_logs("is damaged") > warnings_before)


def join_and_leave(stack: KafkaStack) -> None:
    """Add a worker and stop another, which makes Kafka reassign the partitions twice."""
    leaving = stack.rng.choice(stack.active_names("worker"))
    new_worker = stack.add_worker(f"worker-{len(stack.processes)}")
    stack.wait_until("the new worker to join", new_worker.is_ready)
    stack.wait(stack.rng.uniform(0, 2))
    stack.stop_for_good(leaving)


def _freeze_worker_until_replaced(stack: KafkaStack, trigger: str) -> None:
    """Freeze a worker at the trigger's step, and let it resume after the other has taken its partitions."""
    workers = stack.active_names("worker")
    stack.wait_until("both workers", lambda: all(stack.processes[name].is_ready() for name in workers))
    frozen = _fire_trigger(stack, trigger)
    (successor,) = set(workers) - {frozen}

    def takeovers() -> int:
        return stack.count_in_logs(f"assigned partitions {list(range(PARTITIONS))}", kind=successor)

    takeovers_before = takeovers()
    stack.wait_until("its partitions to move", lambda: takeovers() > takeovers_before)
    # Long enough for the successor to write newer checkpoints and newer setpoints.
    stack.wait(max(2 * SESSION_TIMEOUT_S, 1.2 * _PLAN_PERIOD_S / CLOCK_SPEED))
    stack.processes[frozen].thaw()


def freeze_in_checkpoint(stack: KafkaStack) -> None:
    """Make a stale checkpoint arrive after newer ones, and then restore from the compacted topic."""
    _freeze_worker_until_replaced(stack, FREEZE_IN_CHECKPOINT)
    stack.wait(1)

    def manifest_offsets() -> list[list[int]]:
        """The offsets of each partition's checkpoint records, without those that only mark a deletion."""
        partitions = stack.records(topics.CHECKPOINTS)
        return [[record.offset for record in records if record.value] for records in partitions]

    oldest_offsets = [min(offsets, default=0) for offsets in manifest_offsets()]

    def is_compacted() -> bool:
        partitions = zip(manifest_offsets(), oldest_offsets, strict=True)
        return all(offset > oldest for offsets, oldest in partitions for offset in offsets)

    stack.wait_until("compaction", is_compacted, poll_s=1)
    with stack.killed(*stack.active_names("worker")):
        pass  # They are restarted at once.


def freeze_at_setpoint(stack: KafkaStack) -> None:
    """Make a stale setpoint arrive after newer ones. The bridge must drop it."""
    bridge = stack.processes["bridge"]
    _freeze_worker_until_replaced(stack, FREEZE_AT_SETPOINT)
    stack.wait_until(
        "a stale setpoint to be dropped",
        lambda: bridge.metric("wattshed_bridge_setpoints_total", outcome="stale"),
    )


def day_long_outage(stack: Stack) -> None:
    """Cut every home's link for a simulated day."""
    with stack.killed("links"):
        stack.fast_forward(simulated_s=DAY_S, real_s=4)


def garbled_link(stack: Stack) -> None:
    """Lose, repeat and reorder readings for three simulated hours."""
    stack.control.arm(GARBLE_LINK)
    stack.fast_forward(simulated_s=3 * HOUR_S, real_s=4)
    stack.control.claim(GARBLE_LINK)


def bad_messages(stack: Stack) -> None:
    """Publish four kinds of invalid message among 100 repeats of old readings. Each must be dead-lettered."""
    repeats = stack.rng.sample(stack.scenario.readings_until(stack.scenario.start_s), 100)
    site = repeats[0].site
    other_site = next(other for other in stack.scenario.settings if other != site)
    # The scenario has no such reading, so the final comparison would fail if it were accepted.
    extra_reading = encode(msgspec.structs.replace(repeats[0], start_s=repeats[0].start_s - 30 * DAY_S))
    invalid_by_cause = {
        "unreadable": (site, stack.rng.randbytes(200)),
        "oversized": (site, extra_reading + b" " * 2**20),
        "wrong_site": (other_site, extra_reading),
        "wrong_type": (site, encode(EraseSite(site))),
    }
    messages = [(reading.site, encode(reading)) for reading in repeats] + list(invalid_by_cause.values())
    stack.rng.shuffle(messages)

    def publish_and_check() -> bool:
        # No edge agent resends these if the broker drops them, so each attempt publishes them all again.
        client = Broker(port=stack.broker_port).client("bad-messages")
        for topic_site, payload in messages:
            client.publish(site_topic(topic_site, "readings"), payload, qos=1)
        client.loop_start()
        stack.wait(2)
        client.disconnect()
        client.loop_stop()
        causes = {letter.cause for letter in stack.store.messages.dead_letters().items}
        return invalid_by_cause.keys() <= causes

    stack.wait_until("their dead letters", publish_and_check)


def fatal_message(stack: Stack) -> None:
    """Log a record with one message that kills the engine's process. That alone must be set aside."""
    # Its record also has other sites' readings, and a message on each side that is sent only this once.
    *neighbours, reading = stack.scenario.readings_until(stack.control.now_s())[-HOMES:]
    fatal = msgspec.structs.replace(reading, channels=(FATAL_CHANNEL, *reading.channels[1:]))
    before, after = FeederSettings("before-fatal"), FeederSettings("after-fatal")
    stack.control.set_clock(speed=CLOCK_SPEED / 10)
    stack.append_to_log([before, *neighbours, fatal, after])
    stack.wait_until("the message to be set aside", lambda: checks.set_aside(stack))
    stack.wait_until(
        "its neighbours", lambda: {before, after} <= set(stack.store.messages.shared(FeederSettings))
    )
    stack.wait_until(
        "its alert", lambda: checks.has_alert(stack.store.dump(), fatal.site, "message_set_aside")
    )
    stack.expected_set_aside.append(encode(fatal).decode())
    # A new owner must set it aside too, without dying of it again.
    with stack.killed(*stack.active_names("worker"), *stack.active_names("serve")):
        pass
    stack.control.set_clock(speed=CLOCK_SPEED)


def full_disk(stack: Stack) -> None:
    """Make every write of one edge agent fail for two simulated hours, by limiting its file size to zero."""
    pid = stack.processes[stack.rng.choice(stack.active_names("edge"))].pid
    soft_limit, hard_limit = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, hard_limit))
    stack.fast_forward(simulated_s=2 * HOUR_S, real_s=4)
    os.kill(pid, 0)  # Signal 0 does nothing, but raises an error if the agent has died.
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (soft_limit, hard_limit))


# The faults by name. A run shuffles them by its seed, so reordering them here changes what each seed does.
_ON_BOTH: dict[str, Callable[..., None]] = {
    "kill_edge": partial(kill_process, kind="edge"),
    "kill_in_checkpoint": kill_in_checkpoint,
    "corrupt_checkpoint": corrupt_checkpoint,
    "day_long_outage": day_long_outage,
    "garbled_link": garbled_link,
    "bad_messages": bad_messages,
    "full_disk": full_disk,
    "fatal_message": fatal_message,
    **site_histories.ON_SITES_OF_THEIR_OWN,
}
ON_EMBEDDED = _ON_BOTH | {
    "kill_serve": partial(kill_process, kind="serve"),
    "kill_broker": kill_broker,
}
ON_KAFKA = _ON_BOTH | {
    "kill_bridge": partial(kill_process, kind="bridge"),
    "kill_worker": partial(kill_process, kind="worker"),
    "kill_writer": partial(kill_process, kind="writer"),
    "kill_mosquitto": partial(kill_process, kind="mosquitto"),
    "kill_kafka": partial(kill_process, kind="kafka"),
    "kill_postgres": partial(kill_process, kind="postgres"),
    "join_and_leave": join_and_leave,
    "freeze_in_checkpoint": freeze_in_checkpoint,
    "freeze_at_setpoint": freeze_at_setpoint,
    "kafka_outage": partial(outages.kafka_outage, real_s=_OUTAGE_S),
    "long_kafka_outage": partial(outages.kafka_outage, real_s=900),
    "bridge_away": outages.bridge_away,
    "consumers_away": outages.consumers_away,
}
ON_THREE_NODES: dict[str, Callable[..., None]] = {
    "kill_leader": outages.kill_leader,
    "node_away": outages.node_away,
    "node_frozen": partial(outages.node_away, is_frozen=True),
    "two_nodes_away": partial(outages.kafka_outage, real_s=_OUTAGE_S, nodes_left=1),
    "cluster_away": partial(outages.kafka_outage, real_s=_OUTAGE_S),
}
#: These take too long for every seed, and are injected only when they are asked for by name.
ONLY_BY_NAME = frozenset({"long_kafka_outage"})
