"""A one-thread service behind the real HTTP API, which can be killed, backed up and restored."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import msgspec

from evaluation.site_life.api_user import ApiUser
from evaluation.stand_ins.stepped_service import SteppedService
from evaluation.stand_ins.web_server import serving
from wattshed_common.messages.feeds import Tick, Weather
from wattshed_common.messages.history import RebuildStep, StartRebuild
from wattshed_common.messages.readings import Reading
from wattshed_common.messages.wire import Input
from wattshed_stream.api import create_app
from wattshed_stream.api.limits import Limits
from wattshed_stream.history.pacing import HistoryPacer
from wattshed_stream.store import Store
from wattshed_stream.store.backup import back_up, restore
from wattshed_stream.store.database import Database

#: Returns the location of an empty database.
NewLocation = Callable[[], str | Path]


class _KilledError(Exception):
    """Ends the jobs in the middle of their work."""


class ServedService:
    """``user`` is a client of its API. Monitors' messages go straight to the log, as the bridge puts them."""

    def __init__(self, new_location: NewLocation, now_s: int) -> None:
        self._new_location = new_location
        self._start(new_location(), now_s)

    def _start(self, location: str | Path, now_s: int) -> None:
        self._resources = ExitStack()
        enter = self._resources.enter_context
        store = enter(Store(location))
        self.core = core = SteppedService(store, now_s, origin_ms=now_s * 1000).start()
        submit = HistoryPacer(core.link).submit
        app = create_app(store, submit, lambda: core.now_s, limits=Limits(request_burst=10**6))
        self.user = enter(closing(ApiUser(enter(serving(app)))))

    def close(self) -> None:
        self._resources.close()

    def publish(self, timed_bodies: Iterable[tuple[int, dict[str, Any]]]) -> None:
        """Log readings and weather, each at its time."""
        messages: list[Input] = []
        for at_s, body in sorted(timed_bodies, key=lambda each: each[0]):
            if at_s > self.core.now_s:
                self.core.now_s = at_s
                messages.append(Tick(at_s))
            messages.append(msgspec.convert(body, Weather if "station" in body else Reading))
        self.core.submit(messages)

    def kill_during_rebuild(self, after_messages: int) -> bool:
        """Run the jobs until they have logged this much of a rebuild. Returns whether they were cut short."""

        def count(inputs: Sequence[Input]) -> None:
            nonlocal after_messages
            after_messages -= isinstance(inputs[0], StartRebuild | RebuildStep)
            if not after_messages:
                raise _KilledError

        self.core.after_record = count
        try:
            self.core.settle()
        except _KilledError:
            return True
        finally:
            self.core.after_record = lambda inputs: None
        return False

    def restore_from_backup(self, backup: Path) -> None:
        """Back up the store, and carry on from that alone, with an empty database, log and engine."""
        back_up(self.core.store.database, backup)
        self.close()
        location = self._new_location()
        with closing(Database(location)) as database:
            restore(database, backup)
        backup.unlink()
        self._start(location, self.core.now_s + 1)
