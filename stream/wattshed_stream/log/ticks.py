"""Write ticks, the messages that give the engine the time, from a part other than the bridge."""

from collections.abc import Callable, Sequence

from wattshed_common.messages.feeds import Tick
from wattshed_common.messages.wire import Input


class TickingLog:
    """A way into the input log that writes a tick ahead of the messages, if none has gone for ``every_s``.

    A reading is then never judged by a clock that stopped with the bridge. With ``is_standby`` the engine
    uses these ticks only while the bridge's are missing. With an ``every_s`` of 0 there are none.
    """

    def __init__(
        self,
        append: Callable[[Sequence[Input]], None],
        now_s: Callable[[], float],
        every_s: float,
        is_standby: bool,
    ) -> None:
        self._append = append
        self._now_s = now_s
        self._every_s = every_s
        self._is_standby = is_standby
        self._last_tick_s = -float("inf")

    def append(self, inputs: Sequence[Input] = ()) -> None:
        """Log the inputs and any tick that is due. Call it with none to keep the time in between."""
        now_s = self._now_s()
        if self._every_s and abs(now_s - self._last_tick_s) >= self._every_s:
            self._append([Tick(int(now_s), is_standby=self._is_standby), *inputs])
            self._last_tick_s = now_s
        elif inputs:
            self._append(inputs)
