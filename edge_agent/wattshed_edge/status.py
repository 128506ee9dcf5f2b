"""A snapshot of an agent's counters and health, which other threads may read."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class AgentStatus:
    """The agent's state at one moment. ``wattshed_edge.metrics`` describes each of the counts."""

    #: When the snapshot was taken, on the monotonic clock.
    taken_at_s: float
    problems: tuple[str, ...] = ("starting",)
    is_connected: bool = False
    connections: int = 0
    sites: int = 0
    spool_depth: int = 0
    in_flight: int = 0
    held_in_memory: int = 0
    spooled: int = 0
    sent: int = 0
    resent: int = 0
    confirmed: int = 0
    dropped: int = 0
    unreadable: int = 0
    receipt_wait_s: float = 0.0
    #: The number of setpoint acknowledgements with each status.
    acks: Mapping[str, int] = field(default_factory=dict)
    #: The number of faults of each kind that the sources have met.
    faults: Mapping[str, int] = field(default_factory=dict)
