"""``python -m benchmarks.chaos [--seeds 1-10] [--service kafka] [--faults kill_bridge,...]``."""

import argparse
import shutil
import signal
import sys
import tempfile
from pathlib import Path

from evaluation.chaos.run import STACKS, run
from evaluation.chaos.stacks import ChaosError
from wattshed_common.errors import WattshedError


def _seeds(text: str) -> list[int]:
    spans = (span.split("-") for span in text.split(","))
    return [seed for span in spans for seed in range(int(span[0]), int(span[-1]) + 1)]


def main() -> int:
    known = sorted({name for _, faults in STACKS.values() for name in faults})
    parser = argparse.ArgumentParser(prog="python -m benchmarks.chaos", description="Seeded fault runs.")
    parser.add_argument(
        "--seeds", type=_seeds, default="1-10", help="such as 3, 1-10 or 1,4,7 (default 1-10)"
    )
    parser.add_argument("--service", choices=list(STACKS), help="default: both")
    parser.add_argument("--faults", type=lambda text: text.split(","), default=[], help=", ".join(known))
    arguments = parser.parse_args()
    if unknown := set(arguments.faults) - set(known):
        parser.error(f"no such fault: {', '.join(sorted(unknown))}")
    runs = [
        (service, seed)
        for seed in arguments.seeds
        for service in STACKS
        if arguments.service in (None, service)
    ]
    # Leave as on Ctrl-C, so that the servers are stopped and their files removed.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    failed = 0
    for service, seed in runs:
        print(f"{service}, seed {seed}", flush=True)
        folder = Path(tempfile.mkdtemp(prefix=f"wattshed-chaos-{service}-{seed}-"))
        try:
            summary = run(service, seed, folder, arguments.faults, lambda line: print(line, flush=True))
        except (ChaosError, WattshedError) as error:
            failed += 1
            print(f"  FAILED: {error}\n  The logs are in {folder}", flush=True)
        else:
            print(f"  passed: {summary}", flush=True)
            shutil.rmtree(folder)
    print(f"{len(runs) - failed} passed, {failed} failed")
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
