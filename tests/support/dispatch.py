"""A store with sites that offer flexibility, and whose readings a test writes by hand."""

from itertools import count

from wattshed_common.messages.dispatch import Delivery, Flexibility
from wattshed_common.messages.readings import Interval
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.core.local_time import DAY_S, HOUR_S
from wattshed_models.dispatch.events import STEP_S, EventTerms, ordered_kw
from wattshed_stream.dispatch.coordinator import Coordinator
from wattshed_stream.dispatch.event_service import EventService

#: Noon on Wednesday 3 July 2024 in Sydney.
NOON_S = 1_719_972_000
START_S = NOON_S + HOUR_S
END_S = START_S + HOUR_S
USUAL_KW = 3.0
#: A site is first asked for 60% of this, which is a round 2 kW.
OFFERED_KW = 10 / 3


def terms(kw=8.0, kind="lower", start_s=START_S, end_s=END_S, **others):
    return EventTerms(kind, kw, start_s, end_s, **others)


def offer(site, now_s=NOON_S, kw=OFFERED_KW, kwh=10.0, cost=0.1, group="north", feeder="", **others):
    each_way = [(value,) * 48 for value in (kw, kwh, cost)]
    start_s = now_s - now_s % 1800
    return Flexibility(
        site, now_s, start_s, 1800, (USUAL_KW,) * 48, *each_way, *each_way, group, feeder, **others
    )


class Rig:
    """Ten sites that use 3 kW and offer alike, from ``site-0``, the cheapest, to ``site-9``."""

    def __init__(self, store, now_s=NOON_S, feeder="", history_days=0):
        self.store, self.now_s, self.feeder = store, now_s, feeder
        self.sites = [f"site-{number}" for number in range(10)]
        self.sent, self.silent, self.obeying = [], set(), {}
        self._versions = count(1)
        self.restart()
        self.write([SiteSettings(site, group="north", feeder=feeder, control=True) for site in self.sites])
        past_s = range(now_s - history_days * DAY_S, now_s - 1800, 1800)
        self.write(
            [
                Interval(site, at_s, 1800, ("grid",), ("grid",), (USUAL_KW / 2,))
                for site in self.sites
                for at_s in past_s
            ]
        )
        self.report()

    def restart(self):
        self.coordinator = Coordinator(self.store, self.sent.extend)
        self.event_service, self.records = EventService(self.coordinator), self.coordinator.records

    def write(self, outputs):
        self.store.write(outputs, next(self._versions))

    def create(self, *arguments, event_id=None, **options):
        event, _ = self.event_service.create(terms(*arguments, **options), "ana", self.now_s, event_id)
        self.coordinator.step(self.now_s)
        return event.id

    def orders(self, event=None):
        """What each site holds, by the orders sent."""
        newest = {(one.site, one.event): one for one in sorted(self.sent, key=lambda one: one.revision)}
        return [one for one in newest.values() if not one.cancelled and event in (None, one.event)]

    def asked_kw(self, event=None):
        return {one.site: one.change_kw for one in self.orders(event) if ordered_kw(one)}

    def report(self):
        """The last five minutes' readings and fresh offers. Gives the kW by which the load moved."""
        start_s, outputs, total_kw = self.now_s - STEP_S, [], 0.0
        for number, site in enumerate(self.sites):
            if site in self.silent:
                continue
            held = [one for one in self.orders() if one.site == site and not one.release]
            moved_kw = sum(round(one.change_kw, 2) for one in held if one.start_s <= start_s < one.end_s)
            moved_kw *= self.obeying.get(site, 1.0)
            total_kw += moved_kw
            kwh = (USUAL_KW + moved_kw) / 12
            delivery = Delivery(start_s, STEP_S, USUAL_KW / 12, kwh)
            outputs += [
                Interval(site, start_s, STEP_S, ("grid",), ("grid",), (kwh,)),
                offer(
                    site,
                    self.now_s,
                    cost=0.1 + number / 200,
                    feeder=self.feeder,
                    deliveries=(delivery,),
                    planned_kw=(USUAL_KW,) * 48 if held else (),
                ),
            ]
        self.write(outputs)
        return total_kw

    def run_until(self, end_s):
        """Gives the kW moved in each five minutes."""
        moved_kw = []
        while self.now_s < end_s:
            for after_s in (30, 150):
                self.coordinator.step(self.now_s + after_s)
            self.now_s += STEP_S
            moved_kw.append(self.report())
        return moved_kw
