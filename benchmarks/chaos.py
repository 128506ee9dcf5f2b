"""Make seeded fault runs against real servers on loopback, and check that nothing is lost."""

import argparse
import shutil
import signal
import sys
import tempfile
from collections.abc import Collection
from functools import partial
from pathlib import Path

from evaluation.chaos.run import FAULTS, STACKS, run
from evaluation.chaos.stacks import ChaosError
from wattshed_common.errors import WattshedError


def _parse_seeds(text: str) -> list[int]:
    seeds: list[int] = []
    for span in text.split(","):
        ends = span.split("-")
        seeds += range(int(ends[0]), int(ends[-1]) + 1)
    return seeds


def _parse_arguments() -> argparse.Namespace:
    fault_names = sorted({name for faults in FAULTS.values() for name in faults})
    parser = argparse.ArgumentParser(prog="python -m benchmarks.chaos", description=__doc__)
    parser.add_argument(
        "--seeds", type=_parse_seeds, default="1-10", help="such as 3, 1-10 or 1,4,7 (default 1-10)"
    )
    parser.add_argument("--service", choices=list(STACKS), help="default: each that has one of the faults")
    parser.add_argument(
        "--faults", type=lambda text: text.split(","), default=[], help=", ".join(fault_names)
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.faults) - set(fault_names):
        parser.error(f"no such fault: {', '.join(sorted(unknown))}")
    return arguments


def _run_and_print(service: str, seed: int, faults: Collection[str]) -> bool:
    """Return whether the run passed. The folder of a failed run is kept."""
    print(f"{service}, seed {seed}", flush=True)
    folder = Path(tempfile.mkdtemp(prefix=f"wattshed-chaos-{service}-{seed}-"))
    try:
        summary = run(service, seed, folder, only=faults, report=partial(print, flush=True))
    except (ChaosError, WattshedError) as error:
        print(f"  FAILED: {error}\n  The logs are in {folder}", flush=True)
        return False
    print(f"  passed: {summary}", flush=True)
    shutil.rmtree(folder)
    return True


def main() -> int:
    arguments = _parse_arguments()
    with_faults = [name for name in STACKS if not arguments.faults or FAULTS[name].keys() & arguments.faults]
    services = [arguments.service] if arguments.service else with_faults
    # Treat SIGTERM like Ctrl-C, so that the servers are stopped on the way out.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    outcomes = [
        _run_and_print(service, seed, arguments.faults) for seed in arguments.seeds for service in services
    ]
    print(f"{outcomes.count(True)} passed, {outcomes.count(False)} failed")
    return 0 if all(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())
