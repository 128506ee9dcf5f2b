"""Time the Sites page's requests and the store's writer, at 5,000 made-up sites and at 50,000."""

import argparse
import random
import tempfile
import time
import timeit
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import httpx

from evaluation.stand_ins.web_server import serving
from wattshed.demo.servers.postgres import Postgres
from wattshed_common.messages.readings import Interval
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.messages.status import Alert, GroupStatus, SiteSummary
from wattshed_common.messages.wire import Output
from wattshed_stream.api import create_app
from wattshed_stream.store import Store

SIZES = (5_000, 50_000)
CHANNELS = ("grid", "solar", "battery", "hot_water", "hvac", "ev")
SITES_PER_FEEDER = 100
SITES_PER_ALERT = 20
PARTITIONS = 12
MESSAGES_PER_WRITE = 500
REPEATS = 15
STEP_S = 300
#: Noon on 3 July 2024 in Sydney.
NOW_S = 1_719_972_000


def site_outputs(count: int, rng: random.Random) -> Iterator[Output]:
    """The settings, summaries, alerts and feeder statuses that the engine would give for this many sites."""
    for number in range(count):
        feeder_number, number_on_feeder = divmod(number, SITES_PER_FEEDER)
        site, feeder = f"site-{number}", f"feeder-{feeder_number}"
        yield SiteSettings(site, name=f"{rng.randrange(400)} Street {rng.randrange(900)}", feeder=feeder)
        yield SiteSummary(
            site=site,
            at_s=NOW_S,
            zone="Australia/Sydney",
            group="default",
            feeder=feeder,
            days_learned=30,
            measured_fraction=rng.random(),
            car_probability=rng.random(),
        )
        if number % SITES_PER_ALERT == 0:
            yield Alert(
                id=f"{site}:silent",
                site=site,
                kind="silent_site",
                severity="warning",
                raised_s=NOW_S - number,
                cause="silent",
                advice="look",
            )
        # Every partition reports on every feeder.
        if number_on_feeder < PARTITIONS:
            yield GroupStatus(
                partition=number_on_feeder,
                group="default",
                feeder=feeder,
                at_s=NOW_S,
                sites=8,
                sites_online=8,
                grid_kw=rng.random(),
            )


def latest_intervals(count: int, rng: random.Random) -> list[Output]:
    """One interval for each site, in random order."""
    return [
        Interval(
            site=f"site-{number}",
            start_s=NOW_S - STEP_S,
            duration_s=STEP_S,
            channels=CHANNELS,
            roles=CHANNELS,
            kwh=(rng.random(),) * len(CHANNELS),
        )
        for number in rng.sample(range(count), count)
    ]


def write_in_batches(store: Store, outputs: list[Output]) -> None:
    for first in range(0, len(outputs), MESSAGES_PER_WRITE):
        store.write(outputs[first : first + MESSAGES_PER_WRITE], first)


@contextmanager
def api_client(store: Store) -> Iterator[httpx.Client]:
    """A client of the API over this store. The requests only read, so the API needs no input log."""
    app = create_app(store=store, submit=lambda inputs: None, now_s=lambda: NOW_S)
    with serving(app) as url, httpx.Client(base_url=f"{url}/api/v1", trust_env=False, timeout=60) as client:
        yield client


def measure(location: str | Path, count: int) -> dict[str, float]:
    """Fill a new store with this many sites, and return each timing by its label."""
    rng = random.Random(0)
    intervals = latest_intervals(count, rng)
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
        write_in_batches(store, list(site_outputs(count, rng)))
        started_s = time.process_time()
        write_in_batches(store, intervals)
        write_cpu_s = time.process_time() - started_s
        figures = {"write a value, CPU µs": write_cpu_s / count / len(CHANNELS) * 1e6}
        # PostgreSQL works in other processes, whose CPU time this one does not see.
        clock, unit = (time.process_time, "CPU ms") if store.database.is_sqlite else (time.perf_counter, "ms")
        for name, path in requests.items():
            request = partial(api.get, path)
            request().raise_for_status()
            best_s = min(timeit.repeat(request, timer=clock, repeat=REPEATS, number=1))
            figures[f"{name}, {unit}"] = 1000 * best_s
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
