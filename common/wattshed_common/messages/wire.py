"""Which messages enter and leave the engine, and their JSON form."""

import msgspec

from wattshed_common.messages.control import DeviceState, Plan, Setpoint, SetpointAck
from wattshed_common.messages.dispatch import Flexibility, SiteOrder
from wattshed_common.messages.ev import EvSession
from wattshed_common.messages.feeds import EndOfData, Prices, Tick, Weather
from wattshed_common.messages.forecasts import Forecast, WeatherFit
from wattshed_common.messages.profiles import Profile
from wattshed_common.messages.readings import DeadLetter, EdgeStatus, Interval, Reading, ShortReading
from wattshed_common.messages.sites import EraseSite, FeederSettings, SiteSettings
from wattshed_common.messages.status import Alert, GroupForecast, GroupLoad, GroupStatus, SiteSummary

#: Logged in the partition of their site.
SiteInput = (
    Reading | ShortReading | EdgeStatus | SetpointAck | DeviceState | SiteSettings | SiteOrder
    | EraseSite | EndOfData
)  # fmt: skip
#: Logged in every partition.
BroadcastInput = Weather | Prices | Tick | FeederSettings
Input = SiteInput | BroadcastInput

#: Inputs that the engine passes on once it has accepted them (broadcasts from partition 0 only).
Accepted = (
    EdgeStatus | SetpointAck | DeviceState | SiteSettings | EraseSite | Weather | Prices | FeederSettings
)
Output = (
    Interval | DeadLetter | EvSession | Profile | Forecast | WeatherFit | Setpoint | Plan | Flexibility
    | Alert | SiteSummary | GroupLoad | GroupForecast | GroupStatus | Accepted
)  # fmt: skip

encode = msgspec.json.Encoder().encode
decode_input = msgspec.json.Decoder(Input).decode
decode_inputs = msgspec.json.Decoder(list[Input]).decode
decode_outputs = msgspec.json.Decoder(list[Output]).decode
