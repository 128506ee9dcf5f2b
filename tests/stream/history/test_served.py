"""Late history and a restore, as an operator does them with the commands."""

import datetime as dt
import os

import httpx

from tests.support.waiting import wait_for
from wattshed.demo.servers.service_process import ServiceProcess

TOKEN = "a-long-enough-secret"
SITES = '[sites.home]\nzone = "Australia/Perth"\ntariff = "flat"\nchannels.grid = { sign = -1 }\n'
PERTH = dt.timezone(dt.timedelta(hours=8))


def write_days(path, days):
    """A reversed clamp's readings of a steady 1 kW, on these days of March 2024."""
    starts = [dt.datetime(2024, 3, day, hour, tzinfo=PERTH) for day in days for hour in range(24)]
    rows = [f"home,grid,grid,{start.isoformat()},60,-1.0,actual\n" for start in starts]
    path.write_text("site,channel,role,start,minutes,kwh,quality\n" + "".join(rows))


def test_history_pushed_late_is_learned_and_a_restored_service_carries_on(cli, tmp_path):
    (tmp_path / "sites.toml").write_text(SITES)
    for name, days in {"old": range(1, 9), "live": range(9, 11), "next": [11]}.items():
        write_days(tmp_path / f"{name}.csv", days)

    def serving(folder):
        arguments = ["serve", "--data", tmp_path / folder, "--mqtt-port", 0]
        return ServiceProcess(arguments, tmp_path / f"{folder}.log", {"WATTSHED_TOKEN": TOKEN})

    def push(service, *arguments):
        url = f"http://127.0.0.1:{service.port}"
        cli("push", *arguments, "--url", url, cwd=tmp_path, env=os.environ | {"WATTSHED_TOKEN": TOKEN})

    def get(service, path):
        headers = {"Authorization": f"Bearer {TOKEN}"}
        return httpx.get(
            f"http://127.0.0.1:{service.port}/api/v1/{path}", headers=headers, trust_env=False
        ).json()

    def days_learned(service):
        return (get(service, "sites/home").get("summary") or {}).get("days_learned")

    with serving("first") as first:
        push(first, "live.csv", "--sites", "sites.toml")
        push(first, "old.csv", "--wait")
        wait_for(lambda: days_learned(first) == 10, "the old days")
        load = "fleet/load?start=2024-02-28T00:00Z&end=2024-03-20T00:00Z"
        wait_for(lambda: get(first, load)["grid_kw"] == [1.0] * 480, "the fleet's load")
        cli("store", "backup", tmp_path / "backup.gz", "--data", tmp_path / "first")
    cli("store", "restore", tmp_path / "backup.gz", "--data", tmp_path / "second")
    with serving("second") as second:
        push(second, "next.csv")
        wait_for(lambda: days_learned(second) == 11, "the next day")
        assert get(second, "sites/home/bill?month=2024-03")["import_kwh"] == 11 * 24
    assert "Traceback" not in first.log_tail(999) + second.log_tail(999)
