"""Let the householder take a device over, with ON or OFF on the household's broker."""

from functools import partial

from wattshed_common.messages.devices import DeviceKind
from wattshed_edge.control.site_control import SiteControl
from wattshed_edge.mqtt.link import Received
from wattshed_edge.mqtt.local_bus import LocalBus, local_topic
from wattshed_edge.mqtt.payloads import flag, parse


def listen_for_overrides(bus: LocalBus, control: SiteControl) -> None:
    def on_command(kind: DeviceKind, message: Received, now_s: float) -> None:
        # A retained command would take the device over afresh at every connection.
        if not message.retained and (is_on := flag(parse(message.payload))) is not None:
            control.set_override(kind, is_on, now_s)

    for kind in control.devices:
        bus.listen(local_topic(control.site, kind, "override", "set"), partial(on_command, kind))
