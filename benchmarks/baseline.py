"""Measure the error of dispatch baselines, on days with no dispatch.

A baseline estimates what homes would have drawn with no event. Settlement pays for delivery, which is the
difference between that and their metered energy.

Every eighth day after the first four weeks is treated as an event, from 17:00 to 19:00. Any delivery that
settlement then reports is error.
"""

import argparse

from evaluation.accuracy.baselines import DAYS_BETWEEN_EVENTS, load, score, settle_placebo_events

#: The name of each data set, the name of its weather file, and its time zone.
DATA_SETS = (
    ("sydney_homes", "sydney_weather", "Australia/Sydney"),
    ("sydney_homes_later", None, "Australia/Sydney"),
    ("london_homes", "london_weather", "Europe/London"),
    ("solar_home", "sydney_weather", "Australia/Sydney"),
)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--offsets",
        type=int,
        default=4,
        choices=range(1, DAYS_BETWEEN_EVENTS + 1),
        help="how many times to make the run, each starting a day later",
    )
    offsets = parser.parse_args().offsets
    print("| Homes | Method | Events | Half-hour error | Event error | Bias | In band: sum | sites |")
    print("|---|---|---|---|---|---|---|---|")
    for name, weather_name, zone in DATA_SETS:
        homes, station = load(name, weather_name, zone)
        variants = [("10-of-10", "10-of-10", None), ("default, no temperatures", "weather", None)]
        if station is not None:
            variants.append(("default", "weather", station))
        for label, method, station_given in variants:
            result = score(settle_placebo_events(homes, station_given, method=method, offsets=offsets))
            print(
                f"| `{name}` | {label} | {result.events} | {result.step_rmse:.3f} | {result.event_rmse:.3f} "
                f"| {result.bias:+.1%} | {result.covered:.0%} | {result.sites_covered:.0%} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
