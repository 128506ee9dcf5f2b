"""Let the householder take a device over, with ON or OFF on the household's broker."""

from functools import partial

from edge_agent.control import SiteControl
from edge_agent.link import Received
from edge_agent.local_bus import LocalBus, local_topic
from edge_agent.payloads import flag, parse
from models.messages.devices import DeviceKind


def listen_for_overrides(bus: LocalBus, control: SiteControl) -> None:
    def on_command(kind: DeviceKind, message: Received, now_s: float) -> None:
        # A retained command would take the device over afresh at every connection.
        if not message.retained and (is_on := flag(parse(message.payload))) is not None:
            control.set_override(kind, is_on, now_s)

    for kind in control.devices:
        bus.listen(local_topic(control.site, kind, "override", "set"), partial(on_command, kind))
