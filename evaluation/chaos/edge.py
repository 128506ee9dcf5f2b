"""An edge agent that plays a file in step with the run's clock, and keeps a diary of its devices."""

import os
import random
import sys
from pathlib import Path

import msgspec

from evaluation.chaos.stage import FOLDER_VARIABLE, FaultTarget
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

GARBLE = "garble"
DIARY = "diary.jsonl"


def _garble_readings(stage: FaultTarget, chance: random.Random) -> None:
    """While the cue is raised, readings are lost, repeated and overtaken on their way."""
    send = Uplink.send_reading
    delayed: list[Reading] = []

    def rigged_send(uplink: Uplink, reading: Reading) -> bool:
        fate = chance.choice(["lost", "twice", "late", "late", "sent"]) if stage.is_raised(GARBLE) else "sent"
        if fate == "late":
            delayed.append(reading)
        elif fate == "twice":
            send(uplink, reading)
            send(uplink, reading)
        elif fate == "sent":
            is_sent = send(uplink, reading)
            while delayed and (chance.random() < 0.3 or not stage.is_raised(GARBLE)):
                send(uplink, delayed.pop(chance.randrange(len(delayed))))
            return is_sent
        return True

    Uplink.send_reading = rigged_send


def main(folder: Path, port: int, seed: int) -> None:
    log_to_stderr()
    stage = FaultTarget(Path(os.environ[FOLDER_VARIABLE]))
    # A run cannot spare the minute that a real agent would come to wait between attempts.
    link.MAX_RETRY_S = 2.0
    _garble_readings(stage, random.Random(seed))
    sites = msgspec.json.decode((folder / "settings.json").read_bytes(), type=list[SiteSettings])
    controls = [SiteControl(each.site, SimulatedHome(each).devices) for each in sites if each.has_devices]
    # The staged full disk stops the diary too, for a while.
    unwritten: list[bytes] = []

    def note(message: Message, _now_s: float) -> None:
        if isinstance(message, Setpoint | SetpointAck):
            unwritten.append(msgspec.json.encode(message) + b"\n")
            try:
                with (folder / DIARY).open("ab") as diary:
                    diary.write(b"".join(unwritten))
            except OSError:
                return
            unwritten.clear()

    source = FileReplay(folder / "readings.csv", paced=True)
    agent = Agent(
        Broker(port=port), Spool(folder), [source], controls, stage.now_s, observer=note, resend_after_s=2.0
    )
    with stop_on_signal() as stop:
        agent.run(stop)


if __name__ == "__main__":
    main(Path(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]))
