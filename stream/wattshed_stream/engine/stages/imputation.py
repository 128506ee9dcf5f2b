"""The stage that publishes imputed values for the gaps in each channel."""

import math

from wattshed_common.messages.readings import Interval
from wattshed_models.cleaning.gaps import GapFiller
from wattshed_models.cleaning.validate import sign_of
from wattshed_models.core import events
from wattshed_models.core.stage import Site
from wattshed_stream.engine.stages.base import SiteBySiteStage


class ImputationStage(SiteBySiteStage):
    name = "gaps"
    state_type = GapFiller

    def subscribe(self) -> None:
        self.on(events.ReadingsOverdue, self.fill_provisionally)
        self.on(events.GapEnded, self.fill_ended)
        self.on(events.ChannelReplaced, self.fill_replaced)
        self.on(events.CompletedDay, self.learn)
        self.on(events.Midnight, self.finalise_old_gaps)
        self.on(events.IntervalsEnded, self.finalise_all_gaps)
        self.on(events.SettingsChanged, self.forget_reversed_channels)
        self.on(events.ChannelDropped, self.forget_channel)

    def fill_provisionally(self, site: Site, event: events.ReadingsOverdue) -> list[Interval]:
        return site.state(GapFiller).fill_provisionally(event.until_s, site.buffer, site.context)

    def fill_ended(self, site: Site, event: events.GapEnded) -> list[Interval]:
        return site.state(GapFiller).fill_ended(event.gap, site.buffer, site.context)

    def fill_replaced(self, site: Site, event: events.ChannelReplaced) -> list[Interval]:
        return site.state(GapFiller).fill_replaced(event, site.buffer, site.context)

    def learn(self, site: Site, event: events.CompletedDay) -> list[Interval]:
        """Give the day's gaps their final values, and add the day to each channel's profile."""
        filler, local = site.state(GapFiller), event.day.local
        filler.allow_more_values(local, site.buffer)
        intervals = filler.fill_finally(
            site.buffer, site.context, now_s=event.completed_s, closing_s=local.end_s
        )
        filler.learn(local, site.buffer.channels, event.channel_kwh)
        return intervals

    def finalise_old_gaps(self, site: Site, event: events.Midnight) -> list[Interval]:
        return site.state(GapFiller).fill_finally(site.buffer, site.context, now_s=event.at_s)

    def finalise_all_gaps(self, site: Site, _event: events.IntervalsEnded) -> list[Interval]:
        return site.state(GapFiller).fill_finally(site.buffer, site.context, now_s=math.inf)

    def forget_reversed_channels(self, site: Site, event: events.SettingsChanged) -> None:
        """Discard the typical-day profile of each channel whose sign setting has changed."""
        for name in site.buffer.names:
            if sign_of(name, event.previous) != sign_of(name, site.context.settings):
                site.state(GapFiller).profiles.pop(name, None)

    def forget_channel(self, site: Site, event: events.ChannelDropped) -> None:
        filler = site.state(GapFiller)
        filler.profiles.pop(event.name, None)
        filler.provisional_until_s.pop(event.name, None)
