"""Print what a dispatch event delivers in closed loop, beside the same homes on the same day with no event.

A tenth of the sites lose their link part-way through, in both runs.
"""

import argparse
import datetime as dt
import tempfile
from pathlib import Path

import numpy as np

from evaluation.closed_loop.dispatch import EventOutcome, closed_loop


def report(result: EventOutcome) -> str:
    deliveries = (f"{kw:.1f} ({kw / result.target_kw - 1:+.1%})" for kw in result.delivered_kw)
    peaks = (
        f"Peak {when}: {with_kw:.1f} kW, and {without_kw:.1f} with no event ({with_kw / without_kw - 1:+.1%})"
        for when, (with_kw, without_kw) in (("after", result.peaks_kw), ("before", result.peaks_before_kw))
    )
    return "\n".join(
        [
            f"Firm {result.firm_kw:.1f} kW; target {result.target_kw:.1f} kW; {result.ordered_sites} sites",
            f"Silent: {result.silent_sites} of those, with {result.silent_share:.0%} of the target",
            f"Delivered in each half hour, kW: {', '.join(deliveries)}",
            f"As tracked, kW: {', '.join(f'{kw:.1f}' for kw in result.tracked_kw)}",
            *peaks,
            "Cold minutes: {:.0f}, and {:.0f} with no event".format(*result.cold_minutes),
            f"Seconds cold, of tanks that were so only with the event: {np.round(result.made_cold_s, 1)}",
            "Missed departures: {}, and {} with no event".format(*result.missed_departures),
        ]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--homes", type=int, default=200)
    parser.add_argument("--start", type=dt.datetime.fromisoformat, default="2013-01-17T18:00")
    parser.add_argument("--kind", choices=("lower", "raise"), default="lower")
    parser.add_argument(
        "--batteries",
        choices=("town", "all"),
        default="town",
        help="Whether a quarter of the homes have a battery, or all.",
    )
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        outcome = closed_loop(
            arguments.homes, arguments.start, Path(folder), kind=arguments.kind, batteries=arguments.batteries
        )
    print(report(outcome))


if __name__ == "__main__":
    main()
