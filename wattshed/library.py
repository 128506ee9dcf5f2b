"""The file commands that analysts use most, as functions that return pandas tables.

Each function takes its command's flags as keywords, with underscores for hyphens. Imports are inside the
functions because the edge agent starts through this package, and must not load pandas.
"""

import datetime as dt
import os
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wattshed.io.file_inputs import FileInputs, inputs_from_flags
from wattshed_common.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["InputError", "bill_files", "read_meter_files", "replay_files"]

File = str | os.PathLike[str]
Files = File | Iterable[File]
Day = dt.date | str

_TIME_COLUMNS = ("start", "end", "issued_at", "detected_at", "expires_at", "raised_at", "cleared_at")


def read_meter_files(files: Files, *, sites: File | None = None, **flags: Any) -> "pd.DataFrame":
    """Read meter files, as ``wattshed convert`` does.

    The columns are site, channel, role, start (UTC), minutes, kwh and quality.
    """
    import pandas as pd

    from wattshed.io.meters.by_site import plain_layout, with_overrides

    inputs = _file_inputs(files, sites=sites, flags=flags)
    by_site = inputs.readings().groupby("site", sort=False)
    tables = [
        plain_layout(with_overrides(rows, inputs.history_for(str(site))), "UTC") for site, rows in by_site
    ]
    return _with_parsed_times(pd.concat(tables, ignore_index=True))


def replay_files(
    files: Files, *, weather: Files = (), prices: Files = (), sites: File | None = None, **flags: Any
) -> "dict[str, pd.DataFrame]":
    """Run the engine over meter files, as ``wattshed replay`` does, but in this process.

    Returns the per-site tables by name, such as ``intervals`` and ``forecasts``, with times in UTC.
    """
    import pandas as pd

    from wattshed.io.meters.by_site import site_readings
    from wattshed.studies.replay.site_run import replay_site
    from wattshed.studies.replay.tables import final_intervals, tables_of

    inputs = _file_inputs(files, weather=weather, prices=prices, sites=sites, flags=flags)
    by_site = []
    for site, rows in inputs.readings().groupby("site", sort=False):
        outputs = replay_site(
            inputs.history_for(str(site)), site_readings(rows), inputs.weather(), inputs.prices()
        )
        by_site.append(tables_of(outputs, final_intervals(outputs.intervals)))
    return {
        name: _with_parsed_times(pd.concat([tables[name] for tables in by_site], ignore_index=True))
        for name in by_site[0]
    }


def bill_files(
    files: Files,
    *,
    tariff: Files = (),
    prices: Files = (),
    sites: File | None = None,
    billing_period: str | None = None,
    billing_start: Day | Iterable[Day] = (),
    first_day: Day | None = None,
    last_day: Day | None = None,
    **flags: Any,
) -> "pd.DataFrame":
    """Bill meter files, as ``wattshed bill`` does. There is a row for each site, tariff and billing period.

    ``first_day`` and ``last_day`` are the command's ``--from`` and ``--to``.
    """
    from wattshed.io.tariffs.loading import load_tariffs
    from wattshed.studies.billing_days import billing_days
    from wattshed.studies.bills import bill_sites, month_table
    from wattshed_models.tariffs import PriceBook

    starts = [billing_start] if isinstance(billing_start, Day) else billing_start
    days = billing_days(billing_period, starts, first_day, last_day)
    inputs = _file_inputs(files, prices=prices, sites=sites, flags=flags)
    tariffs = load_tariffs(map(str, _as_paths(tariff)))
    series = inputs.series(include_estimated=True, finest=True)
    return month_table(
        bill_sites(series, tariffs, PriceBook.holding(inputs.prices()), doubts=inputs.doubts(), days=days)
    )


def _as_paths(files: Files) -> list[Path]:
    return [Path(files)] if isinstance(files, str | os.PathLike) else [Path(file) for file in files]


def _file_inputs(
    files: Files, *, weather: Files = (), prices: Files = (), sites: File | None, flags: dict[str, Any]
) -> FileInputs:
    paths = {"paths": _as_paths(files), "weather": _as_paths(weather), "prices": _as_paths(prices)}
    if not paths["paths"]:
        raise InputError("no files were given")
    return inputs_from_flags({**flags, **paths, "sites": sites and Path(sites)})


def _with_parsed_times(table: "pd.DataFrame") -> "pd.DataFrame":
    import pandas as pd

    for column in table.columns.intersection(list(_TIME_COLUMNS)):
        table[column] = pd.to_datetime(table[column], utc=True, format="ISO8601")
    return table.infer_objects()
