"""Keep an OpenADR client registered with the utility's server, and supply its answers and reports.

OpenADR calls the client a virtual end node (VEN), and the server a virtual top node (VTN). The openleadr
library speaks the protocol. Firm flexibility is the part of the sites' offers that can be promised, allowing
for sites that fail to deliver.
"""

import asyncio
import datetime as dt
import itertools
import logging
import threading
import time
from collections.abc import Callable
from typing import Any

from openleadr import OpenADRClient
from openleadr.objects import SamplingRate
from prometheus_client import CollectorRegistry, Gauge

from wattshed_models.core.local_time import HOUR_S
from wattshed_models.dispatch.offers import group_flexibility
from wattshed_stream.dispatch.coordinator import Coordinator, Submit
from wattshed_stream.dispatch.openadr.responder import Opt, Responder
from wattshed_stream.dispatch.openadr.settings import VenSettings
from wattshed_stream.dispatch.openadr.signals import OpenAdrPayload
from wattshed_stream.store import Store

_log = logging.getLogger(__name__)
_RETRY_S = 5.0
#: The client registers again when it has had no valid response for both this many polls and this long.
_MAX_MISSED_POLLS = 3
_MIN_SILENCE_TIMEOUT_S = 30.0
#: A VTN announces each change only once, so the full list of events is requested at every sixth poll.
_LIST_EVERY_POLLS = 6
#: The fleet's grid power is summed from totals for subsets of the sites. It is not reported if any of those
#: totals is older than this.
_MAX_STATUS_AGE_S = 900
#: The VTN may ask for samples at any period from a second to an hour.
_SAMPLING = SamplingRate(dt.timedelta(seconds=1), dt.timedelta(hours=1), on_change=False)


class Ven:
    """The OpenADR client (virtual end node) for the fleet, or for one group of it."""

    def __init__(
        self,
        settings: VenSettings,
        store: Store,
        submit: Submit,
        now_s: Callable[[], float],
        registry: CollectorRegistry,
    ) -> None:
        self._settings = settings
        self._store = store
        self._now_s = now_s
        self._coordinator = Coordinator(store, submit)
        self._responder = Responder(self._coordinator, submit, settings)
        self._last_response_s = 0.0
        self._connected = Gauge(
            "wattshed_openadr_connected",
            "1 while the utility's OpenADR server is answering",
            registry=registry,
        )

    def run(self, stop: threading.Event) -> None:
        """Stay connected to the VTN, reconnecting as needed, until ``stop`` is set."""
        for logger_name in ("openleadr", "apscheduler"):
            logging.getLogger(logger_name).setLevel(logging.WARNING)
        asyncio.run(self._run_until(stop))

    async def _run_until(self, stop: threading.Event) -> None:
        connecting = asyncio.create_task(self._stay_connected())
        await asyncio.to_thread(stop.wait)
        connecting.cancel()
        await asyncio.gather(connecting, return_exceptions=True)

    async def _stay_connected(self) -> None:
        while True:
            client = None
            try:
                client = self._client()
                await client.run()
                while (
                    client.registration_id
                    and time.monotonic() - self._last_response_s < _silence_timeout_s(client)
                ):
                    self._connected.set(1)
                    await asyncio.sleep(1)
                _log.warning("the VTN at %s is not answering, or has not registered us", self._settings.url)
            except Exception as error:
                _log.warning("the VTN at %s could not be used: %r", self._settings.url, error)
            finally:
                self._connected.set(0)
                if client is not None and client.client_session is not None:
                    await client.stop()
            await asyncio.sleep(_RETRY_S)

    def _client(self) -> Any:
        settings = self._settings
        client = OpenADRClient(
            settings.name,
            settings.url,
            cert=settings.cert_file,
            key=settings.key_file,
            ca_file=settings.ca_file,
            vtn_fingerprint=settings.vtn_fingerprint,
            show_fingerprint=False,
        )

        async def on_message(kind: str, payload: OpenAdrPayload) -> None:
            if int(payload.get("response", {}).get("response_code", 200)) == 200:
                self._last_response_s = time.monotonic()
            if kind == "oadrDistributeEvent":
                # The store tracks which events are new. If openleadr kept its own list too, it would ignore
                # an event that the VTN sends again after our first attempt to handle it failed.
                client.received_events.clear()
                names = [str(event["event_descriptor"]["event_id"]) for event in payload.get("events", ())]
                await asyncio.to_thread(self._responder.withdraw_all_but, names, int(self._now_s()))

        polls = itertools.count(1)
        poll = client.poll

        def poll_or_list_events() -> Any:
            is_list_due = next(polls) % _LIST_EVERY_POLLS == 0
            return client.request_event() if is_list_due else poll()

        client.poll = poll_or_list_events
        client.add_hook("after_parse_xml", on_message)
        client.add_handler("on_event", self._on_event)
        reports = {
            "power": self._grid_kw,
            "firm_lower": self._firm_kw(lowers=True),
            "firm_raise": self._firm_kw(lowers=False),
        }
        for name, read in reports.items():
            client.add_report(
                self._sampler(read),
                resource_id=name,
                measurement="REAL_POWER",
                scale="k",
                r_id=name,
                report_specifier_id="wattshed",
                report_duration=dt.timedelta(hours=1),
                sampling_rate=_SAMPLING,
            )
        return client

    async def _on_event(self, event: OpenAdrPayload) -> Opt:
        return await asyncio.to_thread(self._responder.answer, event, int(self._now_s()))

    def _sampler(self, read: Callable[[int], float | None]) -> Callable[[], Any]:
        """Wrap a blocking reader as the async callback that openleadr uses to sample a report's value."""

        async def sample() -> list[tuple[dt.datetime, float]]:
            now_s = int(self._now_s())
            value = await asyncio.to_thread(read, now_s)
            return [] if value is None else [(dt.datetime.fromtimestamp(now_s, dt.UTC), value)]

        return sample

    def _grid_kw(self, now_s: int) -> float | None:
        """Return the sites' total grid power, or ``None`` if any part of it is out of date."""
        statuses = self._store.fleet.statuses(self._settings.group)
        if not statuses or any(now_s - status.at_s > _MAX_STATUS_AGE_S for status in statuses):
            return None
        return sum(status.grid_kw for status in statuses)

    def _firm_kw(self, lowers: bool) -> Callable[[int], float]:
        """Return a reader of the next hour's firm flexibility, for lowering import or for raising it."""

        def read(now_s: int) -> float:
            offers = self._coordinator.view.offers(now_s).values()
            group_offers = [offer for offer in offers if self._settings.group in (None, offer.group)]
            total = group_flexibility("", group_offers, now_s, now_s + HOUR_S)
            return total.firm_lower_kw if lowers else total.firm_raise_kw

        return read


def _silence_timeout_s(client: Any) -> float:
    return max(_MAX_MISSED_POLLS * client.poll_frequency.total_seconds(), _MIN_SILENCE_TIMEOUT_S)
