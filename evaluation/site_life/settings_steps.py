"""Change a site's settings in each of the ways that the API offers."""

import datetime as dt
import random
from typing import Any
from zoneinfo import ZoneInfo

from evaluation.site_life.api_user import ApiUser, settings_body
from evaluation.site_life.ledger import DAY_S, MeterRow, SettingKey, SiteLedger
from evaluation.site_life.meters import CIRCUIT
from evaluation.site_life.plain_bills import PRICES

GROUPS = ("default", "trial", "rural")
FEEDERS = ("north", "south")
_ZONES = ("Australia/Sydney", "Australia/Perth", "Australia/Adelaide", "Australia/Brisbane")


class SettingsEditor:
    """Sends each change to the service, writes it in the ledger, and returns a line that describes it."""

    def __init__(self, rng: random.Random, ledger: SiteLedger, true_rows: list[MeterRow]) -> None:
        self._rng = rng
        self._ledger = ledger
        self._first_s = true_rows[0].start_s
        self._choices: dict[SettingKey, tuple[Any, ...]] = {
            "tariff": tuple(PRICES),
            "zone": _ZONES,
            "group": GROUPS,
            "feeder": FEEDERS,
            (CIRCUIT, "role"): ("other", "hvac", "controlled_load"),
        }
        # The manual does not say how a negative value of an import or export register is billed.
        clamps = {name for row in true_rows for name, (role, _) in row.channels.items() if role == "grid"}
        if clamps:
            self._choices[rng.choice(sorted(clamps)), "sign"] = (1, -1)
        #: The times of the changes that were dated by a ``PATCH``, which may be cancelled.
        self._dated_s: list[int] = []

    def set_first(self, user: ApiUser, now_s: int) -> str:
        keys = [key for key in self._choices if key == "tariff" or self._rng.random() < 0.5]
        values = {key: self._rng.choice(self._choices[key]) for key in keys}
        user.send(self._rng.choice(["PUT", "PATCH"]), f"/sites/{self._ledger.site}", settings_body(values))
        self._ledger.change(values, now_s)
        return f"first settings {values}"

    def change(self, user: ApiUser, now_s: int, when: str) -> str:
        """Change one or two keys. ``when`` is ``past``, ``now`` or ``future``."""
        rng, ledger = self._rng, self._ledger
        method = rng.choice(["PUT", "PATCH"])
        keys = rng.sample(list(self._choices), rng.choice([1, 1, 2]))
        # Only a dated PATCH can set a key to the value that is in force.
        may_repeat = method == "PATCH" and when != "now"
        values = {
            key: rng.choice(
                [each for each in self._choices[key] if may_repeat or each != ledger.setting(key, now_s)]
            )
            for key in keys
        }
        in_force = {key: ledger.setting(key, now_s) for key in ledger.changes} if method == "PUT" else {}
        body = settings_body({key: value for key, value in (in_force | values).items() if value})
        from_s = None
        if when != "now":
            from_s, body["from"] = self._date(values, now_s, is_past=when == "past")
            self._dated_s += [from_s] if method == "PATCH" else []
        user.send(method, f"/sites/{ledger.site}", body)
        ledger.change(values, now_s, from_s)
        return f"{method} {values} from {body.get('from', 'now')} ({from_s or now_s})"

    def _date(self, values: dict[SettingKey, Any], now_s: int, is_past: bool) -> tuple[int, int | str]:
        """A time in Unix seconds, and in one of the ways that a user may write it."""
        rng = self._rng
        earliest_s, latest_s = (
            (self._first_s - DAY_S, now_s) if is_past else (now_s + DAY_S, now_s + 4 * DAY_S)
        )
        at_s = rng.randrange(earliest_s, latest_s) // 60 * 60
        form = rng.choice(["date", "date", "offset", "seconds"])
        if form == "seconds":
            return at_s, at_s
        zone = ZoneInfo(values.get("zone") or self._ledger.setting("zone", at_s))
        local = dt.datetime.fromtimestamp(at_s, zone)
        midnight_s = int(local.replace(hour=0, minute=0).timestamp())
        # Near a change of zone, a local date could be in either.
        is_near_change = any(abs(each - at_s) < 2 * DAY_S for each in self._ledger.changes.get("zone", {}))
        if form == "offset" or is_near_change:
            return at_s, local.isoformat()
        return midnight_s, str(local.date())

    def cancel(self, user: ApiUser) -> str | None:
        if not self._dated_s:
            return None
        from_s = self._rng.choice(self._dated_s)
        self._dated_s = [each for each in self._dated_s if each != from_s]
        user.send("DELETE", f"/sites/{self._ledger.site}/settings/{from_s}")
        self._ledger.cancel(from_s)
        return f"cancel the change from {from_s}"


def send_whole_history(user: ApiUser, ledger: SiteLedger) -> None:
    """Give a new service the settings that the ledger ends with, oldest first."""
    for from_s in sorted({from_s for by_time in ledger.changes.values() for from_s in by_time}):
        values = {key: by_time[from_s] for key, by_time in ledger.changes.items() if from_s in by_time}
        user.send(
            "PATCH", f"/sites/{ledger.site}", settings_body(values) | ({"from": from_s} if from_s else {})
        )
