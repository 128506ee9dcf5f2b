"""One seeded life: shuffle its steps, take them, and compare the service's answers with the plain ones."""

import datetime as dt
import itertools
import random
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from evaluation.site_life import meters
from evaluation.site_life.api_user import WrongAnswerError, first_difference, reading_body
from evaluation.site_life.ledger import DAY_S
from evaluation.site_life.life import SiteLife
from evaluation.site_life.served import NewLocation, ServedService
from evaluation.site_life.settings_steps import FEEDERS, GROUPS, SettingsEditor, send_whole_history

#: A restore or a new reading may cause a gap to be imputed again if it ended less than this long ago.
_REIMPUTED_S = 6 * DAY_S


class _Step(NamedTuple):
    take: Callable[[], str | None]
    #: The most times that a life has it.
    most: int
    #: Whether it is a request to change what is already billed.
    changes_the_past: bool


class LifeRun:
    """``run`` returns a line for each wrong answer. ``story`` then has a line for each step."""

    def __init__(self, seed: int, folder: Path, new_location: NewLocation | None = None) -> None:
        self._rng = random.Random(seed)
        self._folder = folder
        paths = (folder / f"store-{number}.sqlite3" for number in range(100))
        self._new_sqlite_file = partial(next, paths)
        self._new_location = new_location or self._new_sqlite_file
        self.life = SiteLife(self._rng)
        self._editor = SettingsEditor(self._rng, self.life.home, self.life.true_rows)
        self.story = [f"every {self.life.step_s} s, from {self.life.meterings}"]
        #: How often each step was taken, and each check made.
        self.counts = Counter({"channel change": len(self.life.meterings) - 1})
        self._faults: list[str] = []
        life = self.life
        self._steps = {
            "live readings": _Step(life.time_passes, 4, False),
            "monitor away": _Step(life.monitor_is_away, 2, False),
            "slow clock": _Step(life.clock_is_slow, 2, False),
            "late history": _Step(life.history_arrives, 6, True),
            "late weather": _Step(life.old_weather_arrives, 1, True),
            "repeat": _Step(life.readings_are_repeated, 2, False),
            "correction": _Step(life.readings_are_corrected, 3, True),
            "withdrawal": _Step(life.readings_are_withdrawn, 2, True),
            "wrong length": _Step(life.wrong_length_arrives, 2, True),
            "replay": _Step(life.wrong_length_is_put_right, 1, True),
            "first settings": _Step(self._set_first, 2, True),
            "past settings": _Step(partial(self._change_settings, "past"), 3, True),
            "undated settings": _Step(partial(self._change_settings, "now"), 3, False),
            "future settings": _Step(partial(self._change_settings, "future"), 2, False),
            "cancelled settings": _Step(lambda: self._editor.cancel(life.service.user), 1, True),
            "restart": _Step(self._restart, 2, False),
            "kill in a rebuild": _Step(self._kill_in_rebuild, 3, True),
            "restore": _Step(self._restore, 2, False),
        }

    def run(self) -> list[str]:
        life, rng = self.life, self._rng
        life.service = ServedService(self._new_location, life.live_s)
        with closing(life.service):
            try:
                life.service.user.send("PUT", "/sites/neighbour", {"tariff": "tou", "feeder": FEEDERS[0]})
                life.neighbour.change({"tariff": "tou", "feeder": FEEDERS[0]}, life.now_s)
                names = [name for name, step in self._steps.items() for _ in range(rng.randint(0, step.most))]
                names += ["live readings"] * 3
                rng.shuffle(names)
                for name in ["first settings"] * (rng.random() < 0.6) + names:
                    self._take(name)
                    if name in ("restore", "kill in a rebuild"):  # The engine then knows least.
                        self._take(rng.choice(["slow clock", "correction", "withdrawal", "past settings"]))
                self._finish()
                self._check_the_end()
            except (WrongAnswerError, AssertionError) as error:
                self._faults.append(str(error))
        return self._faults

    def _take(self, name: str) -> bool:
        """Take a step. The jobs often have no time to catch up before the next."""
        step, core = self._steps[name], self.life.service.core
        core.tick(core.now_s + 2)
        if self._rng.random() < 0.3:
            core.checkpoint()
        is_watched = not step.changes_the_past and self._rng.random() < 0.4
        due_days = self._due_days() if is_watched else None
        if due_days:
            core.settle()
            before = self._due_bill(due_days)
        if (line := step.take()) is None:
            return False
        self.story.append(f"{self.life.now_s} {line}{', watched' * bool(due_days)}")
        self.counts[name] += 1
        if due_days:
            self.life.service.core.settle()
            self.counts["due bill checked"] += 1
            if (after := self._due_bill(due_days)) != before:
                self._faults.append(f"due bill changed at {line}: {before} became {after}")
        return True

    def _due_days(self) -> tuple[dt.date, dt.date] | None:
        """The days until two days ago, or until a gap whose imputed values are not yet final."""
        home, step_s = self.life.home, self.life.step_s
        if not home.rows or not home.changes:
            return None
        now_s = self.life.now_s
        # Days after the last reading are charged only once a later one shows that the account goes on.
        until_s = min(now_s - DAY_S, max(home.rows))
        starts_s = sorted(start_s for start_s, row in home.rows.items() if row.duration_s == step_s)
        for start_s, next_s in itertools.pairwise([*starts_s, now_s]):
            if next_s - start_s >= 2 * step_s and next_s > now_s - _REIMPUTED_S:
                until_s = min(until_s, start_s)
        first_day = home.local_time(min(home.rows)).date()
        last_day = home.local_time(until_s).date() - dt.timedelta(days=1)
        return (first_day, last_day) if first_day <= last_day else None

    def _due_bill(self, days: tuple[dt.date, dt.date]) -> dict[str, Any]:
        bill = self.life.service.user.bill(self.life.home.site, *days)
        figures = {name: bill[name] for name in ("total", "days", "import_kwh", "export_kwh")}
        return {name: value and round(value, 6) for name, value in figures.items()} | {
            "tariff": bill["tariff"]
        }

    def _set_first(self) -> str | None:
        life = self.life
        return None if life.home.changes else self._editor.set_first(life.service.user, life.now_s)

    def _change_settings(self, when: str) -> str | None:
        life = self.life
        return self._editor.change(life.service.user, life.now_s, when) if life.home.changes else None

    def _restart(self) -> str:
        self.life.service.core.recover()
        return "kill and restart"

    def _kill_in_rebuild(self) -> str | None:
        """The rebuild is left unfinished, so that the next steps meet it."""
        after_messages = self._rng.randint(1, 2)
        if not self.life.service.kill_during_rebuild(after_messages):
            self.story.append("the jobs finish")
            return None
        return f"after {after_messages} messages of a rebuild, {self._restart()}"

    def _restore(self) -> str:
        self.life.service.restore_from_backup(self._folder / "backup.jsonl.gz")
        return "restore a backup"

    def _finish(self) -> None:
        """Send all that is still to come, in a random order."""
        names = ["first settings", "live readings", "late history", "replay"]
        while names:
            name = self._rng.choice(names)
            if not self._take(name):
                names.remove(name)
        self._take("late weather")
        core = self.life.service.core
        core.tick(core.now_s + 600)
        core.settle()

    def _check_the_end(self) -> None:
        life, user = self.life, self.life.service.user
        days = sorted({life.home.local_time(start_s).date() for start_s in life.home.rows})
        spans = [(min(pair), max(pair)) for pair in (self._rng.choices(days, k=2) for _ in range(3))]
        self._faults += user.bill_faults(life.home, spans) + user.bill_faults(life.neighbour)
        for key, names in (("group", GROUPS), ("feeder", FEEDERS)):
            for name in names:
                self._faults += user.load_faults([life.home, life.neighbour], key, name)
        self._faults += user.trail_faults(life.home, life.overwritten_s)
        self.counts["replaced value"] += len(life.home.replaced)
        self._check_models()

    def _check_models(self) -> None:
        """A day that waited for a gap is learned with a later estimate of the car's share."""
        life, user = self.life, self.life.service.user
        found, expected = user.models(life.home.site), self._models_in_order()
        if found != expected and life.has_filled_open_day and _without_car(found) == _without_car(expected):
            self.counts["exact only after a rebuild"] += 1
            user.send("POST", f"/sites/{life.home.site}/rebuild")
            life.service.core.settle()
            found = user.models(life.home.site)
        if difference := first_difference(found, expected):
            self._faults.append(f"the models differ from those of the same readings in order: {difference}")

    def _models_in_order(self) -> dict[str, Any]:
        """What a service learns from the final settings and readings, sent once and on time."""
        life = self.life
        with closing(ServedService(self._new_sqlite_file, life.first_s - 2 * DAY_S)) as service:
            send_whole_history(service.user, life.home)
            timed = [(life.first_s, meters.temperatures(life.first_s - 9 * DAY_S, life.first_s + 3600))]
            timed += meters.live_temperatures(life.first_s, life.end_s)
            timed += [
                (row.start_s + row.duration_s, reading_body("home", row)) for row in life.home.rows.values()
            ]
            service.publish(timed)
            service.core.tick(life.now_s)
            return service.user.models(life.home.site)


def _without_car(models: dict[str, Any]) -> list[Any]:
    """The results that do not depend on how much load was put down to the car when a day was learned."""
    profiles = [
        each["count"] if each["end_use"] in ("gross", "underlying") else each for each in models["profiles"]
    ]
    return [profiles, models["EV sessions"]]
