"""Whether a process can do its job now, as ``/readyz`` and the ``wattshed_ready`` metric report it."""

import threading
from collections.abc import Callable, Iterator, Mapping, Sequence

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

#: Returns a description of each current fault. An empty list means that there is none.
Problems = Callable[[], Sequence[str]]

_ANSWER_TIMEOUT_S = 3.0


class Readiness(Collector):
    """A process's checks, each named after what it needs, such as ``kafka`` or ``store``.

    >>> Readiness({"kafka": lambda: ["no answer"], "store": list}).problems()
    ['kafka: no answer']
    """

    def __init__(self, checks: Mapping[str, Problems]) -> None:
        self._checks = dict(checks)

    def problems(self) -> list[str]:
        return [f"{name}: {problem}" for name, check in self._checks.items() for problem in check()]

    def collect(self) -> Iterator[GaugeMetricFamily]:
        family = GaugeMetricFamily("wattshed_ready", "1 while this check of /readyz passes", labels=["check"])
        for name, check in self._checks.items():
            family.add_metric([name], not check())
        yield family


class TimedCheck:
    """A check that asks a server, and fails if no answer comes within a few seconds.

    A frozen server would otherwise hold up ``/readyz`` and ``/metrics`` just when they are needed.
    """

    def __init__(self, check: Problems, timeout_s: float = _ANSWER_TIMEOUT_S) -> None:
        self._check = check
        self._timeout_s = timeout_s
        self._lock = threading.Lock()
        self._asking: threading.Thread | None = None
        self._answer: Sequence[str] = ()

    def __call__(self) -> Sequence[str]:
        with self._lock:
            # Callers share one question, so that a frozen server holds up only one thread.
            if self._asking is None or not self._asking.is_alive():
                self._asking = threading.Thread(target=self._ask, name="readiness", daemon=True)
                self._asking.start()
            asking = self._asking
        asking.join(self._timeout_s)
        return [f"no answer in {self._timeout_s:g} s"] if asking.is_alive() else self._answer

    def _ask(self) -> None:
        try:
            self._answer = self._check()
        except Exception as error:
            self._answer = [f"the check failed with {type(error).__name__}"]
