"""Replay every site, on all cores, into a folder of tables and a report."""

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
from wattshed_common.messages.sites import SiteSettings


@dataclass(frozen=True)
class _Job:
    settings: SiteSettings
    readings: pd.DataFrame
    weather: Sequence[Weather]
    prices: Sequence[Prices]
    with_header: bool


def _run(job: _Job) -> tuple[dict[str, str], SiteDigest]:
    outputs = replay_site(job.settings, site_readings(job.readings), job.weather, job.prices)
    intervals = final_intervals(outputs.intervals)
    digest = digest_of(outputs, intervals, job.weather)
    texts = {}
    for name, table in (tables_of(outputs, intervals) | site_tables(digest)).items():
        text = io.StringIO()
        write_csv(table, text, header=job.with_header)
        texts[name] = text.getvalue()
    return texts, digest


def replay_fleet(
    readings: pd.DataFrame,
    settings_for: Callable[[str], SiteSettings],
    weather: Sequence[Weather],
    prices: Sequence[Prices],
    out: Path,
    processes: int | None = None,
) -> list[SiteDigest]:
    """Write each table to ``out``, and return what the report needs of each site."""
    jobs: list[_Job] = []
    for site, rows in readings.groupby("site", sort=False):
        settings = settings_for(str(site))
        jobs.append(_Job(settings, rows, weather, prices if settings.has_devices else (), not jobs))
    if not jobs:
        raise InputError("the files hold no readings")
    out.mkdir(parents=True, exist_ok=True)
    digests = []
    with ExitStack() as stack:
        files: dict[str, io.TextIOWrapper] = {}
        for texts, digest in track(map_on_cores(_run, jobs, processes), "Replaying sites", len(jobs)):
            for name, text in texts.items():
                if name not in files:
                    path = out / f"{name}.csv"
                    files[name] = stack.enter_context(path.open("w", encoding="utf-8", newline=""))
                files[name].write(text)
            digests.append(digest)
    for name, table in group_tables(digests).items():
        write_csv(table, out / f"{name}.csv")
        if name == "group_profiles" and table.empty:
            warn(f"{name}.csv is empty: it takes a month that is 95% measured, with any solar metered")
    _warn_of_trouble(digests, out)
    return digests


def _warn_of_trouble(digests: Sequence[SiteDigest], out: Path) -> None:
    if rejected := sum(digest.rejected for digest in digests):
        warn(f"{rejected:,} readings were impossible or overlapped others; see {out / 'rejected.csv'}")
    for kind, trouble in (
        ("model_fault", "a model failed, so some results are absent"),
        ("unsupported_interval", "intervals outside 1 to 60 minutes were copied but not analysed"),
        ("long_gap", "a gap is over two weeks long, which may be a mistyped date"),
        ("implausible_power", "some values are far beyond the usual, and were kept as measured"),
    ):
        if sites := sum(any(alert.kind == kind for alert in digest.alerts) for digest in digests):
            warn(f"at {sites} of {len(digests)} sites {trouble}; see {out / 'alerts.csv'}")
