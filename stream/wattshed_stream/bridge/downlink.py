"""Gets each device its newest setpoint, and never an advisory, expired or superseded one.

Setpoints go out at QoS 0 and again until the site acknowledges them. At QoS 1 a client or a broker
would queue them through an outage and deliver them when they are no longer true.
"""

import threading
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from wattshed_common.messages.control import Plan, Setpoint, SetpointAck
from wattshed_common.messages.mqtt_topics import site_topic
from wattshed_common.messages.readings import EdgeStatus
from wattshed_common.messages.wire import encode
from wattshed_stream.metrics.bridge import BridgeMetrics

FIRST_RESEND_S = 5.0
LONGEST_RESEND_S = 300.0
#: An expired setpoint is remembered this long, to outrank older ones that a stale worker repeats.
_REMEMBERED_S = 86_400
_FORGET_EVERY_S = 600.0


@dataclass(eq=False, slots=True)
class _Delivery:
    setpoint: Setpoint
    sends: int = 0
    due_s: float = 0.0


class Downlink:
    """``publish`` says whether there was a connection. ``elapsed_s`` is real time, for resending."""

    def __init__(
        self, publish: Callable[[str, bytes], bool], now_s: Callable[[], float], metrics: BridgeMetrics
    ) -> None:
        self._publish = publish
        self._now_s = now_s
        self._metrics = metrics
        self._lock = threading.Lock()
        self._newest: dict[str, dict[str, _Delivery]] = {}
        self._unacknowledged: dict[_Delivery, None] = {}
        self._forgot_s = 0.0
        metrics.unacknowledged.set_function(lambda: len(self._unacknowledged))

    def notice(self, messages: Iterable[object]) -> None:
        """Take in setpoints and plans, and what sites say of themselves. Ignore the rest."""
        with self._lock:
            for message in messages:
                match message:
                    case Setpoint():
                        self._offer(message)
                    case SetpointAck():
                        delivery = self._newest.get(message.site, {}).get(message.device)
                        if delivery and delivery.setpoint.id == message.setpoint_id:
                            self._unacknowledged.pop(delivery, None)
                    case EdgeStatus():
                        self._note_presence(message)
                    case Plan():
                        self._send_plan(message)

    def send_due(self, elapsed_s: float) -> None:
        now_s = self._now_s()
        with self._lock:
            for delivery in list(self._unacknowledged):
                if delivery.setpoint.expires_s <= now_s:
                    del self._unacknowledged[delivery]
                    self._metrics.setpoints.labels("expired").inc()
                elif delivery.due_s <= elapsed_s and not self._send(delivery, elapsed_s):
                    break
            if elapsed_s - self._forgot_s > _FORGET_EVERY_S:
                self._forgot_s = elapsed_s
                self._forget(now_s - _REMEMBERED_S)

    def _offer(self, setpoint: Setpoint) -> None:
        devices = self._newest.setdefault(setpoint.site, {})
        if held := devices.get(setpoint.device):
            if (setpoint.issued_s, setpoint.revision) <= (held.setpoint.issued_s, held.setpoint.revision):
                self._metrics.setpoints.labels("stale").inc()
                return
            self._unacknowledged.pop(held, None)
        devices[setpoint.device] = delivery = _Delivery(setpoint)
        if setpoint.advisory:
            self._metrics.setpoints.labels("advisory").inc()
        else:
            self._unacknowledged[delivery] = None

    def _note_presence(self, status: EdgeStatus) -> None:
        for delivery in self._newest.get(status.site, {}).values():
            setpoint = delivery.setpoint
            if status.online:
                delivery.due_s = 0.0
            elif not setpoint.advisory and setpoint.expires_s > self._now_s():
                # The agent may come back having forgotten it.
                self._unacknowledged[delivery] = None

    def _send(self, delivery: _Delivery, elapsed_s: float) -> bool:
        if not self._publish(site_topic(delivery.setpoint.site, "setpoints"), encode(delivery.setpoint)):
            return False
        self._metrics.setpoints.labels("resent" if delivery.sends else "sent").inc()
        delivery.due_s = elapsed_s + min(FIRST_RESEND_S * 2 ** min(delivery.sends, 10), LONGEST_RESEND_S)
        delivery.sends += 1
        return True

    def _send_plan(self, plan: Plan) -> None:
        newest_s = max(
            (held.setpoint.issued_s for held in self._newest.get(plan.site, {}).values()), default=0
        )
        is_current = plan.start_s + 2 * plan.step_s > self._now_s() and plan.issued_s >= newest_s
        if is_current and not plan.advisory:
            self._publish(site_topic(plan.site, "plan"), encode(plan))

    def _forget(self, before_s: float) -> None:
        for site, devices in list(self._newest.items()):
            if all(delivery.setpoint.expires_s < before_s for delivery in devices.values()):
                del self._newest[site]
