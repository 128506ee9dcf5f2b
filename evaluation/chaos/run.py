"""One seeded run: start a stack, strike it with each fault in a shuffled order, and judge it."""

import logging
import time
from collections.abc import Callable, Collection
from pathlib import Path

from evaluation.chaos import faults, verdict
from evaluation.chaos.stacks import ChaosError, EmbeddedStack, KafkaStack, Stack

STACKS = {"kafka": (KafkaStack, faults.ON_KAFKA), "embedded": (EmbeddedStack, faults.ON_EMBEDDED)}


def run(
    service: str, seed: int, folder: Path, only: Collection[str] = (), say: Callable[[str], None] = print
) -> str:
    """Gives a line of what was checked, or raises ``ChaosError``."""
    # The staged model fault and the killed servers make these loud.
    for name in ("aiokafka", "stream", "alembic"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    kind, known = STACKS[service]
    with kind(folder, seed) as stack:
        names = [name for name in known if not only or name in only]
        stack.chance.shuffle(names)
        checked_s = _await_readings(stack, 0)
        stack.wait_until("a first setpoint to be applied", lambda: verdict.check_devices(stack))
        for name in names:
            began_s = time.monotonic()
            known[name](stack)
            checked_s = _await_readings(stack, checked_s)
            verdict.check_devices(stack)
            say(f"  {name}: recovered in {time.monotonic() - began_s:.0f} s")
        return f"{len(names)} faults, {_judge(stack)}"


def _await_readings(stack: Stack, since_s: float) -> float:
    """Wait until all that has been measured, up to a reading not yet taken, is stored unchanged."""
    until_s = (stack.stage.now_s() // 300 + 1) * 300
    if until_s > stack.scenario.last_s:
        raise ChaosError("the run was so slow that its readings ran out")
    stack.wait_until(
        "every reading to be stored", lambda: not verdict.missing_readings(stack, since_s, until_s), 0.5
    )
    return until_s


def _judge(stack: Stack) -> str:
    scenario = stack.scenario
    stack.stage.set_clock(0)
    # While a monitor is still silent its values are provisional, and depend on when the ticks fell.
    end_s = scenario.all_heard_at(stack.stage.now_s())
    stack.stage.set_clock(0, end_s)
    stack.wait_until("the last readings", lambda: not verdict.missing_readings(stack, 0, end_s), 1)
    wanted = verdict.as_logged(stack, stack.finish(verdict.closing_inputs(scenario)))
    try:
        stack.wait_until(
            "the store to match the log", lambda: not verdict.differences(stack.store.dump(), wanted), 1
        )
    except ChaosError as error:
        raise ChaosError("\n".join([str(error), *verdict.differences(stack.store.dump(), wanted)])) from None
    with verdict.undisturbed(stack, end_s) as calm:
        expected = verdict.results(calm, scenario)
    if lines := verdict.differences(verdict.results(stack.store, scenario), expected):
        raise ChaosError("\n".join(["the results differ from an undisturbed run's", *lines]))
    if not any(row[1:3] == (scenario.broken_site, "model_fault") for row in wanted["alerts"]):
        raise ChaosError("the site whose model raises has no alert")
    counts = ", ".join(f"{len(rows):,} {name}" for name, rows in expected.items())
    return f"{counts}, {verdict.check_devices(stack)} setpoints applied; restarted {dict(stack.restarts)}"
