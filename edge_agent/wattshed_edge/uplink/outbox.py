"""Send the spool's readings to the service in order, and resend each until it has a receipt.

The broker's acknowledgement is not enough, since a broker may drop a message afterwards. Each site is
tracked separately, so one whose receipts never come cannot hold up the others. After a timeout, only that
site's oldest reading is sent, at growing intervals, until it is confirmed.

The spool is the agent's queue of readings on disk. A reading's ``sequence`` is its number in the whole spool,
and its ``position`` is its number among its own site's readings.
"""

import random
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import msgspec

from wattshed_common.messages.readings import Reading, Receipt
from wattshed_edge.uplink.spool import Spool

#: The most unconfirmed readings in transit at once. By default Mosquitto drops messages beyond 1,000.
MAX_IN_FLIGHT = 500
#: How many readings a site may send, counting from its oldest unconfirmed one. The service must be able to
#: buffer that many.
MAX_IN_FLIGHT_PER_SITE = 200
_MAX_SQLITE_INTEGER = 2**63 - 1
#: The wait for a receipt. It doubles after each timeout, up to ``_MAX_BACKOFF_DOUBLINGS`` times.
RESEND_AFTER_S = 10.0
_MAX_BACKOFF_DOUBLINGS = 4
#: Receipts normally come in order, so a reading is resent this soon after a later one is confirmed.
_OUT_OF_ORDER_TIMEOUT_S = 1.0


@dataclass
class _SiteProgress:
    #: The sequence numbers of the readings that were sent and are not yet confirmed.
    in_flight: set[int] = field(default_factory=set)
    next_position: int = 0
    #: The highest position that has been sent, on any connection.
    highest_sent: int = 0
    deadline_s: float = 0.0
    timeouts: int = 0


class Outbox:
    """Decides which spooled readings to send.

    Timeouts use ``elapsed_s``, the monotonic clock, because the network is no faster when a simulation
    speeds up the agent's clock.
    """

    def __init__(
        self, spool: Spool, publish: Callable[[Reading], bool], resend_after_s: float = RESEND_AFTER_S
    ) -> None:
        self.sent = self.resent = self.confirmed = 0
        self._spool = spool
        self._publish = publish
        self._resend_after_s = resend_after_s
        self._sites: dict[str, _SiteProgress] = {}
        self.add_sites(spool.waiting_sites())

    @property
    def in_flight(self) -> int:
        return sum(len(progress.in_flight) for progress in self._sites.values())

    def add_sites(self, sites: Iterable[str]) -> None:
        """Record that these sites have readings in the spool."""
        for site in sites:
            self._sites.setdefault(site, _SiteProgress())

    def reset_in_flight(self) -> None:
        """Treat every reading as unsent, because the connection is new."""
        for site, progress in self._sites.items():
            self._sites[site] = _SiteProgress(highest_sent=progress.highest_sent)

    def confirm(self, receipts: Sequence[Receipt], elapsed_s: float) -> None:
        """Delete the confirmed readings from the spool, and update each site's timeout."""
        confirmed = [
            (receipt.site, sequence)
            for receipt in receipts
            if receipt.sender == self._spool.sender and receipt.site in self._sites
            for sequence in receipt.sequences
            if 0 < sequence <= _MAX_SQLITE_INTEGER
        ]
        if not confirmed:
            return
        self.confirmed += self._spool.confirm(confirmed)
        newest: dict[str, int] = {}
        for site, sequence in confirmed:
            if sequence in self._sites[site].in_flight:
                self._sites[site].in_flight.remove(sequence)
                newest[site] = max(sequence, newest.get(site, 0))
        for site, sequence in newest.items():
            progress = self._sites[site]
            progress.timeouts = 0
            if min(progress.in_flight, default=sequence) < sequence:
                progress.deadline_s = min(progress.deadline_s, elapsed_s + _OUT_OF_ORDER_TIMEOUT_S)
            else:
                progress.deadline_s = elapsed_s + self._resend_after_s

    def send(self, now_s: int, elapsed_s: float) -> None:
        """Send as many readings as the limits allow, taking the sites in turn."""
        self._apply_timeouts(elapsed_s)
        max_to_send = MAX_IN_FLIGHT - self.in_flight
        for site, progress in list(self._sites.items()):
            if max_to_send <= 0:
                break
            # Move the site to the end of the order, or drop it if it has nothing left to send.
            del self._sites[site]
            oldest_position = self._spool.oldest_position(site)
            if oldest_position is not None:
                self._sites[site] = progress
                max_to_send -= self._send_site(
                    site=site,
                    progress=progress,
                    oldest_position=oldest_position,
                    max_to_send=max_to_send,
                    now_s=now_s,
                    elapsed_s=elapsed_s,
                )

    def _apply_timeouts(self, elapsed_s: float) -> None:
        for progress in self._sites.values():
            if progress.in_flight and elapsed_s >= progress.deadline_s:
                progress.in_flight.clear()
                progress.next_position = 0
                progress.timeouts += 1

    def _send_site(
        self,
        site: str,
        progress: _SiteProgress,
        oldest_position: int,
        max_to_send: int,
        now_s: int,
        elapsed_s: float,
    ) -> int:
        """Send up to ``max_to_send`` of one site's readings, and return how many were sent."""
        end_position = oldest_position + (1 if progress.timeouts else MAX_IN_FLIGHT_PER_SITE)
        count = 0
        for row in self._spool.between(site, progress.next_position, end_position, max_to_send):
            reading = msgspec.structs.replace(
                row.reading,
                sender=self._spool.sender,
                sequence=row.sequence,
                follows_s=0 if row.position == oldest_position else row.previous_start_s,
                sent_s=now_s,
            )
            if not self._publish(reading):
                break
            if not progress.in_flight:
                timeout_s = self._resend_after_s * 2 ** min(progress.timeouts, _MAX_BACKOFF_DOUBLINGS)
                # Random jitter stops many sites from all resending at once.
                progress.deadline_s = elapsed_s + timeout_s * random.uniform(0.75, 1.0)
            progress.in_flight.add(row.sequence)
            progress.next_position = row.position + 1
            if row.position <= progress.highest_sent:
                self.resent += 1
            progress.highest_sent = max(progress.highest_sent, row.position)
            count += 1
        self.sent += count
        return count
