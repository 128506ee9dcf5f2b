"""The faults in a site's past. Each happens to a site of its own, which must end with the plain bills."""

import datetime as dt
import json
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import httpx
import msgspec

from evaluation.chaos import checks
from evaluation.chaos.instrumented_service import DIE_IN_REBUILD
from evaluation.chaos.run_control import CLOCK_SPEED
from evaluation.chaos.scenario import Scenario
from evaluation.chaos.stacks import ChaosError, Stack
from evaluation.site_life import meters
from evaluation.site_life.api_user import ApiUser, WrongAnswerError, reading_body, settings_body
from evaluation.site_life.ledger import DAY_S, HALF_HOUR_S, MeterRow, SettingKey, SiteLedger
from wattshed.demo.servers.process import LOOPBACK
from wattshed_common.messages.mqtt_topics import site_topic
from wattshed_common.runtime.mqtt import Broker

#: Each site's readings begin this long before the run, in the month before, and end with its start.
_HISTORY_S = 14 * DAY_S
_LIVE_READINGS = 96
_YEAR_2000_S = 946_684_800
_MAX_ENGINE_MB = 400
_RESTORED_SITE = "restored"


@contextmanager
def _api(stack: Stack) -> Iterator[ApiUser]:
    process = stack.processes[stack.api_name]
    stack.wait_until("the API", process.is_ready)
    with closing(ApiUser(f"http://{LOOPBACK}:{process.port}")) as user:
        yield user


def _wait_for_no_faults(stack: Stack, what: str, find_faults: Callable[[ApiUser], Sequence[str]]) -> None:
    """Ask again until the answers are right. A request may fail while a part is starting."""
    faults: list[str] = []

    def is_right() -> bool:
        try:
            with _api(stack) as user:
                faults[:] = find_faults(user)
        except (httpx.TransportError, WrongAnswerError) as error:
            faults[:] = [repr(error)]
        return not faults

    try:
        stack.wait_until(what, is_right, poll_s=1)
    except ChaosError as error:
        raise ChaosError("\n".join([str(error), *faults])) from None


def _send(stack: Stack, method: str, path: str, body: Any) -> None:
    def send(user: ApiUser) -> list[str]:
        user.send(method, path, body)
        return []

    _wait_for_no_faults(stack, f"{method} {path}", send)


def _wait_for_letters(stack: Stack, site: str, cause: str, count: int) -> None:
    def find_faults(user: ApiUser) -> list[str]:
        found = user.get("/dead-letters", site=site, cause=cause)["total"]
        return [] if found >= count else [f"there are {found}"]

    _wait_for_no_faults(stack, f"{count} dead letters with the cause {cause}", find_faults)


def _wait_for_alert(stack: Stack, site: str, kind: str, state: str = "open") -> None:
    _wait_for_no_faults(
        stack,
        f"{kind} to be {state}",
        lambda user: [] if user.items("/alerts", site=site, kind=kind, state=state) else ["it is not"],
    )


def wait_for_jobs(stack: Stack) -> None:
    """Wait until no rebuild or recount is due."""
    _wait_for_no_faults(
        stack,
        "the rebuilds and recounts",
        lambda user: [name for name, left in user.get("/fleet/rebuilds").items() if left],
    )


class _Site:
    """A half-hourly site with a reversed clamp, in a group of its own."""

    def __init__(self, stack: Stack, name: str, new_meter: str = "old", by_api: bool = True) -> None:
        self._stack = stack
        self.name = name
        self.ledger = stack.ledgers[name] = SiteLedger(name)
        self.rows = _meter_rows(stack, new_meter)
        settings: dict[SettingKey, Any] = {"tariff": "own", "group": name, ("old", "sign"): -1}
        if by_api:
            self.change(settings | {"zone": "Australia/Adelaide"})

    def change(self, values: dict[SettingKey, Any], from_s: int | None = None) -> None:
        body = settings_body(values) | ({"from": from_s} if from_s else {})
        _send(self._stack, "PATCH", f"/sites/{self.name}", body)
        self.ledger.change(values, int(self._stack.control.now_s()), from_s)

    def post(self, rows: list[MeterRow]) -> None:
        _send(self._stack, "POST", "/readings", [reading_body(self.name, row) for row in rows])

    def upload(self, rows: list[MeterRow]) -> None:
        self.post(rows)
        self.ledger.measure(rows, now_s=0)

    def publish(self, rows: list[MeterRow]) -> None:
        """Send readings over MQTT, as a monitor does."""
        client = Broker(port=self._stack.broker_port).client(f"monitor-of-{self.name}")
        topic = site_topic(self.name, "readings")
        client.loop_start()
        self._stack.wait_until("the broker", client.is_connected)
        bodies = [{"type": "reading"} | reading_body(self.name, row) for row in rows]
        sent = [client.publish(topic, msgspec.json.encode(body), qos=1) for body in bodies]
        self._stack.wait_until("the broker to take the readings", sent[-1].is_published)
        client.disconnect()
        client.loop_stop()

    def check(self) -> None:
        wait_for_plain_answers(self._stack, self.ledger)


def _meter_rows(stack: Stack, new_meter: str = "old") -> list[MeterRow]:
    end_s = stack.scenario.start_s
    by_time = {
        end_s - _HISTORY_S: meters.Installed("old", has_solar=False, has_controlled_load=True),
        end_s - _HISTORY_S // 2: meters.Installed(new_meter, has_solar=False, has_controlled_load=True),
    }
    return [_reversed(row) for row in meters.meter_rows(stack.rng, by_time, end_s, HALF_HOUR_S)]


def _reversed(row: MeterRow) -> MeterRow:
    channels = {name: (role, -kwh if name == "old" else kwh) for name, (role, kwh) in row.channels.items()}
    return row._replace(channels=channels)


def wait_for_plain_answers(stack: Stack, ledger: SiteLedger) -> None:
    """Wait for the bills of the site's whole days, its group's sums and its replaced values to be right."""
    first_day, today = (ledger.local_time(at_s).date() for at_s in (min(ledger.rows), max(ledger.rows)))
    month_start, day = today.replace(day=1), dt.timedelta(days=1)
    spans = [(first_day + day, month_start - day), (first_day + day, today - day)]
    _wait_for_no_faults(
        stack,
        f"the plain answers for {ledger.site}",
        lambda user: [
            *user.bill_faults(ledger, spans, with_months=False),
            *user.load_faults([ledger], "group", ledger.site),
            # The clock runs too fast for the time of a replacement to be known.
            *user.trail_faults(ledger, untimed_s=ledger.rows),
        ],
    )


def _wait_for_days_learned(stack: Stack, site: str) -> None:
    def find_faults(user: ApiUser) -> list[str]:
        days = (user.get(f"/sites/{site}")["summary"] or {}).get("days_learned", 0)
        return [] if days >= _HISTORY_S // DAY_S - 1 else [f"it has learned {days}"]

    _wait_for_no_faults(stack, f"{site} to learn all its days", find_faults)


def late_history(stack: Stack) -> None:
    """Push history after two later days. The engine dies in the rebuild, and then the job's process does."""
    site = _Site(stack, "late-history")
    site.upload(site.rows[-_LIVE_READINGS:])
    stack.control.arm(DIE_IN_REBUILD)
    site.upload(site.rows[:-_LIVE_READINGS])
    stack.wait_until("a death in the rebuild", lambda: stack.control.claimant_pid(DIE_IN_REBUILD))
    with stack.killed(stack.api_name):
        pass
    site.check()
    _wait_for_days_learned(stack, site.name)


def closed_day_corrected(stack: Stack) -> None:
    site = _Site(stack, "corrected")
    site.upload(site.rows)
    site.check()
    site.upload([meters.altered(stack.rng, row) for row in site.rows[200:224]])
    site.check()


def slow_clock(stack: Stack) -> None:
    """Send three hours of readings with the times of the day before. All must be held, or undone."""
    site = _Site(stack, "slow-clock")
    site.upload(site.rows)
    site.check()
    site.publish([meters.altered(stack.rng, row) for row in site.rows[-48:-42]])
    _wait_for_letters(stack, site.name, "held", count=6)
    _wait_for_alert(stack, site.name, "overwrites_held", state="all")
    site.check()


def wrong_length(stack: Stack) -> None:
    """Send a day's total as one reading, and then its half hours. Withdraw the one, and replay the others."""
    site = _Site(stack, "wrong-length")
    before, day, after = site.rows[:240], site.rows[240:288], site.rows[288:]
    site.upload([*before, meters.as_one_reading(day), *after])
    site.post(day)
    _wait_for_letters(stack, site.name, "overlap", count=len(day))
    span = {"start": day[0].start_s, "end": after[0].start_s}
    _send(stack, "POST", f"/sites/{site.name}/withdrawals", span)
    site.ledger.withdraw(span["start"], span["end"], now_s=0)
    _send(stack, "POST", "/dead-letters/replay", {"site": site.name, "cause": "overlap"})
    site.ledger.measure(day, now_s=0)
    site.check()


def replaced_meter(stack: Stack) -> None:
    site = _Site(stack, "new-meter", new_meter=stack.rng.choice(["new", "three phases", "registers"]))
    site.upload(site.rows)
    site.check()


def dated_tariff(stack: Stack) -> None:
    """Change the tariff from now, which alters no past bill, and then from a time in the month before."""
    site = _Site(stack, "dated-tariff")
    site.upload(site.rows)
    site.change({"tariff": "flat"})
    site.check()
    site.change({"tariff": "tou"}, from_s=stack.rng.choice(site.rows[96:400]).start_s)
    site.check()


def stamp_from_2000(stack: Stack) -> None:
    """Give a site a first reading from an unset clock. It must be in no bill, and take little memory."""
    site = _Site(stack, "unset-clock")
    site.publish([site.rows[0]._replace(start_s=_YEAR_2000_S)])
    stack.wait_until("the early reading", lambda: stack.store.intervals.rows(site.name))
    site.upload(site.rows)
    site.check()
    for name in [*stack.active_names("worker"), *stack.active_names("serve")]:
        status = Path(f"/proc/{stack.processes[name].pid}/status").read_text()
        peak_mb = int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) / 1024
        if peak_mb > _MAX_ENGINE_MB:
            raise ChaosError(f"{name} has used {peak_mb:.0f} MB")


def _registry_of_homes(scenario: Scenario) -> str:
    """A registry must list the scenario's homes too, or it would give them the defaults."""

    def lines(fields: dict[str, Any], prefix: str) -> Iterator[str]:
        for key, value in fields.items():
            if isinstance(value, dict):
                yield from lines(value, f'{prefix}"{key}".')
            elif value is not None and key not in ("type", "site"):
                yield f"{prefix}{key} = {json.dumps(value)}\n"

    homes = msgspec.to_builtins(scenario.settings)
    return "".join(f"[sites.{site}]\n{''.join(lines(fields, prefix=''))}" for site, fields in homes.items())


def bad_tariff_file(stack: Stack) -> None:
    """Spoil one site's tariff file, and start with it. The next site's new tariff must take effect."""
    spoiled, other = (_Site(stack, name, by_api=False) for name in ("bad-tariff", "good-tariff"))
    registry, tariff = stack.folder / "sites.toml", stack.folder / "tariff.toml"
    flat = "[[usage]]\nper_kwh = 0.31317\n[[feed_in]]\nper_kwh = 0.09\n[[daily]]\nper_day = 1.5511\n"
    tariff.write_text(flat)
    entries = _registry_of_homes(stack.scenario)
    for site, name in ((spoiled, tariff.name), (other, "flat")):
        entries += f'[sites.{site.name}]\ngroup = "{site.name}"\ntariff = "{name}"\nchannels.old.sign = -1\n'
        site.ledger.change({"tariff": "flat", "group": site.name, ("old", "sign"): -1}, now_s=0)
    registry.write_text(entries)
    process = stack.processes[stack.api_name]
    with stack.killed(stack.api_name):
        process.command += ["--sites", str(registry)]
    for site in (spoiled, other):
        site.upload(site.rows)
    spoiled.check()

    tariff.write_text(flat.replace("0.31317", "0,3"))
    _wait_for_alert(stack, spoiled.name, "bad_registry")
    from_s = other.rows[300].start_s
    date = dt.datetime.fromtimestamp(from_s, dt.UTC).isoformat()
    with stack.killed(stack.api_name):
        registry.write_text(f'{entries}[[sites.{other.name}.changes]]\nfrom = {date}\ntariff = "tou"\n')
    other.ledger.change({"tariff": "tou"}, now_s=0, from_s=from_s)
    other.check()
    spoiled.check()
    tariff.write_text(flat)
    _wait_for_alert(stack, spoiled.name, "bad_registry", state="cleared")
    with stack.killed(stack.api_name):
        del process.command[-2:]


def prepare_for_restore(stack: Stack) -> None:
    """Add a site whose last two days will be sent only to the restored service."""
    site = _Site(stack, _RESTORED_SITE)
    site.upload(site.rows[:-_LIVE_READINGS])


def restore(stack: Stack) -> None:
    """Restore a backup to an empty service, which must bill, learn and control as the old one did."""
    applied_before = checks.check_devices(stack)
    stack.restore_to_empty_service()
    stack.control.set_clock(speed=CLOCK_SPEED)
    last_rows = _meter_rows(stack)[-_LIVE_READINGS:]
    _send(stack, "POST", "/readings", [reading_body(_RESTORED_SITE, row) for row in last_rows])
    stack.ledgers[_RESTORED_SITE].measure(last_rows, now_s=0)
    checks.wait_for_readings(stack, since_s=0)
    wait_for_jobs(stack)
    for ledger in stack.ledgers.values():
        wait_for_plain_answers(stack, ledger)
    _wait_for_days_learned(stack, _RESTORED_SITE)
    stack.wait_until("a new setpoint to be applied", lambda: checks.check_devices(stack) > applied_before)


ON_SITES_OF_THEIR_OWN: dict[str, Callable[..., None]] = {
    "late_history": late_history,
    "closed_day_corrected": closed_day_corrected,
    "slow_clock": slow_clock,
    "wrong_length": wrong_length,
    "replaced_meter": replaced_meter,
    "dated_tariff": dated_tariff,
    "stamp_from_2000": stamp_from_2000,
    "bad_tariff_file": bad_tariff_file,
    "restore": restore,
}
