"""Shuffle a simulated site's whole life by each seed, and compare its bills with a plain calculation.

python -m benchmarks.site_life [--first SEED] [--runs N] [--postgres] [--story]

The exit status is 1 if any life ends with a wrong answer.
"""

import argparse
import logging
import sys
import time
import uuid
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from evaluation.site_life.run import LifeRun
from wattshed.demo.servers.postgres import Postgres


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.site_life", description=__doc__)
    parser.add_argument("--first", type=int, default=1, metavar="SEED")
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--postgres", action="store_true", help="keep the store in PostgreSQL")
    parser.add_argument("--story", action="store_true", help="print the steps of each life that fails")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    counts: Counter[str] = Counter()
    failed = []
    with ExitStack() as servers:
        postgres = servers.enter_context(Postgres()) if arguments.postgres else None
        new_database = postgres and (lambda: postgres.create_database(f"life_{uuid.uuid4().hex}"))
        for seed in range(arguments.first, arguments.first + arguments.runs):
            with TemporaryDirectory() as folder:
                run = LifeRun(seed, Path(folder), new_database)
                faults = run.run()
            counts += run.counts
            failed += [seed] if faults else []
            lines = [*(run.story if faults and arguments.story else []), *faults]
            print(f"seed {seed}: {'FAILED' if faults else 'passed'}", *lines, sep="\n  ", flush=True)
    print(", ".join(f"{name} {count:,}" for name, count in counts.items()))
    print(
        f"{len(failed)} of {arguments.runs} lives failed {failed or ''}, in {time.process_time():.0f} CPU-s"
    )
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
