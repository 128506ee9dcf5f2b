"""Replay every site, on all cores, and write the results to a folder of CSV files.

A site's digest is the summary of its results that is kept in memory for the report and the group tables.
"""

import io
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from wattshed.io.csv_output import write_csv
from wattshed.io.meters.by_site import site_readings
from wattshed.io.terminal import track, warn
from wattshed.studies.parallel import map_on_cores
from wattshed.studies.replay.digest import SiteDigest, digest_of
from wattshed.studies.replay.profile_tables import group_tables, site_tables
from wattshed.studies.replay.site_run import replay_site
from wattshed.studies.replay.tables import final_intervals, tables_of
from wattshed_common.errors import InputError
from wattshed_common.messages.feeds import Prices, Weather
from wattshed_common.messages.settings.history import SettingsHistory, as_history
from wattshed_common.messages.sites import SiteSettings

#: The alerts that put a site's results in doubt, and what the warning says of each.
_ALERT_WARNINGS = {
    "model_fault": "a model failed, so some results are absent",
    "unsupported_interval": "intervals outside 1 to 60 minutes were copied but not analysed",
    "long_gap": "a gap is over two weeks long, which may be a mistyped date",
    "implausible_power": "some values are far beyond the usual, and were kept as measured",
}


@dataclass(frozen=True)
class _SiteJob:
    settings: SettingsHistory
    readings: pd.DataFrame
    weather: Sequence[Weather]
    prices: Sequence[Prices]
    #: True for the first site, whose rows come first in each file and so carry the header.
    with_header: bool


def _replay_to_csv(job: _SiteJob) -> tuple[dict[str, str], SiteDigest]:
    """Replay one site in a worker process. Returns its CSV text by table name, and its digest."""
    outputs = replay_site(job.settings, site_readings(job.readings), job.weather, job.prices)
    intervals = final_intervals(outputs.intervals)
    digest = digest_of(outputs, intervals, job.weather)
    csv_texts = {}
    for name, table in (tables_of(outputs, intervals) | site_tables(digest)).items():
        text = io.StringIO()
        write_csv(table, text, header=job.with_header)
        csv_texts[name] = text.getvalue()
    return csv_texts, digest


def replay_fleet(
    readings: pd.DataFrame,
    settings_for: Callable[[str], SiteSettings | SettingsHistory],
    *,
    weather: Sequence[Weather],
    prices: Sequence[Prices],
    out: Path,
    on_site_done: Callable[[SiteDigest], None],
    processes: int | None = None,
) -> list[SiteDigest]:
    """Write each table to the folder ``out``, and return the sites' digests.

    ``on_site_done`` is given each digest in turn, while later sites are still running.
    """
    jobs: list[_SiteJob] = []
    for site, rows in readings.groupby("site", sort=False):
        settings = as_history(settings_for(str(site)))
        # Only planning uses prices, and they are costly to send to another process.
        site_prices = prices if settings.ever_has_devices else ()
        jobs.append(
            _SiteJob(settings, readings=rows, weather=weather, prices=site_prices, with_header=not jobs)
        )
    if not jobs:
        raise InputError("the files hold no readings")

    out.mkdir(parents=True, exist_ok=True)
    digests = []
    with ExitStack() as open_files:
        files: dict[str, io.TextIOWrapper] = {}
        results = map_on_cores(_replay_to_csv, jobs, processes)
        for csv_texts, digest in track(results, "Replaying sites", total=len(jobs)):
            for name, text in csv_texts.items():
                if name not in files:
                    path = out / f"{name}.csv"
                    files[name] = open_files.enter_context(path.open("w", encoding="utf-8", newline=""))
                files[name].write(text)
            digests.append(digest)
            on_site_done(digest)

    for name, table in group_tables(digests).items():
        write_csv(table, out / f"{name}.csv")
        if name == "group_profiles" and table.empty:
            warn(f"{name}.csv is empty: it takes a month that is 95% measured, with any solar metered")
    _warn_of_doubtful_results(digests, out)
    return digests


def _warn_of_doubtful_results(digests: Sequence[SiteDigest], out: Path) -> None:
    if rejected := sum(digest.rejected_readings for digest in digests):
        warn(f"{rejected:,} readings were impossible or overlapped others; see {out / 'rejected.csv'}")
    for kind, problem in _ALERT_WARNINGS.items():
        site_count = sum(any(alert.kind == kind for alert in digest.alerts) for digest in digests)
        if site_count:
            warn(f"at {site_count} of {len(digests)} sites {problem}; see {out / 'alerts.csv'}")
