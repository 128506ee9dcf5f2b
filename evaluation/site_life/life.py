"""The things that happen to a site's readings. Each step acts on the service and on the ledger alike.

A step returns a line that describes it, or ``None`` if there is nothing yet for it to act on.
"""

import datetime as dt
import itertools
import random
from collections.abc import Callable
from contextlib import suppress
from typing import Any
from zoneinfo import ZoneInfo

from evaluation.site_life import meters
from evaluation.site_life.api_user import WrongAnswerError, reading_body
from evaluation.site_life.ledger import DAY_S, HALF_HOUR_S, MeterRow, SiteLedger
from evaluation.site_life.served import ServedService

#: A life that begins on one of these days crosses the end of a month and a change of the clocks.
_FIRST_DAYS = (dt.date(2024, 3, 22), dt.date(2023, 9, 21))
_LIVE_PARTS = 7
_HISTORY_PARTS = 4


class SiteLife:
    """The home ``home``, to which everything happens, and ``neighbour``, which only sends its readings."""

    service: ServedService

    def __init__(self, rng: random.Random) -> None:
        self.rng = rng
        first_day = dt.datetime.combine(rng.choice(_FIRST_DAYS), dt.time(), ZoneInfo("Australia/Sydney"))
        self.first_s = int(first_day.timestamp()) + rng.choice([0, 1, 3]) * HALF_HOUR_S
        #: When the monitors were installed, and when their last readings end.
        self.live_s = self.first_s + rng.randrange(9 * DAY_S, 12 * DAY_S, HALF_HOUR_S)
        self.end_s = self.live_s + rng.randrange(7 * DAY_S, 11 * DAY_S, HALF_HOUR_S)
        self.step_s = rng.choice([1800, 1800, 1800, 900])
        self.meterings = meters.meterings(rng, self.first_s, self.end_s, changes=rng.randint(0, 3))
        self.true_rows = meters.meter_rows(rng, self.meterings, self.end_s, self.step_s)
        unchanging = {self.live_s: meters.Installed("old", has_solar=False, has_controlled_load=False)}
        self._neighbour_rows = meters.meter_rows(rng, unchanging, self.end_s, HALF_HOUR_S)
        self.home, self.neighbour = SiteLedger("home"), SiteLedger("neighbour")
        self._live_spans = self._cut(self.live_s, self.end_s, _LIVE_PARTS)
        #: The readings that the service has yet to be sent, though their time has passed.
        self.owed = [self._true(*span) for span in self._cut(self.first_s, self.live_s, _HISTORY_PARTS)]
        #: The true readings that one of the wrong length is blocking.
        self._blocked: list[MeterRow] = []
        #: The times at which a slow clock has sent other values.
        self.overwritten_s: set[int] = set()
        #: Whether a gap has been filled so soon that its day may still have been open.
        self.has_filled_open_day = False
        self._has_old_weather = False

    @property
    def now_s(self) -> int:
        return self.service.core.now_s

    def _cut(self, start_s: int, end_s: int, parts: int) -> list[tuple[int, int]]:
        cuts_s = self.rng.sample(range(start_s + HALF_HOUR_S, end_s, HALF_HOUR_S), parts - 1)
        return list(itertools.pairwise([start_s, *sorted(cuts_s), end_s]))

    def _true(self, start_s: int, end_s: int) -> list[MeterRow]:
        return [row for row in self.true_rows if start_s <= row.start_s < end_s]

    def _some_stored(self, most: int) -> list[MeterRow]:
        """A few stored readings in time order, which are often recent ones."""
        rows = [row for _, row in sorted(self.home.rows.items()) if row.duration_s == self.step_s]
        if not rows:
            return []
        first = self.rng.randrange(self.rng.choice([0, max(len(rows) - 100, 0)]), len(rows))
        return rows[first : first + self.rng.randint(1, most)]

    def _upload(self, rows: list[MeterRow]) -> None:
        self.service.user.upload(self.home.site, rows)
        self.home.measure(rows, self.now_s)

    def time_passes(
        self, sent_instead: Callable[[MeterRow], dict[str, Any] | None] | None = None
    ) -> str | None:
        """The monitors send their next readings. ``sent_instead`` gives what the home's sends for each."""
        if not self._live_spans:
            return None
        start_s, end_s = self._live_spans.pop(0)
        timed = meters.live_temperatures(start_s, end_s)
        withheld = []
        for row in self._true(start_s, end_s):
            true_body = reading_body(self.home.site, row)
            body = sent_instead(row) if sent_instead else true_body
            timed += [(row.start_s + row.duration_s, body)] if body else []
            if body == true_body:
                self.home.measure([row], self.now_s)
            else:
                withheld.append(row)
        for row in self._neighbour_rows:
            if start_s <= row.start_s < end_s:
                timed.append((row.start_s + row.duration_s, reading_body(self.neighbour.site, row)))
                self.neighbour.measure([row], self.now_s)
        self.service.publish(timed)
        self.owed += [withheld] if withheld else []
        return f"live from {start_s} to {end_s}" + (f", without {_described(withheld)}" if withheld else "")

    def monitor_is_away(self) -> str | None:
        if not self._live_spans:
            return None
        away_s = self.rng.randrange(*self._live_spans[0])
        back_s = away_s + self.rng.choice([2, 12, 60]) * 3600
        return self.time_passes(
            lambda row: None if away_s <= row.start_s < back_s else reading_body(self.home.site, row)
        )

    def clock_is_slow(self) -> str | None:
        """For three hours the monitor stamps its readings with times at which the site has measurements."""
        if not self._live_spans:
            return None
        start_s, end_s = self._live_spans[0]
        slow_s, states_its_time = (
            self.rng.choice([DAY_S, DAY_S, 5 * 3600, 7 * DAY_S]),
            self.rng.random() < 0.5,
        )
        wrong = {row.start_s - slow_s: row for row in self._true(start_s, min(start_s + 3 * 3600, end_s))}
        for at_s, row in wrong.items():
            held = self.home.rows.get(at_s)
            if not held or (held.duration_s, held.channels.keys()) != (row.duration_s, row.channels.keys()):
                return None
        if len(wrong) < 4:  # The manual lets a monitor replace three.
            return None
        self.overwritten_s |= wrong.keys()

        def sent(row: MeterRow) -> dict[str, Any]:
            at_s = row.start_s - slow_s
            if at_s not in wrong:
                return reading_body(self.home.site, row)
            own_time = {"sent_s": at_s + row.duration_s} if states_its_time else {}
            return reading_body(self.home.site, row._replace(start_s=at_s), **own_time)

        return f"a clock {slow_s} s slow{' with sent_s' * states_its_time}, {self.time_passes(sent)}"

    def history_arrives(self) -> str | None:
        """Some owed readings are uploaded, or are sent by the monitor."""
        if not self.owed:
            return None
        rows = self.owed.pop(self.rng.randrange(len(self.owed)))
        self.has_filled_open_day |= rows[-1].start_s > max(self.home.rows, default=0) - 3 * DAY_S
        if self.rng.random() < 0.7:
            self._upload(rows)
            return f"upload {_described(rows)}"
        self.service.publish((self.now_s, reading_body(self.home.site, row)) for row in rows)
        self.home.measure(rows, self.now_s)
        return f"the monitor sends {_described(rows)}"

    def old_weather_arrives(self) -> str | None:
        """The manual promises no rebuild if the site has learned less than a week without it."""
        learned_s = self.live_s - min(self.home.rows, default=self.end_s)
        if self._has_old_weather or -DAY_S < learned_s < 9 * DAY_S - HALF_HOUR_S:
            return None
        self._has_old_weather = True
        self.service.user.send(
            "POST", "/weather", meters.temperatures(self.first_s - 9 * DAY_S, self.live_s + 3600)
        )
        return "the weather from before the monitors"

    def readings_are_repeated(self) -> str | None:
        if not (rows := self._some_stored(most=150)):
            return None
        if self.rng.random() < 0.5:
            self._upload(rows)
            return f"upload again {_described(rows)}"
        self.service.publish((self.now_s, reading_body(self.home.site, row)) for row in rows)
        return f"the monitor repeats {_described(rows)}"

    def readings_are_corrected(self) -> str | None:
        """New values are uploaded for all the channels, or for one."""
        if not (rows := [meters.altered(self.rng, row) for row in self._some_stored(most=30)]):
            return None
        if self.rng.random() < 0.3:
            rows = [row._replace(channels=dict(list(row.channels.items())[:1])) for row in rows]
        self._upload(rows)
        return f"correct {list(rows[0].channels)} in {_described(rows)}"

    def readings_are_withdrawn(self) -> str | None:
        """The same values, or others, are owed in their place."""
        rows = self._some_stored(most=40)
        rows = [row for index, row in enumerate(rows) if row.start_s == rows[0].start_s + index * self.step_s]
        if not rows:
            return None
        self._withdraw(rows)
        self.owed.append(rows if self.rng.random() < 0.5 else [meters.altered(self.rng, row) for row in rows])
        return f"withdraw {_described(rows)}"

    def _withdraw(self, rows: list[MeterRow]) -> None:
        start_s, end_s = rows[0].start_s, rows[-1].start_s + self.step_s
        self.service.user.send(
            "POST", f"/sites/{self.home.site}/withdrawals", {"start": start_s, "end": end_s}
        )
        self.home.withdraw(start_s, end_s, self.now_s)

    def wrong_length_arrives(self) -> str | None:
        """The total of some owed readings is sent as one, and then the readings, which must be refused."""
        if self._blocked or not self.owed:
            return None
        owed = self.rng.choice(self.owed)
        rows = owed[: self.rng.choice([3600, 3 * 3600, DAY_S]) // self.step_s]
        if len(rows) < 2 or any(row.channels.keys() != rows[0].channels.keys() for row in rows):
            return None
        self._blocked = rows
        del owed[: len(rows)]
        with suppress(ValueError):
            self.owed.remove([])
        self._upload([meters.as_one_reading(rows)])
        self.service.user.upload(self.home.site, rows)
        return f"one reading in place of {_described(rows)}"

    def wrong_length_is_put_right(self) -> str | None:
        rows, self._blocked = self._blocked, []
        if not rows:
            return None
        self._withdraw(rows)
        outcome = self.service.user.send("POST", "/dead-letters/replay", {"site": "home", "cause": "overlap"})
        if outcome["accepted"] != len(rows):
            raise WrongAnswerError(f"{len(rows)} overlaps should have been replayed: {outcome}")
        self.home.measure(rows, self.now_s)
        return f"withdraw the long reading, and replay {_described(rows)}"


def _described(rows: list[MeterRow]) -> str:
    return f"{len(rows)} readings from {rows[0].start_s} to {rows[-1].start_s + rows[-1].duration_s}"
