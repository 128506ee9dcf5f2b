"""Send the spool to the service in order, and again until each reading has its receipt.

A broker's acknowledgement proves little, as it may drop the message afterwards. Each site has a
lane of its own, so one whose receipts never come cannot hold up the others. A lane that hears
nothing falls back to offering only its oldest reading, less and less often, until that is confirmed.
"""

import random
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import msgspec

from wattshed_common.messages.readings import Reading, Receipt
from wattshed_edge.uplink.spool import Spool

#: Unconfirmed readings on the way at once; Mosquitto queues 1,000 by default before it drops.
WINDOW = 500
#: How far a site may run ahead of its oldest unconfirmed reading, which the service must hold.
SITE_WINDOW = 200
RESEND_AFTER_S = 10.0
_MOST_DOUBLINGS = 4
#: Receipts come in order, so a reading that a later one overtakes is most likely lost.
_OVERTAKEN_S = 1.0


@dataclass
class _Lane:
    in_flight: set[int] = field(default_factory=set)
    next_position: int = 0
    highest_sent: int = 0
    deadline_s: float = 0.0
    timeouts: int = 0


class Outbox:
    """``elapsed_s`` is real, monotonic time, because a network does not speed up with a fast clock."""

    def __init__(
        self, spool: Spool, publish: Callable[[Reading], bool], resend_after_s: float = RESEND_AFTER_S
    ) -> None:
        self.sent = self.resent = self.confirmed = 0
        self._spool = spool
        self._publish = publish
        self._resend_after_s = resend_after_s
        self._lanes: dict[str, _Lane] = {}
        self.notice(spool.waiting_sites())

    @property
    def in_flight(self) -> int:
        return sum(len(lane.in_flight) for lane in self._lanes.values())

    def notice(self, sites: Iterable[str]) -> None:
        """These sites have new readings in the spool."""
        for site in sites:
            self._lanes.setdefault(site, _Lane())

    def start_over(self) -> None:
        """The connection is new, so nothing is on its way."""
        for site, lane in self._lanes.items():
            self._lanes[site] = _Lane(highest_sent=lane.highest_sent)

    def confirm(self, receipts: Sequence[Receipt], elapsed_s: float) -> None:
        ours = [
            (receipt.site, sequence)
            for receipt in receipts
            if receipt.sender == self._spool.sender and receipt.site in self._lanes
            for sequence in receipt.sequences
            if 0 < sequence < 2**63
        ]
        if not ours:
            return
        self.confirmed += self._spool.confirm(ours)
        newest: dict[str, int] = {}
        for site, sequence in ours:
            if sequence in self._lanes[site].in_flight:
                self._lanes[site].in_flight.remove(sequence)
                newest[site] = max(sequence, newest.get(site, 0))
        for site, sequence in newest.items():
            lane = self._lanes[site]
            lane.timeouts = 0
            if min(lane.in_flight, default=sequence) < sequence:
                lane.deadline_s = min(lane.deadline_s, elapsed_s + _OVERTAKEN_S)
            else:
                lane.deadline_s = elapsed_s + self._resend_after_s

    def send(self, now_s: int, elapsed_s: float) -> None:
        self._expire(elapsed_s)
        room = WINDOW - self.in_flight
        for site, lane in list(self._lanes.items()):
            if room <= 0:
                break
            # Whoever has had a turn goes to the back.
            del self._lanes[site]
            oldest = self._spool.oldest_position(site)
            if oldest is not None:
                self._lanes[site] = lane
                room -= self._send_lane(site, lane, oldest, room, now_s, elapsed_s)

    def _expire(self, elapsed_s: float) -> None:
        for lane in self._lanes.values():
            if lane.in_flight and elapsed_s >= lane.deadline_s:
                lane.in_flight.clear()
                lane.next_position = 0
                lane.timeouts += 1

    def _send_lane(self, site: str, lane: _Lane, oldest: int, room: int, now_s: int, elapsed_s: float) -> int:
        end_position = oldest + (1 if lane.timeouts else SITE_WINDOW)
        count = 0
        for row in self._spool.between(site, lane.next_position, end_position, room):
            reading = msgspec.structs.replace(
                row.reading,
                sender=self._spool.sender,
                sequence=row.sequence,
                follows_s=0 if row.position == oldest else row.previous_start_s,
                sent_s=now_s,
            )
            if not self._publish(reading):
                break
            if not lane.in_flight:
                patience_s = self._resend_after_s * 2 ** min(lane.timeouts, _MOST_DOUBLINGS)
                lane.deadline_s = elapsed_s + patience_s * random.uniform(0.75, 1.0)
            lane.in_flight.add(row.sequence)
            lane.next_position = row.position + 1
            self.resent += row.position <= lane.highest_sent
            lane.highest_sent = max(lane.highest_sent, row.position)
            count += 1
        self.sent += count
        return count
