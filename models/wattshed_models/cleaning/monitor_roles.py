"""Remember the roles that a site's monitor gives its channels.

The store keeps only the role that a value has under the site's settings. If an operator takes a role back,
the monitor's own role must come from here.
"""

from wattshed_common.messages.base import Role, role_from_name
from wattshed_common.messages.readings import Reading
from wattshed_common.messages.sites import SiteSettings
from wattshed_models.cleaning.validate import MAX_CHANNELS
from wattshed_models.core.state import State


class MonitorRoles(State):
    """Each channel's role in its latest reading, and the roles that the settings no longer give it."""

    stated: dict[str, Role] = {}
    taken_back: dict[str, list[Role]] = {}

    def note_reading(self, reading: Reading) -> None:
        # A correction may repeat the stored roles, so it counts only for a channel that is not known yet.
        roles = reading.roles or tuple(map(role_from_name, reading.channels))
        for channel, role in zip(reading.channels, roles, strict=True):
            if channel in self.stated and not reading.is_correction:
                self.stated[channel] = role
            elif len(self.stated) < 2 * MAX_CHANNELS:
                self.stated.setdefault(channel, role)

    def note_change(self, old: SiteSettings, new: SiteSettings) -> None:
        """Take note of the settings that a past time had, and of those that it has now."""
        for channel, settings in old.channels.items():
            has_role = channel in new.channels and new.channels[channel].role is not None
            if settings.role is not None and not has_role and channel in self.stated:
                self.taken_back[channel] = sorted({*self.taken_back.get(channel, ()), settings.role})

    def own_roles(self, channels: tuple[str, ...], stored_roles: tuple[Role, ...]) -> tuple[Role, ...]:
        """The stored roles, with the monitor's in place of any that has been taken back."""
        return tuple(
            self.stated[channel] if role in self.taken_back.get(channel, ()) else role
            for channel, role in zip(channels, stored_roles, strict=True)
        )
