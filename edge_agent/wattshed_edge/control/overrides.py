"""Let the householder take a device over, or hand it back, by publishing ON or OFF on the local broker."""

from functools import partial

from wattshed_common.messages.devices import DeviceKind
from wattshed_edge.control.site_control import SiteControl
from wattshed_edge.mqtt.link import ReceivedMessage
from wattshed_edge.mqtt.local_bus import LocalBus, local_topic
from wattshed_edge.mqtt.payloads import parse, parse_bool


def listen_for_overrides(bus: LocalBus, control: SiteControl) -> None:
    """Subscribe to the override topic of each of the site's devices."""

    def on_command(kind: DeviceKind, message: ReceivedMessage, now_s: float) -> None:
        # A retained command would take the device over again at every reconnection.
        if message.retained:
            return
        is_on = parse_bool(parse(message.payload))
        if is_on is not None:
            control.set_override(kind, is_on, now_s)

    for kind in control.devices:
        bus.listen(local_topic(control.site, kind, "override", "set"), partial(on_command, kind))
