"""One seeded fault run: start the service, inject each fault in a shuffled order, and check the results."""

import logging
import time
from collections.abc import Callable, Collection
from pathlib import Path

from evaluation.chaos import checks, faults, site_histories
from evaluation.chaos.stacks import ChaosError, EmbeddedStack, KafkaStack, Stack, ThreeNodeStack

STACKS = {"kafka": KafkaStack, "embedded": EmbeddedStack, "three-nodes": ThreeNodeStack}
FAULTS = {"kafka": faults.ON_KAFKA, "embedded": faults.ON_EMBEDDED, "three-nodes": faults.ON_THREE_NODES}
#: This fault comes after the exact comparisons, which need the whole log.
_RESTORE = "restore"


def run(
    service: str, seed: int, folder: Path, only: Collection[str] = (), report: Callable[[str], None] = print
) -> str:
    """Make one run, and return a line that says what was checked. Raise ``ChaosError`` if a check fails.

    Parameters
    ----------
    service
        One of ``STACKS``.
    folder
        An empty folder for the servers' data and logs.
    only
        The names of the faults to inject. If it is empty, all but the service's very long faults are.
    report
        Takes a line of progress after each fault.
    """
    # The run kills servers and breaks one site's weather model on purpose, which would fill these logs with
    # expected errors.
    for logger_name in ("aiokafka", "wattshed_stream", "alembic"):
        logging.getLogger(logger_name).setLevel(logging.CRITICAL)
    with STACKS[service](folder, seed) as stack:
        names = [
            name for name in FAULTS[service] if name in only or not (only or name in faults.ONLY_BY_NAME)
        ]
        stack.rng.shuffle(names)
        checked_until_s = checks.wait_for_readings(stack, since_s=0)
        if _RESTORE in names:
            site_histories.prepare_for_restore(stack)
        stack.wait_until("a first setpoint to be applied", lambda: checks.check_devices(stack))
        for name in (name for name in names if name != _RESTORE):
            started_s = time.monotonic()
            FAULTS[service][name](stack)
            checked_until_s = checks.wait_for_readings(stack, since_s=checked_until_s)
            checks.check_devices(stack)
            report(f"  {name}: recovered in {time.monotonic() - started_s:.0f} s")
        summary = _check_final_state(stack)
        if _RESTORE in names:
            started_s = time.monotonic()
            site_histories.restore(stack)
            report(f"  {_RESTORE}: recovered in {time.monotonic() - started_s:.0f} s")
        return f"{len(names)} faults, {summary}"


def _check_final_state(stack: Stack) -> str:
    """End the run, and compare the store with a replay of its log and with a run that had no faults."""
    scenario = stack.scenario
    stack.control.set_clock(speed=0)
    # While a monitor is silent its values are provisional, and depend on when the ticks came.
    end_s = scenario.next_complete_interval_end_s(stack.control.now_s())
    stack.control.set_clock(speed=0, at_s=end_s)
    stack.wait_until("the last readings", lambda: checks.are_readings_stored(stack, 0, end_s), poll_s=1)
    # The jobs write to the log too, so they must have finished before it is read.
    site_histories.wait_for_jobs(stack)
    for ledger in stack.ledgers.values():
        site_histories.wait_for_plain_answers(stack, ledger)

    input_logs = stack.finish(scenario.closing_inputs)
    replayed = checks.tables_from_logs(stack, input_logs)
    _wait_for_store_to_match(stack, replayed)

    expected = checks.results_without_faults(stack, end_s)
    if differences := checks.differences(checks.comparable_results(stack.store, scenario), expected):
        raise ChaosError("\n".join(["the results differ from an undisturbed run's", *differences]))
    if not checks.has_alert(replayed, scenario.broken_site, "model_fault"):
        raise ChaosError("the site whose model raises has no alert")
    if (set_aside := checks.set_aside(stack)) != stack.expected_set_aside:
        raise ChaosError(f"set aside {set_aside}, and not {stack.expected_set_aside}")
    counts = ", ".join(f"{len(rows):,} {name}" for name, rows in expected.items())
    return f"{counts}, {checks.check_devices(stack)} setpoints applied; restarted {dict(stack.restarts)}"


def _wait_for_store_to_match(stack: Stack, expected: checks.TableRows) -> None:
    def differences() -> list[str]:
        return checks.differences(stack.store.dump(), expected)

    try:
        stack.wait_until("the store to match the log", lambda: not differences(), poll_s=1)
    except ChaosError as error:
        raise ChaosError("\n".join([str(error), *differences()])) from None
