"""Use the HTTP API as an operator does, and compare its answers with the plain ones."""

import datetime as dt
from collections.abc import Iterable, Sequence
from typing import Any

import httpx

from evaluation.site_life.ledger import DAY_S, MeterRow, SettingKey, SiteLedger
from evaluation.site_life.plain_bills import OWN_TARIFF, plain_bill, plain_load

#: Dollars, kWh or kW. The smallest value that a reading holds is a hundred times this.
_TOLERANCE = 1e-6
#: The engine sums whole milliwatt-hours.
_LOAD_TOLERANCE_KW = 2e-5
_LOAD_COLUMNS = ("sites", "grid_kw", "load_kw", "solar_kw")


class WrongAnswerError(Exception):
    """The service did not do what the manual says."""


def reading_body(site: str, row: MeterRow, **fields: Any) -> dict[str, Any]:
    roles, kwh = zip(*row.channels.values(), strict=True)
    body = {"site": site, "start_s": row.start_s, "duration_s": row.duration_s}
    return body | {"channels": list(row.channels), "roles": roles, "kwh": kwh} | fields


def settings_body(values: dict[SettingKey, Any]) -> dict[str, Any]:
    body: dict[str, Any] = {}
    for key, value in values.items():
        if isinstance(key, str):
            body[key] = OWN_TARIFF if (key, value) == ("tariff", "own") else value
        else:
            body.setdefault("channels", {}).setdefault(key[0], {})[key[1]] = value
    return body


class ApiUser:
    """A client of one service. Each ``..._faults`` method returns a line for each wrong answer."""

    def __init__(self, url: str) -> None:
        self._client = httpx.Client(base_url=f"{url}/api/v1", trust_env=False, timeout=120)

    def close(self) -> None:
        self._client.close()

    def send(self, method: str, path: str, body: Any = None, **parameters: Any) -> Any:
        response = self._client.request(method, path, json=body, params=parameters)
        if not response.is_success:
            raise WrongAnswerError(f"{method} {path} answered {response.status_code}: {response.text}")
        return response.json()

    def get(self, path: str, **parameters: Any) -> Any:
        return self.send("GET", path, **parameters)

    def items(self, path: str, **parameters: Any) -> list[Any]:
        """Every page of a list."""
        items, offset = [], 0
        while offset is not None:
            page = self.get(path, limit=1000, offset=offset, **parameters)
            items += page["items"]
            offset = page["next_offset"]
        return items

    def upload(self, site: str, rows: Iterable[MeterRow]) -> None:
        bodies = [reading_body(site, row) for row in rows]
        self.send("POST", "/readings", bodies if len(bodies) > 1 else bodies[0] | {"is_correction": True})

    def bill(self, site: str, first_day: dt.date, last_day: dt.date) -> dict[str, Any]:
        return self.get(f"/sites/{site}/bill", first_day=str(first_day), last_day=str(last_day))

    def bill_faults(
        self, ledger: SiteLedger, spans: Sequence[tuple[dt.date, dt.date]] = (), with_months: bool = True
    ) -> list[str]:
        """Compare a bill for each of these spans of days, and each month's."""
        bills = {span: self.bill(ledger.site, *span) for span in spans}
        months = {ledger.local_time(start_s).date().replace(day=1) for start_s in ledger.rows}
        for first_day in sorted(months if with_months else ()):
            last_day = (first_day + dt.timedelta(days=31)).replace(day=1) - dt.timedelta(days=1)
            bills[first_day, last_day] = self.get(f"/sites/{ledger.site}/bill", month=f"{first_day:%Y-%m}")
        faults = []
        for (first_day, last_day), bill in bills.items():
            expected = plain_bill(ledger, first_day, last_day)._asdict() | {"imputed_fraction": 0.0}
            if expected["total"] is None:
                expected = {"total": None}
            if wrong := [name for name, value in expected.items() if not _is_close(bill[name], value)]:
                figures = ", ".join(f"{name} {bill[name]} for {expected[name]}" for name in wrong)
                faults.append(f"bill of {ledger.site}, {first_day} to {last_day}: {figures} {bill['notes']}")
        return faults

    def load_faults(self, ledgers: Sequence[SiteLedger], key: str, name: str) -> list[str]:
        """Compare every half hour of the ``group`` or ``feeder`` that has this name."""
        starts_s = [start_s for ledger in ledgers for start_s in ledger.rows]
        load = self.get("/fleet/load", start=min(starts_s) - DAY_S, end=max(starts_s) + DAY_S, **{key: name})
        found = {
            start_s: [load[column][index] for column in _LOAD_COLUMNS]
            for index, start_s in enumerate(load["starts_s"])
        }
        expected, nothing = plain_load(ledgers, key, name), [0.0] * len(_LOAD_COLUMNS)
        wrong_s = [
            start_s
            for start_s in sorted(found.keys() | expected.keys())
            for pairs in [zip(found.get(start_s, nothing), expected.get(start_s, nothing), strict=True)]
            if any(abs(one - other) > _LOAD_TOLERANCE_KW for one, other in pairs)
        ]
        if not wrong_s:
            return []
        example = f"{found.get(wrong_s[0])} for {expected.get(wrong_s[0])}"
        return [
            f"load of {key} {name}: {len(wrong_s)} half hours from {wrong_s[0]} to {wrong_s[-1]}, {example}"
        ]

    def trail_faults(self, ledger: SiteLedger, untimed_s: Iterable[int] = ()) -> list[str]:
        """Every replaced value must be in the trail with its time, and the operator blamed for no other.

        The values that start at ``untimed_s`` need only be there, as when a slow clock replaced them first.
        """
        trail = self.items(f"/sites/{ledger.site}/replaced-values")
        untimed_s = set(untimed_s)
        kept = {(each["channel"], each["start_s"], each["kwh"] * each["sign"]) for each in trail}
        by_operator = {
            (each["channel"], each["start_s"], each["kwh"] * each["sign"], each["replaced_s"]): each
            for each in trail
            if each["source"] not in ("(settings)", "(undo)") and each["start_s"] not in untimed_s
        }
        # A repeat may be what first gives a value its backdated role or sign.
        changed = {
            key for key, each in by_operator.items() if each["new_kwh"] not in (each["kwh"], -each["kwh"])
        }
        expected = {tuple(each) for each in ledger.replaced if each.start_s not in untimed_s}
        wrong = {
            "lost": {each[:3] for each in ledger.replaced} - kept,
            "without their time": expected - by_operator.keys(),
            "never replaced": changed - expected,
        }
        return [
            f"trail of {ledger.site}: {len(values)} values {what}, such as {min(values)}"
            for what, values in wrong.items()
            if values
        ]

    def models(self, site: str) -> dict[str, Any]:
        return {
            "profiles": self.items(f"/sites/{site}/profiles"),
            "weather model": self.get(f"/sites/{site}/weather-response"),
            "EV sessions": self.items(f"/sites/{site}/ev-sessions"),
        }


def _is_close(found: float | None, expected: float | None) -> bool:
    if found is None or expected is None:
        return found is expected
    return abs(found - expected) <= _TOLERANCE


def first_difference(found: Any, expected: Any, place: str = "") -> str:
    """Where two decoded JSON documents first differ, or an empty text if they do not."""
    if isinstance(found, list) and isinstance(expected, list):
        if len(found) != len(expected):
            return f"{place} has {len(found)} items for {len(expected)}"
        found, expected = dict(enumerate(found)), dict(enumerate(expected))
    if isinstance(found, dict) and isinstance(expected, dict):
        parts = (
            first_difference(found.get(key), expected.get(key), f"{place}/{key}") for key in found | expected
        )
        return next(filter(None, parts), "")
    return "" if found == expected else f"{place} is {found!s:.200} for {expected!s:.200}"
