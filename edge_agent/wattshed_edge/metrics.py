"""An agent's Prometheus metrics and health, with no per-site labels."""

import time
from collections.abc import Iterator
from typing import get_args

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from wattshed_common.messages.control import AckStatus
from wattshed_edge.agent import Agent

#: The main loop is reported as stuck if it has not updated its status for this long.
_STALLED_S = 60

#: Each metric's name after ``wattshed_edge_``, its field in ``AgentStatus``, and its help text.
_GAUGES = (
    ("connected", "is_connected", "1 while the link to the service's broker is up"),
    ("sites", "sites", "Sites that this agent serves"),
    ("spool_depth", "spool_depth", "Readings on disk that the service has not yet confirmed"),
    ("readings_in_flight", "in_flight", "Readings sent to the service and not yet confirmed"),
    ("readings_in_memory", "held_in_memory", "Readings held in memory because the disk queue is full"),
    ("receipt_wait_seconds", "receipt_wait_s", "Time since the service last confirmed a reading"),
)
_COUNTERS = (
    ("connections", "connections", "Connections made to the service's broker"),
    ("readings_spooled", "spooled", "Readings written to the queue on disk"),
    ("readings_sent", "sent", "Readings published, repeats included"),
    ("readings_resent", "resent", "Readings sent again because the service had not confirmed them"),
    ("readings_confirmed", "confirmed", "Readings that the service has confirmed"),
    ("readings_dropped", "dropped", "Readings lost because both disk and memory were full"),
    ("unreadable_messages", "unreadable", "MQTT messages that could not be read"),
)


class _AgentCollector(Collector):
    def __init__(self, agent: Agent) -> None:
        self._agent = agent

    def collect(self) -> Iterator[Metric]:
        status = self._agent.status
        for name, field, text in _GAUGES:
            yield GaugeMetricFamily(f"wattshed_edge_{name}", text, float(getattr(status, field)))
        for name, field, text in _COUNTERS:
            yield CounterMetricFamily(f"wattshed_edge_{name}", text, getattr(status, field))
        yield GaugeMetricFamily(
            "wattshed_edge_problems", "Number of problems that /healthz lists", len(problems_of(self._agent))
        )

        acks = CounterMetricFamily(
            "wattshed_edge_setpoints", "Setpoint acknowledgements, by status", labels=["status"]
        )
        for ack_status in get_args(AckStatus):
            acks.add_metric([ack_status], status.acks.get(ack_status, 0))
        yield acks

        faults = CounterMetricFamily(
            "wattshed_edge_source_faults", "Faults in the sources of readings, by kind", labels=["kind"]
        )
        for kind, count in status.faults.items():
            faults.add_metric([kind], count)
        yield faults


def registry_of(agent: Agent) -> CollectorRegistry:
    """Return a registry with the agent's metrics and the process's."""
    registry = CollectorRegistry()
    registry.register(_AgentCollector(agent))
    ProcessCollector(registry=registry)
    return registry


def problems_of(agent: Agent) -> list[str]:
    """Return the faults for the health check, including a main loop that has stalled."""
    status = agent.status
    idle_s = time.monotonic() - status.taken_at_s
    stalled = [f"the agent has been stuck for {idle_s:.0f} s"] if idle_s > _STALLED_S else []
    return [*stalled, *status.problems]
