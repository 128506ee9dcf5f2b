"""The agent's MQTT session with the service: statuses and readings out, and setpoints and plans in."""

import logging
from collections import deque
from collections.abc import Callable, Iterable, Sequence

import msgspec

from wattshed_common.messages.control import DeviceState, Plan, Setpoint, SetpointAck
from wattshed_common.messages.mqtt_topics import Downlink, site_topic
from wattshed_common.messages.readings import EdgeStatus, Reading, Receipt, ShortReading
from wattshed_common.runtime.mqtt import Broker
from wattshed_edge.mqtt.link import MqttLink

log = logging.getLogger(__name__)

#: Each site's status (online, and the number of readings waiting) is announced this often.
_ANNOUNCE_EVERY_S = 900
#: An agent with many sites spreads their announcements over several calls of ``refresh``.
_MAX_ANNOUNCEMENTS_PER_STEP = 100
#: While the link is down, the oldest acknowledgements and device states are dropped beyond this many.
_MAX_UNSENT_REPORTS = 1000
#: The last level of the topic on which each type of message arrives from the service.
_TOPIC_NAME_BY_TYPE: dict[type, Downlink] = {Receipt: "receipts", Setpoint: "setpoints", Plan: "plan"}
_encode = msgspec.json.encode
_decode = msgspec.json.Decoder(Receipt | Setpoint | Plan).decode


class Uplink:
    """The connection that encodes, decodes and routes messages between an agent's sites and the service.

    A last will is the message that the broker publishes for a client whose connection is lost. A connection
    can have only one, so only an agent with a single site (``sole_site``) sets one, to mark that site
    offline. Only such an agent has the broker retain its status. Without a will, a retained status would
    still say "online" after the agent had failed.
    """

    def __init__(
        self,
        broker: Broker,
        sender: str,
        wake: Callable[[], None],
        *,
        sole_site: str | None,
        wants_plans: bool,
        version: str,
    ) -> None:
        will = None
        if sole_site is not None:
            will = (site_topic(sole_site, "status"), _encode(EdgeStatus(sole_site, online=False)))
        self.link = MqttLink(broker, f"wattshed-edge-{sender}", wake, will=will)
        self.unreadable = 0
        #: The sites served, as the keys of a dict so that they stay in order. The values are unused.
        self.sites: dict[str, None] = {}
        self._sole_site = sole_site
        self._version = version
        self._subscribed_names = [
            name for name in _TOPIC_NAME_BY_TYPE.values() if wants_plans or name != "plan"
        ]
        self._unannounced: deque[str] = deque()
        self._announced_at_s = float("-inf")
        self._unsent: deque[SetpointAck | DeviceState] = deque(maxlen=_MAX_UNSENT_REPORTS)

    def serve(self, sites: Iterable[str]) -> None:
        """Subscribe to each new site's topics by name, since a credential may allow only its own sites."""
        for site in sites:
            if site not in self.sites:
                self.sites[site] = None
                self._unannounced.append(site)
                self.link.subscribe(site_topic(site, name) for name in self._subscribed_names)

    def refresh(self, now_s: float, spool_depth: int) -> bool:
        """Publish the sites' statuses when they are due, and return whether the connection is new."""
        is_new = self.link.refresh()
        if is_new or abs(now_s - self._announced_at_s) >= _ANNOUNCE_EVERY_S:
            self._announced_at_s = now_s
            self._unannounced = deque(self.sites)
        for _ in range(min(len(self._unannounced), _MAX_ANNOUNCEMENTS_PER_STEP)):
            if not self._announce(
                site=self._unannounced[0], online=True, now_s=now_s, spool_depth=spool_depth
            ):
                break
            self._unannounced.popleft()
        return is_new

    def received(self) -> list[Receipt | Setpoint | Plan]:
        """Return the valid messages that have arrived for the sites that this agent serves."""
        messages = []
        for topic, payload, _ in self.link.received():
            try:
                message = _decode(payload)
                if topic != site_topic(message.site, _TOPIC_NAME_BY_TYPE[type(message)]):
                    raise ValueError("it belongs on another topic")
            except (ValueError, RecursionError) as error:
                self.unreadable += 1
                log.warning("ignored a message on %s: %s", topic, error)
            else:
                if message.site in self.sites:
                    messages.append(message)
        return messages

    def send_reading(self, reading: Reading) -> bool:
        return self.link.publish(site_topic(reading.site, "readings"), _encode(reading))

    def send_short(self, reading: ShortReading) -> None:
        self.link.publish(site_topic(reading.site, "power"), _encode(reading), qos=0)

    def send_reports(self, reports: Sequence[SetpointAck | DeviceState]) -> None:
        """Send acknowledgements and device states, or queue them while the link is down.

        Only each device's latest state is kept in the queue.
        """
        for report in reports:
            if isinstance(report, DeviceState) and not self.link.is_up:
                for old in [old for old in self._unsent if _is_state_of_same_device(old, report)]:
                    self._unsent.remove(old)
            self._unsent.append(report)
        while self._unsent:
            report = self._unsent[0]
            topic = site_topic(report.site, "acks" if isinstance(report, SetpointAck) else "devices")
            if not self.link.publish(topic, _encode(report)):
                break
            self._unsent.popleft()

    def close(self, now_s: float, spool_depth: int) -> None:
        """Announce that every site is offline, and disconnect.

        For ``sole_site``, the link does this itself by publishing the last will as it closes.
        """
        for site in self.sites:
            if site != self._sole_site:
                self._announce(site=site, online=False, now_s=now_s, spool_depth=spool_depth)
        self.link.close()

    def _announce(self, site: str, online: bool, now_s: float, spool_depth: int) -> bool:
        status = _encode(
            EdgeStatus(
                site=site, online=online, at_s=int(now_s), spool_depth=spool_depth, version=self._version
            )
        )
        return self.link.publish(site_topic(site, "status"), status, retain=site == self._sole_site)


def _is_state_of_same_device(old: SetpointAck | DeviceState, state: DeviceState) -> bool:
    return isinstance(old, DeviceState) and (old.site, old.device) == (state.site, state.device)
