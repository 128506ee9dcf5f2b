"""The Wattwatchers API's device and energy records, and their conversion to readings."""

from collections.abc import Mapping, Sequence
from typing import Annotated, NamedTuple

import msgspec

from wattshed_common.messages.base import Role, UnixSeconds
from wattshed_common.messages.readings import Reading, ShortReading
from wattshed_common.messages.sites import ChannelSettings

_JOULES_PER_KWH = 3_600_000
#: The API's category ids for a channel that has no category, and for one that has no clamp.
_NOT_SET = -1
_NOT_CONNECTED = 0
#: The role for each of the API's category ids. Category 12 is a hybrid inverter, whose one channel carries
#: both solar and battery power, positive on generation and discharge.
_ROLE_BY_CATEGORY: dict[int, Role] = {
    1: "grid",
    4: "hvac",
    5: "solar",
    6: "hot_water",
    7: "ev",
    8: "battery",
    12: "solar",
}

#: One value for each of the device's channels.
Values = list[float | None]


class _Record(msgspec.Struct, rename="camel"):
    """An object in the API's responses. The API omits unknown values, and may add new keys."""


class DeviceChannel(_Record):
    """One current clamp. Its category says what kind of circuit it measures."""

    id: str = ""
    category_id: int = _NOT_SET


class PhaseGroup(_Record):
    """The ids of the channels that are phases of one circuit."""

    included: list[str] = []


class Phases(_Record):
    """How the device's channels are grouped into circuits."""

    grouping: list[PhaseGroup] = []


class Pending(_Record):
    """A requested switch state that the monitor has not yet applied."""

    state: str | None = None


class Switch(_Record):
    """A switch on the monitor, whose state is ``open`` or ``closed``."""

    id: str
    state: str | None = None
    pending: Pending | None = None


class WattwatchersDevice(_Record):
    """A monitor's configuration and the state of its switches."""

    channels: list[DeviceChannel] = []
    phases: Phases | None = None
    switches: list[Switch] = []


class Stamp(_Record):
    """A record of which only the time was requested."""

    #: The end of the interval.
    timestamp: UnixSeconds


class EnergyRecord(Stamp):
    """A five-minute ("long") or few-second ("short") record. Energy is in joules for the interval."""

    duration: Annotated[int, msgspec.Meta(ge=0)] = 0
    #: Real energy: the net, and its positive and negative parts.
    e_real: Values = []
    e_real_positive: Values = []
    e_real_negative: Values = []
    #: ``name=`` is the field's key in the API's JSON.
    volts: Values = msgspec.field(default=[], name="vRMS")
    amps: Values = msgspec.field(default=[], name="iRMS")
    volts_min: Values = msgspec.field(default=[], name="vRMSMin")
    volts_max: Values = msgspec.field(default=[], name="vRMSMax")
    amps_max: Values = msgspec.field(default=[], name="iRMSMax")


class _Clamp(NamedTuple):
    index_in_record: int
    name: str
    role: Role
    sign: int


class ChannelLayout:
    """A device's connected channels, named C1 to C6, with the site's corrections applied."""

    def __init__(
        self, site: str, device: WattwatchersDevice, corrections: Mapping[str, ChannelSettings]
    ) -> None:
        self.site = site
        self.clamps = []
        for index, category in enumerate(_categories(device)):
            name = f"C{index + 1}"
            correction = corrections.get(name, ChannelSettings())
            if category != _NOT_CONNECTED or correction.role:
                role = correction.role or _ROLE_BY_CATEGORY.get(category, "other")
                self.clamps.append(_Clamp(index_in_record=index, name=name, role=role, sign=correction.sign))
        # Split the grid into import and export only if it has one clamp. With several, each clamp separates
        # import from export on its own phase, whereas a billing meter nets the phases first.
        self._splits_grid = sum(clamp.role == "grid" for clamp in self.clamps) == 1

    def reading(self, record: EnergyRecord) -> Reading:
        columns: list[tuple[_Clamp, str, Role, float | None]] = []
        for clamp in self.clamps:
            if clamp.role == "grid" and self._splits_grid:
                imported, exported = _import_and_export_joules(record, clamp.index_in_record)
                if clamp.sign < 0:
                    imported, exported = exported, imported
                columns.append((clamp, f"{clamp.name}_import", "grid_import", imported))
                columns.append((clamp, f"{clamp.name}_export", "grid_export", exported))
            else:
                columns.append((clamp, clamp.name, clamp.role, _signed_joules(record, clamp)))
        clamps, names, roles, joules = zip(*columns, strict=True)
        return Reading(
            site=self.site,
            start_s=record.timestamp - record.duration,
            duration_s=record.duration,
            channels=names,
            kwh=tuple(None if value is None else value / _JOULES_PER_KWH for value in joules),
            roles=roles,
            volts_min=_values_of_clamps(record.volts_min, clamps),
            volts_max=_values_of_clamps(record.volts_max, clamps),
            amps_max=_values_of_clamps(record.amps_max, clamps),
        )

    def short_reading(self, record: EnergyRecord) -> ShortReading:
        joules = [_signed_joules(record, clamp) for clamp in self.clamps]
        return ShortReading(
            self.site,
            record.timestamp,
            tuple(clamp.name for clamp in self.clamps),
            power_kw=tuple(None if value is None else value / record.duration / 1000 for value in joules),
            roles=tuple(clamp.role for clamp in self.clamps),
            volts=_values_of_clamps(record.volts, self.clamps),
            amps=_values_of_clamps(record.amps, self.clamps),
        )


def _categories(device: WattwatchersDevice) -> list[int]:
    """Return each channel's category. A phase that has none takes the category of its group."""
    category_by_id = {channel.id: channel.category_id for channel in device.channels}
    group_category: dict[str, int] = {}
    groups = device.phases.grouping if device.phases else []
    for group in groups:
        known = [
            category_by_id[member]
            for member in group.included
            if category_by_id.get(member, _NOT_SET) > _NOT_CONNECTED
        ]
        group_category |= dict.fromkeys(group.included, known[0] if known else _NOT_SET)
    return [
        group_category.get(channel.id, _NOT_SET) if channel.category_id == _NOT_SET else channel.category_id
        for channel in device.channels
    ]


def _at(values: Values, index: int) -> float | None:
    return values[index] if index < len(values) else None


def _values_of_clamps(values: Values, clamps: Sequence[_Clamp]) -> tuple[float | None, ...]:
    return tuple(_at(values, clamp.index_in_record) for clamp in clamps) if values else ()


def _signed_joules(record: EnergyRecord, clamp: _Clamp) -> float | None:
    joules = _at(record.e_real, clamp.index_in_record)
    # Adding 0.0 turns a negative zero into zero.
    return None if joules is None else 0.0 + joules * clamp.sign


def _import_and_export_joules(record: EnergyRecord, index: int) -> tuple[float | None, float | None]:
    positive = _at(record.e_real_positive, index)
    negative = _at(record.e_real_negative, index)
    net = _at(record.e_real, index)
    if (positive is None or negative is None) and net is not None:
        return max(0.0, net), max(0.0, -net)
    return positive, negative
