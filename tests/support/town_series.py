"""Series from the simulated town, for tests that would otherwise need measured homes."""

import datetime as dt

from wattshed.io.csv_output import iso_times
from wattshed_models.core.site_series import SiteSeries
from wattshed_models.simulation.town import Town

FIRST_DAY = dt.date(2024, 3, 1)


def town_series(homes, days, step_s=1800):
    town = Town(2 * homes + 2, seed=3)
    fault_free = [home for home in town.homes if not home.fault][:homes]
    start_s, end_s = (town.calendar.day_on(FIRST_DAY + dt.timedelta(days=each)).start_s for each in (0, days))
    return [
        SiteSeries(
            home.settings,
            start_s,
            step_s,
            {role: values for role, values in zip(home.roles, kwh, strict=True) if role != "other"},
        )
        for home, kwh in zip(fault_free, town.metered_kwh(start_s, end_s, step_s, fault_free), strict=True)
    ]


def write_readings(path, all_series):
    lines = ["site,channel,start,minutes,kwh"]
    for series in all_series:
        starts = iso_times(series.starts_s, series.settings.zone)
        for channel, kwh in series.kwh.items():
            lines += [
                f"{series.site},{channel},{start},{series.step_s // 60},{value}"
                for start, value in zip(starts, kwh, strict=True)
            ]
    path.write_text("\n".join(lines) + "\n")
    return path
