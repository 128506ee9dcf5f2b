"""How the Sites page and the store's writer fare from 5,000 sites to 50,000.

python -m benchmarks.sites_page [--postgres]
"""

import argparse
import random
import tempfile
import time
import timeit
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from tests.support.outputs import NOW_S
from tests.support.web import api_client
from wattshed.demo.servers.postgres import Postgres
from wattshed_common.messages.readings import Interval
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.status import Alert, GroupStatus, SiteSummary
from wattshed_common.messages.wire import Output
from wattshed_stream.store import Store

SIZES = (5_000, 50_000)
CHANNELS = ("grid", "solar", "battery", "hot_water", "hvac", "ev")
SITES_PER_FEEDER = 100
PARTITIONS = 12
MESSAGES_PER_WRITE = 500
REPEATS = 15


def descriptions(count: int, rng: random.Random) -> Iterator[Output]:
    """Made-up sites, one in twenty with an open alert."""
    for number in range(count):
        site, feeder = f"site-{number}", f"feeder-{number // SITES_PER_FEEDER}"
        yield SiteSettings(site, f"{rng.randrange(400)} Street {rng.randrange(900)}", feeder=feeder)
        yield SiteSummary(site, NOW_S, "Australia/Sydney", "default", feeder, 30, rng.random(), rng.random())
        if number % 20 == 0:
            yield Alert(f"{site}:silent", site, "silent_site", "warning", NOW_S - number, "silent", "look")
        if number % SITES_PER_FEEDER < PARTITIONS:
            yield GroupStatus(number % SITES_PER_FEEDER, "default", feeder, NOW_S, 8, 8, rng.random())


def write(store: Store, outputs: list[Output]) -> None:
    for first in range(0, len(outputs), MESSAGES_PER_WRITE):
        store.write(outputs[first : first + MESSAGES_PER_WRITE], first)


def measure(location: str | Path, count: int) -> dict[str, float]:
    rng = random.Random(0)
    readings: list[Output] = [
        Interval(f"site-{number}", NOW_S - 300, 300, CHANNELS, CHANNELS, (rng.random(),) * len(CHANNELS))
        for number in rng.sample(range(count), count)
    ]
    requests = {
        "first page": "sites?limit=50&sort=name",
        "search": "sites?limit=50&sort=name&q=street+12",
        "sorted by power": "sites?limit=50&sort=grid_kw&descending=true",
        "sorted by alerts": "sites?limit=50&sort=open_alerts&descending=true",
        "last page": f"sites?limit=50&sort=name&offset={count - 50}",
        "one site": "sites/site-7",
        "fleet figures": "fleet",
    }
    with Store(location) as store, api_client(store) as api:
        write(store, list(descriptions(count, rng)))
        started_s = time.process_time()
        write(store, readings)
        figures = {"write a value, CPU µs": (time.process_time() - started_s) / count / len(CHANNELS) * 1e6}
        # PostgreSQL works in other processes, whose CPU time this one does not see.
        clock, unit = (time.process_time, "CPU ms") if store.database.is_sqlite else (time.perf_counter, "ms")
        for name, path in requests.items():
            request = partial(api.get, path)
            request().raise_for_status()
            figures[f"{name}, {unit}"] = 1000 * min(
                timeit.repeat(request, timer=clock, repeat=REPEATS, number=1)
            )
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postgres", action="store_true", help="start a PostgreSQL, in place of SQLite")
    with ExitStack() as stack:
        if parser.parse_args().postgres:
            server = stack.enter_context(Postgres())
            locations = [server.create_database(f"sites_{count}") for count in SIZES]
        else:
            folder = stack.enter_context(tempfile.TemporaryDirectory())
            locations = [f"{folder}/{count}.sqlite3" for count in SIZES]
        small, large = map(measure, locations, SIZES)
    print(f"{'':26}{SIZES[0]:>9,}{SIZES[1]:>9,}{'ratio':>7}")
    for name in small:
        print(f"{name:26}{small[name]:9.1f}{large[name]:9.1f}{large[name] / small[name]:7.1f}")


if __name__ == "__main__":
    main()
