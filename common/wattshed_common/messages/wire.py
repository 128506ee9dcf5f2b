"""The messages that enter and leave the engine, and their JSON encoder and decoders."""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, get_args

import msgspec

from wattshed_common.messages.base import Message, SiteResult
from wattshed_common.messages.control import DeviceState, Setpoint, SetpointAck
from wattshed_common.messages.dispatch import SiteOrder
from wattshed_common.messages.feeds import EndOfData, Prices, Tick, Weather
from wattshed_common.messages.history import (
    BroadcastHistoryInput,
    HistoryChanged,
    ProgressMark,
    SiteHistoryInput,
)
from wattshed_common.messages.profiles import Profile
from wattshed_common.messages.readings import DeadLetter, EdgeStatus, Interval, Reading, ShortReading
from wattshed_common.messages.settings.edits import FeederEdit, SettingsEdit, SettingsLogEntry
from wattshed_common.messages.settings.history import SettingsHistory
from wattshed_common.messages.site_results import SITE_RESULTS
from wattshed_common.messages.sites import EraseSite, FeederSettings, SiteSettings
from wattshed_common.messages.status import Alert, AlertReport, GroupForecast, GroupLoad, GroupStatus

#: Inputs about one site, which are logged in that site's partition. An ``AlertReport`` about the fleet has an
#: empty site, which belongs to partition 0.
SiteInput = (
    Reading
    | ShortReading
    | EdgeStatus
    | SetpointAck
    | DeviceState
    | SiteSettings
    | SettingsEdit
    | AlertReport
    | SiteOrder
    | EraseSite
    | EndOfData
    | SiteHistoryInput
)
#: Inputs that concern every site, which are logged in every partition.
BroadcastInput = Weather | Prices | Tick | FeederSettings | FeederEdit | BroadcastHistoryInput
Input = SiteInput | BroadcastInput

#: Inputs that the engine also outputs once it has accepted them, so that they reach the store.
#: Every partition receives a broadcast input, but only partition 0 outputs it, so it is stored once.
ForwardedInput = (
    EdgeStatus
    | SetpointAck
    | DeviceState
    | SiteSettings
    | EraseSite
    | ProgressMark
    | Weather
    | Prices
    | FeederSettings
)
#: Outputs that the store handles with code of their own, unlike those declared in ``SITE_RESULTS``.
_OtherOutput = (
    HistoryChanged
    | Interval
    | DeadLetter
    | Profile
    | Setpoint
    | Alert
    | GroupLoad
    | GroupForecast
    | GroupStatus
)
_SettingsOutput = SettingsHistory | SettingsLogEntry
Output = SiteResult | _OtherOutput | _SettingsOutput | ForwardedInput

#: Every concrete type of output. A decoder needs these, because it cannot decode to a base class.
OUTPUT_TYPES: tuple[type[Message], ...] = (
    *(declaration.message_type for declaration in SITE_RESULTS),
    *get_args(_OtherOutput),
    *get_args(_SettingsOutput),
    *get_args(ForwardedInput),
)
#: The union ``A | B | ...`` of all the output types.
_AnyOutputType: Any = reduce(operator.or_, OUTPUT_TYPES)


def _from_numpy(value: Any) -> object:
    """Encode a numpy number or array, which a model can easily leave in a message, as plain values."""
    if type(value).__module__ == "numpy":  # The edge agent shares this module, and has no numpy to import.
        return value.tolist()
    raise TypeError(f"a message cannot hold a {type(value).__name__}")


encode = msgspec.json.Encoder(enc_hook=_from_numpy).encode
decode_input = msgspec.json.Decoder(Input).decode
decode_inputs = msgspec.json.Decoder(list[Input]).decode
decode_outputs: Callable[[bytes | str], list[Output]] = msgspec.json.Decoder(list[_AnyOutputType]).decode
