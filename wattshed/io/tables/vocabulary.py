"""What the words in column names and labels mean: units, roles, qualities and kinds of column.

The patterns here are matched against ``words_of(name)``, so they see lower-case words with single spaces
between them. Some include the German words that inverter and meter portals use.
"""

import re
import unicodedata
from typing import NamedTuple

import numpy as np

from wattshed.io.origin import quoted
from wattshed_common.messages.base import QUALITIES, ROLES, Role
from wattshed_models.core.local_time import HOUR_S

#: Indices into ``QUALITIES``. A better quality has a higher number.
MISSING, IMPUTED, ESTIMATED, ACTUAL = range(len(QUALITIES))


class Unit(NamedTuple):
    """A unit of energy or power."""

    name: str
    #: How many of this unit make a kWh, or for power a kW.
    per_kilo: float
    is_power: bool

    def to_kwh(self, values: np.ndarray, durations_s: np.ndarray | int) -> np.ndarray:
        """The energy of intervals whose values are in this unit. A power is the mean over its interval."""
        hours = durations_s / HOUR_S if self.is_power else 1
        return values * hours / self.per_kilo


#: Each unit, by its name in lower case.
UNITS = {
    "kwh": Unit("kWh", per_kilo=1, is_power=False),
    "wh": Unit("Wh", per_kilo=1000, is_power=False),
    "mwh": Unit("MWh", per_kilo=0.001, is_power=False),
    "j": Unit("J", per_kilo=3.6e6, is_power=False),
    "kw": Unit("kW", per_kilo=1, is_power=True),
    "w": Unit("W", per_kilo=1000, is_power=True),
    "mw": Unit("MW", per_kilo=0.001, is_power=True),
}
#: How each unit is spelt: as words of its own, or run on to the word before, as in usageKwh or powerW. They
#: are tried in this order, so that "kilowatt hours" is not taken for kilowatts.
_UNIT_PATTERNS = {
    "kwh": re.compile(r"\b(kwh|k ?w ?h(rs?)?|kilo ?watt ?hours?)\b|kwh\b"),
    "mwh": re.compile(r"\b(m ?w ?h|mega ?watt ?hours?)\b"),
    "wh": re.compile(r"\b(w ?h|watt ?hours?)\b|(?<=energy)wh\b"),
    "kw": re.compile(r"\b(k ?w|kilo ?watts?)\b|kw\b"),
    "mw": re.compile(r"\b(m ?w|mega ?watts?)\b"),
    "w": re.compile(r"\b(w|watts?)\b|(?<=power)w\b"),
    "j": re.compile(r"\b(j|joules?)\b"),
}
#: Only this much of a name is read, so that a huge cell cannot make the patterns slow.
_MAX_NAME_LENGTH = 300

# The keys of each kind of label column, as ``column_key`` gives them. Where a table has several, the first
# listed is used.
SITE_NAMES = (
    "site",
    "siteid",
    "nmi",
    "mpan",
    "mprn",
    "icp",
    "lclid",
    "customer",
    "customerid",
    "customerkey",
    "household",
    "householdid",
    "home",
    "homeid",
    "house",
    "houseid",
    "sitename",
    "premise",
    "premiseid",
    "building",
    "buildingid",
    "property",
    "dataid",
    "deviceid",
    "meterid",
    "meter",
    "meternumber",
    "meterno",
    "device",
    "account",
    "accountnumber",
    "accountid",
    "id",
)
CHANNEL_NAMES = (
    "channel",
    "nmisuffix",
    "suffix",
    "registercode",
    "channelidentifier",
    "channelid",
    "channelname",
    "circuit",
    "circuitname",
    "register",
    "registerid",
    "datastream",
    "stream",
    "congen",
    "consumptioncategory",
    "usagetype",
    "entityid",
    "sensor",
)
#: Columns with these keys name a channel only if their values name roles, such as ``Import`` and ``Export``.
KIND_NAMES = (
    "channeltype",
    "ratetypedescription",
    "consumptiontype",
    "direction",
    "flow",
    "flowdirection",
    "type",
    "category",
    "readtype",
    "readingtype",
    "description",
    "variable",
    "metric",
    "measurement",
    "series",
    "meter",
    "device",
)
METER_NAMES = (
    "meterserialnumber",
    "meterserial",
    "serialnumber",
    "serial",
    "devicenumber",
    "meter",
    "meterid",
)
UNIT_NAMES = ("unit", "units", "uom", "unitofmeasure", "unitofmeasurement")
QUALITY_NAMES = (
    "quality",
    "qualityflag",
    "qualitymethod",
    "readquality",
    "dataquality",
    "rowquality",
    "estimated",
    "isestimated",
)
#: Columns with these keys give a quality only if their values are qualities.
STATUS_NAMES = ("status", "flag", "readtype", "readingtype", "readstatus")

_OTHER_ELECTRICAL = r"volt|current|\bamps?\b|freq|factor|reactive|apparent|\b([km]?var?h?|v|hz|pf|soc)\b"
_MONEY = r"cost|price|charges\b|tariff|\brate\b|dollars|cents|\b(aud|usd|eur|gbp)\b"
_ENVIRONMENT = r"temp|humid|irradia|co2|carbon|emission|\b(gas|m3)\b"
_SITE_DETAILS = r"capacity|postcode|percent|\b(m2|lat|lon|latitude|longitude)\b"
_NOT_ENERGY = re.compile("|".join([_OTHER_ELECTRICAL, _MONEY, _ENVIRONMENT, _SITE_DETAILS]))
#: A currency, percent or degree sign, or "per" a unit of energy.
_SIGN_OF_OTHER_UNIT = re.compile(r"[$€£¢%°]|(/|\bper |_per_) ?[km]?wh")
#: Beside a unit of energy these words are harmless, as in "Current power (W)" or "Tariff 31 kWh".
_HARMLESS_BESIDE_UNIT = re.compile(r"\b(current|tariff|rate)\b")

# A role is what a channel measures, such as ``grid`` or ``solar``. The three meanings below are not roles. A
# channel that has one of them is given a role according to the other channels that are present.
CONSUMPTION = "consumption"
GENERATION = "generation"
TOTAL = "total"
#: The first pattern that matches gives a label its meaning, so the more specific ones come first.
_MEANING_PATTERNS = [
    # An inverter's flows within the home, which would count twice if they were given a role.
    ("other", re.compile(r"self ?consum|self use|(to|from) battery|\b(dis)?charged?\b.*batt|batt.*charg")),
    ("controlled_load", re.compile(r"controlled|\bcl ?\d?\b|dedicated circuit")),
    ("hot_water", re.compile(r"hot ?water|water ?heat|\b(hws|dhw)\b")),
    ("hvac", re.compile(r"hvac|air ?con|heat ?pump|heating|cooling")),
    ("ev", re.compile(r"\b(ev|evse|car|charger|wallbox)\b|electric vehicle")),
    # Both directions in one column. "Net export" and "net generation" are one direction.
    ("grid", re.compile(r"\bnet\b(?! (export|generat|feed))|import.*export")),
    (
        "grid_export",
        re.compile(r"export|net generat|feed ?in|fed in|to (the )?grid|returned|\bsold\b|einspeis"),
    ),
    # A label that names a tariff period, such as "peak" or "shoulder", is for the import in that period.
    (
        "grid_import",
        re.compile(r"import|from (the )?grid|grid consum|purchased|bought|bezug|\b(off ?)?peak\b|shoulder"),
    ),
    ("battery", re.compile(r"batter|powerwall")),
    ("solar", re.compile(r"solar|\bpv\b|photovolt|inverter|produc|gross generat|yield|erzeug")),
    (GENERATION, re.compile(r"generat|\bgen\b")),
    # The grid or one of its phases, with no direction named.
    ("grid", re.compile(r"\b(grid|mains|phase|l[123])\b")),
    (CONSUMPTION, re.compile(r"consum|usage|\bused?\b|\bload\b|demand|\bgeneral|\bcon\b|verbrauch")),
    (TOTAL, re.compile(r"\b(total|sum)\b")),
]
#: The suffix that names a data stream in the National Electricity Market, alone or after a meter's number.
_NMI_SUFFIX = re.compile(r"(?:.*[:#_ -])?(?P<suffix>[BEKNQ][1-9])", re.IGNORECASE)
#: K and Q streams are reactive energy, and have no role.
_ROLE_BY_SUFFIX_LETTER = {"E": "grid_import", "B": "grid_export", "N": "grid"}
_YES_WORDS = ("y", "yes", "true", "1", "on")
_NO_WORDS = ("n", "no", "false", "0", "off", "")
#: The single letters are NEM12's flags, which a method number may follow. An empty cell counts as actual.
_QUALITY_WORDS = {
    ACTUAL: r"|a|act|actual( read(ing)?)?|measured|metered|real|ok|good|valid(ated)?|billable",
    ESTIMATED: r"[sfe] ?\d{0,2}|v|est|(forward )?estimated?( read(ing)?)?|(final )?sub(stitut\w+)?|final",
    IMPUTED: r"imputed|interpolated",
    MISSING: r"n|missing|null|no data",
}


def at_best_estimated(quality: np.ndarray, is_doubtful: np.ndarray) -> np.ndarray:
    """These qualities, with each doubtful one that was actual lowered to estimated."""
    return np.where(is_doubtful, np.minimum(quality, ESTIMATED), quality)


def words_of(name: str) -> str:
    """A name as lower-case words, with single spaces in place of all punctuation.

    >>> words_of("Feed-in_Energy (kWh)")
    'feed in energy kwh'
    """
    folded = unicodedata.normalize("NFKC", name[:_MAX_NAME_LENGTH]).casefold()
    return " ".join(re.findall(r"[^\W_]+", folded))


def compacted(name: str) -> str:
    """A name in lower case, with only its letters and digits."""
    return words_of(name).replace(" ", "")


def column_key(name: str) -> str:
    """A column's name compacted, and cut off at any remark in brackets.

    >>> column_key("Start Time (AEST)")
    'starttime'
    """
    before_brackets = re.sub(r"[(\[].*", "", name[:_MAX_NAME_LENGTH])
    return compacted(before_brackets) or compacted(name)


def unit_in(name: str) -> Unit | None:
    """The unit of energy or power that a name mentions, if any."""
    words = words_of(name)
    return next((UNITS[unit] for unit, pattern in _UNIT_PATTERNS.items() if pattern.search(words)), None)


def without_unit(name: str) -> str:
    """The words of a name without its unit, so that ``Usage in kWh`` gives ``usage``."""
    words = words_of(name)
    if unit := unit_in(name):
        words = _UNIT_PATTERNS[unit.name.lower()].sub(" ", words)
    # Drop the "in" that led to the unit, but not that of "feed in".
    return re.sub(r"(?<!feed )\bin$", "", " ".join(words.split())).strip()


def is_not_energy(name: str) -> bool:
    """Whether a column's name says that it holds something else, such as volts or money."""
    words = words_of(name)
    if unit_in(name):
        words = _HARMLESS_BESIDE_UNIT.sub("", words)
    return bool(_SIGN_OF_OTHER_UNIT.search(name.lower()) or _NOT_ENERGY.search(words))


def role_named(text: str) -> Role | None:
    """The role whose own name this is, in any case or punctuation."""
    return next((role for role in ROLES if role.replace("_", "") == compacted(text)), None)


def market_suffix(text: str) -> str | None:
    """The market's data-stream suffix in a label: ``E1`` from ``e1``, ``12345:E1`` or ``12345#E1``."""
    match = _NMI_SUFFIX.fullmatch(text[-100:])
    return match["suffix"].upper() if match else None


def meaning_of(label: str) -> str | None:
    """The role that a channel's label suggests, or ``CONSUMPTION``, ``GENERATION``, ``TOTAL`` or None.

    >>> meaning_of("Energy returned"), meaning_of("Usage"), meaning_of("Pool")
    ('grid_export', 'consumption', None)
    """
    if role := role_named(label):
        return role
    if suffix := market_suffix(label):
        return _ROLE_BY_SUFFIX_LETTER.get(suffix[0])
    words = words_of(label)
    return next((meaning for meaning, pattern in _MEANING_PATTERNS if pattern.search(words)), None)


def parse_quality(text: str) -> int:
    """The index in ``QUALITIES`` of the quality that a cell names. Raises ValueError if it names none."""
    for quality, pattern in _QUALITY_WORDS.items():
        if re.fullmatch(pattern, words_of(text)):
            return quality
    raise ValueError(f"expected one of {', '.join(reversed(QUALITIES))}, not {quoted(text)}")


def parse_yes_no(text: str) -> bool:
    """Read a cell that says yes or no. An empty one says no, and any other raises ValueError."""
    word = compacted(text)
    if word not in _YES_WORDS + _NO_WORDS:
        raise ValueError(f"expected yes or no, not {quoted(text)}")
    return word in _YES_WORDS
