"""What the tables of known publishers mean but do not say, such as their clock and their unit.

Each layout is recognised by its column names. A "key" is a column's name as ``column_key`` gives it: in lower
case, with only its letters and digits.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from wattshed.io.options import MARKET_ZONE
from wattshed.io.tables.sheet import Sheet


@dataclass(frozen=True)
class Layout:
    """The conventions of one publisher's table. Whatever is unset is inferred, as for any other table."""

    name: str
    #: The keys by which the layout is recognised. A table must have them all.
    signature: tuple[str, ...] = ()
    #: The zone of its times.
    clock: str | None = None
    date_order: str | None = None
    unit: str | None = None
    #: The keys of its columns of values, channels and times.
    value_key: str | None = None
    channel_key: str | None = None
    time_key: str | None = None
    #: Which end of its interval a time marks.
    stamps: Literal["start", "end"] | None = None
    #: What its channel labels (in lower case, with only letters and digits) mean, where that is not their
    #: everyday meaning.
    meanings: Mapping[str, str] = field(default_factory=dict)


#: A table of no known publisher.
ANY_TABLE = Layout("table")
#: Our own format, which ``convert`` writes.
PLAIN = Layout(
    "plain", signature=("site", "channel", "start", "minutes", "kwh"), value_key="kwh", time_key="start"
)
AUSGRID = Layout(
    "Ausgrid Solar Home",
    signature=("customer", "consumptioncategory", "date"),
    clock="Australia/Sydney",
    date_order="dmy",
    unit="kwh",
    # General consumption, controlled load and gross generation.
    meanings={"gc": "consumption", "cl": "controlled_load", "gg": "solar"},
)
AMBER = Layout(
    "Amber",
    signature=("nemtime", "channeltype"),
    clock=MARKET_ZONE,
    date_order="dmy",
    unit="kwh",
    value_key="usage",
    time_key="nemtime",
    stamps="end",
    meanings={"general": "grid_import"},
)
ORIGIN_ENERGY = Layout(
    "Origin",
    signature=("usagetype", "amountused"),
    date_order="dmy",
    unit="kwh",
    value_key="amountused",
    meanings={"consumption": "grid_import"},
)
AEMO_PRICES = Layout(
    "AEMO",
    signature=("settlementdate",),
    clock=MARKET_ZONE,
    date_order="dmy",
    time_key="settlementdate",
    stamps="end",
)

#: A billing meter sees only what crosses the connection, so its "generation" is the export.
_BILLING_METER_MEANINGS = {"consumption": "grid_import", "generation": "grid_export", "solar": "grid_export"}
_VICTORIAN = Layout(
    "Victorian",
    signature=("nmi", "congen", "date"),
    clock=MARKET_ZONE,
    date_order="dmy",
    unit="kwh",
    meanings=_BILLING_METER_MEANINGS,
)
_RED_ENERGY_BY_DAY = Layout(
    "Red Energy",
    signature=("nmi", "date", "meter", "consumptiontype"),
    clock=MARKET_ZONE,
    date_order="dmy",
    channel_key="meter",
    # Red Energy names flows from the market's side, where a home's use is an export.
    meanings={"export": "grid_import", "import": "grid_export"},
)
_RED_ENERGY_BY_INTERVAL = Layout(
    "Red Energy, by interval",
    signature=("nmi", "readtype", "register", "date", "interval", "value"),
    clock=MARKET_ZONE,
    date_order="dmy",
    value_key="value",
    meanings=_BILLING_METER_MEANINGS,
)
_AGL = Layout(
    "AGL",
    signature=("nmi", "registercode", "profilereadvalue"),
    unit="kwh",
    value_key="profilereadvalue",
    meanings={"generalusage": "grid_import", "solar": "grid_export"},
)
_KNOWN_LAYOUTS = (
    PLAIN,
    AUSGRID,
    AMBER,
    ORIGIN_ENERGY,
    AEMO_PRICES,
    _VICTORIAN,
    _RED_ENERGY_BY_DAY,
    _RED_ENERGY_BY_INTERVAL,
    _AGL,
)


def layout_of(sheet: Sheet) -> Layout:
    """The first known layout whose columns the table has, or else ``ANY_TABLE``."""
    return next((layout for layout in _KNOWN_LAYOUTS if set(layout.signature) <= set(sheet.keys)), ANY_TABLE)
