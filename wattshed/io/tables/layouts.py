"""What known publishers' tables mean but do not say. Each is recognised by its column names."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from wattshed.io.options import MARKET_ZONE
from wattshed.io.tables.sheet import Sheet


@dataclass(frozen=True)
class Layout:
    name: str
    #: Squashed column names, all of which the table has.
    signature: tuple[str, ...] = ()
    clock: str | None = None
    date_order: str | None = None
    unit: str | None = None
    value_key: str | None = None
    channel_key: str | None = None
    time_key: str | None = None
    stamps: Literal["start", "end"] | None = None
    #: Squashed channel labels whose meaning is not the everyday one.
    meanings: Mapping[str, str] = field(default_factory=dict)


ANY_TABLE = Layout("table")
PLAIN = Layout("plain", ("site", "channel", "start", "minutes", "kwh"), value_key="kwh", time_key="start")
AUSGRID = Layout(
    "Ausgrid Solar Home", ("customer", "consumptioncategory", "date"), "Australia/Sydney", "dmy", "kwh",
    meanings={"gc": "consumption", "cl": "controlled_load", "gg": "solar"},
)  # fmt: skip
AMBER = Layout(
    "Amber", ("nemtime", "channeltype"), MARKET_ZONE, "dmy", "kwh", "usage",
    time_key="nemtime", stamps="end", meanings={"general": "grid_import"},
)  # fmt: skip
ORIGIN = Layout(
    "Origin", ("usagetype", "amountused"), None, "dmy", "kwh", "amountused",
    meanings={"consumption": "grid_import"},
)  # fmt: skip
AEMO_PRICES = Layout("AEMO", ("settlementdate",), MARKET_ZONE, "dmy", time_key="settlementdate", stamps="end")

_BILLING = {"consumption": "grid_import", "generation": "grid_export", "solar": "grid_export"}
_KNOWN = (
    PLAIN,
    AUSGRID,
    AMBER,
    ORIGIN,
    AEMO_PRICES,
    Layout("Victorian", ("nmi", "congen", "date"), MARKET_ZONE, "dmy", "kwh", meanings=_BILLING),
    # Red Energy speaks from the market's side, where a home's use is an export.
    Layout(
        "Red Energy", ("nmi", "date", "meter", "consumptiontype"), MARKET_ZONE, "dmy",
        channel_key="meter", meanings={"export": "grid_import", "import": "grid_export"},
    ),
    Layout(
        "Red Energy, by interval", ("nmi", "readtype", "register", "date", "interval", "value"), MARKET_ZONE,
        "dmy", value_key="value", meanings=_BILLING,
    ),
    Layout(
        "AGL", ("nmi", "registercode", "profilereadvalue"), unit="kwh", value_key="profilereadvalue",
        meanings={"generalusage": "grid_import", "solar": "grid_export"},
    ),
)  # fmt: skip


def layout_of(sheet: Sheet) -> Layout:
    return next((layout for layout in _KNOWN if set(layout.signature) <= set(sheet.keys)), ANY_TABLE)
