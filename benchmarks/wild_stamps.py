"""The time and memory that one faulty monitor costs the engine and the store, beside a sound monitor's.

Each case runs in a process of its own. Its readings are given in records of 500, as the log gives them, and
the slowest record is shown, because the other sites of the partition wait for it.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from evaluation.wild_stamps import CASES, NOW_S, RECORD_READINGS, SITE, minutes_at
from wattshed_common.messages.feeds import Tick
from wattshed_common.messages.readings import Interval, Reading
from wattshed_models.core.local_time import DAY_S
from wattshed_stream.engine import Engine
from wattshed_stream.store import Store


def slowest_record(engine: Engine, store: Store, readings: list[Reading]) -> tuple[float, int]:
    """The most CPU seconds, and the most interval values, that any record of the readings causes."""
    slowest_s, most_values = 0.0, 0
    for version, end in enumerate(reversed(range(len(readings), 0, -RECORD_READINGS)), start=1):
        started_s = time.process_time()
        outputs = engine.process(readings[max(end - RECORD_READINGS, 0) : end])
        store.write(outputs, version)
        slowest_s = max(slowest_s, time.process_time() - started_s)
        most_values = max(most_values, sum(len(each.kwh) for each in outputs if isinstance(each, Interval)))
    return slowest_s, most_values


def print_row(case: str) -> None:
    with tempfile.TemporaryDirectory() as folder, Store(Path(folder, "sound.sqlite3")) as sound_store:
        sound = minutes_at(range(NOW_S - 3 * DAY_S, NOW_S, 60))
        engine = Engine()
        engine.process([Tick(NOW_S + DAY_S), *sound[: -RECORD_READINGS * 2]])  # This also loads the models.
        sound_s, _ = slowest_record(engine, sound_store, sound[-RECORD_READINGS * 2 :])

        with Store(Path(folder, "wild.sqlite3")) as store:
            engine = Engine()
            engine.process([Tick(NOW_S + DAY_S)])
            record_s, values = slowest_record(engine, store, CASES[case]())
            started_s = time.process_time()
            store.series(SITE, NOW_S - 30 * DAY_S, NOW_S + DAY_S, worst="imputed")
            month_s = time.process_time() - started_s
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    ratio = record_s / sound_s
    print(
        f"| {case} | {values:,} | {record_s:.2f} | {ratio:.1f} | {peak_mb:.0f} | {month_s:.2f} |", flush=True
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", choices=CASES)
    if case := parser.parse_args().case:
        print_row(case)
        return
    print("| Readings | Values from one record | CPU s | Times a sound one | Peak MB | Month's series, s |")
    print("|---|--:|--:|--:|--:|--:|", flush=True)
    for case in CASES:
        subprocess.run([sys.executable, "-m", "benchmarks.wild_stamps", "--case", case], check=True)


if __name__ == "__main__":
    main()
