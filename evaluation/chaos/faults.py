"""The faults. Each one waits for proof that it struck, so that none can pass by missing."""

import os
import resource
import signal
from collections.abc import Callable
from pathlib import Path

import msgspec

from evaluation.chaos import rigged
from evaluation.chaos.edge import GARBLE
from evaluation.chaos.scenario import SPEED
from evaluation.chaos.stacks import PARTITIONS, SESSION_TIMEOUT_S, KafkaStack, Stack
from wattshed_common.messages.mqtt_topics import site_topic
from wattshed_common.messages.sites import EraseSite
from wattshed_common.messages.wire import encode
from wattshed_common.runtime.mqtt import Broker
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_stream.kafka import topics


def _killing(kind: str) -> Callable[[Stack], None]:
    def fault(stack: Stack) -> None:
        name = stack.chance.choice(stack.named(kind))
        # With a burst on its way, the kill finds work half done.
        _sprint(stack, 2 * HOUR_S, 0.3)
        stack.wait(stack.chance.uniform(0, 0.4))
        with stack.killed(name):
            stack.wait(stack.chance.uniform(0.5, 3))
        stack.wait_until(f"{name} to be back", stack.processes[name].is_ready)

    return fault


def _sprint(stack: Stack, simulated_s: float, real_s: float) -> None:
    until_s = stack.stage.now_s() + simulated_s
    stack.stage.set_clock(simulated_s / real_s)
    stack.wait_until("the clock", lambda: stack.stage.now_s() >= until_s, 0.02)
    stack.stage.set_clock(SPEED)


def _cue(stack: Stack, cue: str) -> str:
    """Raise a cue, and name the process that acts on it."""
    stack.stage.raise_cue(cue)
    pids = {}

    def is_taken() -> bool:
        pids.update({process.pid: name for name, process in stack.processes.items()})
        return stack.stage.taker(cue) in pids

    stack.wait_until(f"a process to {cue}", is_taken)
    return pids[stack.stage.taker(cue)]


def kill_in_checkpoint(stack: Stack) -> None:
    _cue(stack, rigged.DIE_IN_CHECKPOINT)


def kill_broker(stack: Stack) -> None:
    """The embedded broker, which is the only child process of ``serve``."""
    stack.wait_until("the service", stack.processes["serve"].is_ready)
    threads = Path(f"/proc/{stack.processes['serve'].pid}/task")
    (child,) = (int(pid) for path in threads.glob("*/children") for pid in path.read_text().split())
    _sprint(stack, 2 * HOUR_S, 0.3)
    os.kill(child, signal.SIGKILL)


def corrupt_checkpoint(stack: Stack) -> None:
    before = stack.logged("", "is damaged")
    _cue(stack, rigged.CORRUPT_CHECKPOINT)
    stack.wait_until("the damage to be noticed", lambda: stack.logged("", "is damaged") > before)


def join_and_leave(stack: KafkaStack) -> None:
    newcomer, leaver = f"worker-{len(stack.processes)}", stack.chance.choice(stack.named("worker"))
    stack.wait_until("the new worker to join", stack.add_worker(newcomer).is_ready)
    stack.wait(stack.chance.uniform(0, 2))
    stack.held_down.add(leaver)
    stack.processes[leaver].stop()


def _frozen_until_replaced(stack: KafkaStack, cue: str) -> str:
    stack.wait_until(
        "both workers", lambda: all(stack.processes[name].is_ready() for name in stack.named("worker"))
    )
    everything = f"assigned partitions {list(range(PARTITIONS))}"
    zombie = _cue(stack, cue)
    (heir,) = set(stack.named("worker")) - {zombie}
    before = stack.logged(heir, everything)
    stack.wait_until("its partitions to move", lambda: stack.logged(heir, everything) > before)
    # Long enough for newer checkpoints and newer setpoints.
    stack.wait(max(2 * SESSION_TIMEOUT_S, 1.2 * 1800 / SPEED))
    stack.processes[zombie].thaw()
    return zombie


def freeze_in_checkpoint(stack: KafkaStack) -> None:
    """The stale checkpoint lands last. After compaction, every partition is restored from the topic."""
    _frozen_until_replaced(stack, rigged.FREEZE_IN_CHECKPOINT)
    stack.wait(1)
    firsts = [
        next((each.offset for each in held if each.value), 0) for held in stack.records(topics.CHECKPOINTS)
    ]

    def is_compacted() -> bool:
        partitions = zip(stack.records(topics.CHECKPOINTS), firsts, strict=True)
        return all(each.offset > first for held, first in partitions for each in held if each.value)

    stack.wait_until("compaction", is_compacted, 1)
    with stack.killed(*stack.named("worker")):
        pass


def freeze_at_setpoint(stack: KafkaStack) -> None:
    bridge = stack.processes["bridge"]
    _frozen_until_replaced(stack, rigged.FREEZE_AT_SETPOINT)
    stack.wait_until(
        "a stale setpoint to be dropped",
        lambda: bridge.metric("wattshed_bridge_setpoints_total", outcome="stale"),
    )


def day_long_outage(stack: Stack) -> None:
    with stack.killed("links"):
        _sprint(stack, DAY_S, 4)


def garbled_link(stack: Stack) -> None:
    stack.stage.raise_cue(GARBLE)
    _sprint(stack, 3 * HOUR_S, 4)
    stack.stage.take_cue(GARBLE)


def bad_messages(stack: Stack) -> None:
    old = stack.chance.sample(stack.scenario.readings_until(stack.scenario.start_s), 100)
    victim = old[0]
    other = next(site for site in stack.scenario.settings if site != victim.site)
    forged = encode(msgspec.structs.replace(victim, start_s=victim.start_s - 30 * DAY_S))
    bad = {
        "unreadable": (victim.site, stack.chance.randbytes(200)),
        "oversized": (victim.site, forged + b" " * 2**20),
        "wrong_site": (other, forged),
        "wrong_type": (victim.site, encode(EraseSite(victim.site))),
    }
    messages = [*((reading.site, encode(reading)) for reading in old), *bad.values()]
    stack.chance.shuffle(messages)
    batch = [(site_topic(site, "readings"), payload) for site, payload in messages]

    def are_kept() -> bool:
        # Nothing resends these, so one that a broker drops is sent again here.
        client = Broker(port=stack.broker_port).client("bad-messages")
        for topic, payload in batch:
            client.publish(topic, payload, qos=1)
        client.loop_start()
        stack.wait(2)
        client.disconnect()
        client.loop_stop()
        return bad.keys() <= {letter.cause for letter in stack.store.messages.dead_letters().items}

    stack.wait_until("their dead letters", are_kept)


def full_disk(stack: Stack) -> None:
    """No file of the agent's can be written, by a limit on file size."""
    pid = stack.processes[stack.chance.choice(stack.named("edge"))].pid
    limits = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (0, limits[1]))
    _sprint(stack, 2 * HOUR_S, 4)
    os.kill(pid, 0)  # Raises unless the agent has lived through it.
    resource.prlimit(pid, resource.RLIMIT_FSIZE, limits)


_ON_BOTH = {
    "kill_edge": _killing("edge"),
    **{
        fault.__name__: fault
        for fault in (
            kill_in_checkpoint,
            corrupt_checkpoint,
            day_long_outage,
            garbled_link,
            bad_messages,
            full_disk,
        )
    },
}
ON_EMBEDDED = _ON_BOTH | {"kill_serve": _killing("serve"), "kill_broker": kill_broker}
ON_KAFKA = _ON_BOTH | {
    **{
        f"kill_{kind}": _killing(kind)
        for kind in ("bridge", "worker", "writer", "mosquitto", "kafka", "postgres")
    },
    **{fault.__name__: fault for fault in (join_and_leave, freeze_in_checkpoint, freeze_at_setpoint)},
}
