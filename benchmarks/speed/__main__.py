"""Measure speed and size against the targets. Linux only; all servers are started on loopback."""

import argparse
import logging
import sys
import time

from benchmarks.speed import commands, growth, throughput, whole_service
from benchmarks.speed.report import SpeedReport
from benchmarks.speed.testbed import Testbed

#: Each part takes the testbed, the report and the size of the fleet. Its docstring is shown as its help.
PARTS = {
    "help": commands.help_time,
    "replay": commands.replay,
    "edge": commands.edge_agent,
    "age": growth.age,
    "sites": growth.sites,
    "worker": throughput.one_worker,
    "two-workers": throughput.two_workers,
    "fleet": whole_service.half_hour,
    "midnight": whole_service.midnight,
}
_ONLY_BY_NAME = ("midnight",)


def main() -> None:
    listing = "\n".join(f"  {name:<13}{part.__doc__}" for name, part in PARTS.items())
    parser = argparse.ArgumentParser(
        "python -m benchmarks.speed",
        description=__doc__,
        epilog=f"parts:\n{listing}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all but midnight")
    parser.add_argument(
        "--homes", type=int, default=50_000, help="the fleet's size; the targets are for 50000"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no part is named {min(unknown)}; choose from {', '.join(PARTS)}")
    if arguments.homes < whole_service.SAMPLED_HOMES:
        parser.error(f"--homes must be at least {whole_service.SAMPLED_HOMES}")
    # A new topic has no leader for a moment, and the client logs a warning before it retries.
    logging.getLogger("aiokafka").setLevel(logging.ERROR)
    report = SpeedReport()
    with Testbed() as testbed:
        for name in arguments.parts or [name for name in PARTS if name not in _ONLY_BY_NAME]:
            print(f"{name}: {PARTS[name].__doc__}", flush=True)
            started_s = time.monotonic()
            PARTS[name](testbed, report, arguments.homes)
            print(f"  ({time.monotonic() - started_s:.0f} s)\n", flush=True)
    if report.missed:
        sys.exit(f"missed: {'; '.join(report.missed)}")


if __name__ == "__main__":
    main()
