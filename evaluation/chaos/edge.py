"""An edge agent for fault runs: ``python -m evaluation.chaos.edge FOLDER PORT SEED``.

It sends the readings in its folder in step with the run's clock, and drives simulated devices. It writes
each setpoint and acknowledgement to a log, which ``checks.check_devices`` reads.
"""

import random
import sys
from pathlib import Path

import msgspec

from evaluation.chaos.run_control import RunControl
from wattshed_common.control import SimulatedHome
from wattshed_common.messages.base import Message
from wattshed_common.messages.control import Setpoint, SetpointAck
from wattshed_common.messages.readings import Reading
from wattshed_common.messages.sites import SiteSettings
from wattshed_common.runtime.mqtt import Broker
from wattshed_common.runtime.process import log_to_stderr, stop_on_signal
from wattshed_edge.agent import Agent
from wattshed_edge.control.site_control import SiteControl
from wattshed_edge.mqtt import link
from wattshed_edge.sources.replay import FileReplay
from wattshed_edge.uplink.session import Uplink
from wattshed_edge.uplink.spool import Spool

#: While this trigger is armed, readings are lost, repeated and reordered.
GARBLE_LINK = "garble-link"
SETPOINT_LOG_FILE = "setpoints.jsonl"

#: Far shorter than a real agent's waits, which would make a run take too long.
_RETRY_S = 2.0
#: What may happen to a reading on a garbled link. Each entry is equally likely.
_GARBLED_OUTCOMES = ["lost", "repeated", "delayed", "delayed", "sent"]
#: The chance that a delayed reading follows each one that is sent.
_RELEASE_PROBABILITY = 0.3


def _hook_uplink(control: RunControl, rng: random.Random) -> None:
    """Make the uplink respond to ``GARBLE_LINK``."""
    original_send = Uplink.send_reading
    delayed: list[Reading] = []

    def send_reading(uplink: Uplink, reading: Reading) -> bool:
        outcome = rng.choice(_GARBLED_OUTCOMES) if control.is_armed(GARBLE_LINK) else "sent"
        if outcome == "delayed":
            delayed.append(reading)
        elif outcome == "repeated":
            original_send(uplink, reading)
            original_send(uplink, reading)
        elif outcome == "sent":
            is_sent = original_send(uplink, reading)
            while delayed and (rng.random() < _RELEASE_PROBABILITY or not control.is_armed(GARBLE_LINK)):
                original_send(uplink, delayed.pop(rng.randrange(len(delayed))))
            return is_sent
        # The agent cannot tell that anything went wrong.
        return True

    Uplink.send_reading = send_reading


class _SetpointLog:
    """Appends setpoints and acknowledgements to a file. It keeps them in memory while the disk is full."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._unwritten: list[bytes] = []

    def record(self, message: Message, _now_s: float) -> None:
        if not isinstance(message, Setpoint | SetpointAck):
            return
        self._unwritten.append(msgspec.json.encode(message) + b"\n")
        try:
            with self._path.open("ab") as file:
                file.write(b"".join(self._unwritten))
        except OSError:
            return
        self._unwritten.clear()


def main(folder: Path, port: int, seed: int) -> None:
    log_to_stderr()
    control = RunControl.from_environment()
    link.MAX_RETRY_S = _RETRY_S
    _hook_uplink(control, random.Random(seed))
    sites = msgspec.json.decode((folder / "settings.json").read_bytes(), type=list[SiteSettings])
    site_controls = [
        SiteControl(settings.site, SimulatedHome(settings).devices)
        for settings in sites
        if settings.has_devices
    ]
    agent = Agent(
        broker=Broker(port=port),
        spool=Spool(folder),
        sources=[FileReplay(folder / "readings.csv", paced=True)],
        controls=site_controls,
        now_s=control.now_s,
        observer=_SetpointLog(folder / SETPOINT_LOG_FILE).record,
        resend_after_s=_RETRY_S,
    )
    with stop_on_signal() as stop:
        agent.run(stop)


if __name__ == "__main__":
    main(folder=Path(sys.argv[1]), port=int(sys.argv[2]), seed=int(sys.argv[3]))
