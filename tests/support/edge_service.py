"""The service's end of MQTT, with the queries and commands that tests of the edge agent need."""

from evaluation.stand_ins.mqtt_service import ConfirmingService
from tests.support.waiting import wait_for
from wattshed_common.messages.control import SetpointAck
from wattshed_common.messages.mqtt_topics import site_topic


class Service(ConfirmingService):
    def of(self, kind):
        return [message for message in self.messages if isinstance(message, kind)]

    def order(self, setpoint):
        """Send a setpoint, and give its first ack."""
        before = len(self.messages)
        self.publish(site_topic(setpoint.site, "setpoints"), setpoint)

        def ack():
            acks = (message for message in self.messages[before:] if isinstance(message, SetpointAck))
            return next((ack for ack in acks if ack.setpoint_id == setpoint.id), None)

        return wait_for(ack)
