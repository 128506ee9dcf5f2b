"""What the words in column names and labels mean."""

import re
import unicodedata
from typing import NamedTuple

from wattshed.io.origin import quoted
from wattshed_common.messages.base import QUALITIES, ROLES, Role

MISSING, IMPUTED, ESTIMATED, ACTUAL = range(len(QUALITIES))


class Unit(NamedTuple):
    name: str
    #: How many of this make a kWh, or for power a kW.
    per_kilo: float
    is_power: bool


UNITS = {
    unit.name.lower(): unit
    for unit in (
        Unit("kWh", 1, False), Unit("Wh", 1000, False), Unit("MWh", 0.001, False), Unit("J", 3.6e6, False),
        Unit("kW", 1, True), Unit("W", 1000, True), Unit("MW", 0.001, True),
    )
}  # fmt: skip
_UNIT_SPELLINGS = {
    "kwh": r"kwh|k ?w ?h(rs?)?|kilo ?watt ?hours?", "mwh": r"m ?w ?h|mega ?watt ?hours?",
    "wh": r"w ?h|watt ?hours?", "kw": r"k ?w|kilo ?watts?", "mw": r"m ?w|mega ?watts?", "w": r"w|watts?",
    "j": r"j|joules?",
}  # fmt: skip
_UNIT_WORDS = {
    # A unit may be run on to the word before it, as in usageKwh.
    name: re.compile(rf"\b({spelling})\b" + (rf"|{name}\b" if name in ("kwh", "kw") else ""))
    for name, spelling in _UNIT_SPELLINGS.items()
}
_UNIT_WORDS["wh"] = re.compile(_UNIT_WORDS["wh"].pattern + r"|(?<=energy)wh\b")
_UNIT_WORDS["w"] = re.compile(_UNIT_WORDS["w"].pattern + r"|(?<=power)w\b")

# Column names, squashed, best first.
SITE_NAMES = (
    "site", "siteid", "nmi", "mpan", "mprn", "icp", "lclid",
    "customer", "customerid", "customerkey", "household",
    "householdid", "home", "homeid", "house", "houseid", "sitename", "premise", "premiseid", "building",
    "buildingid", "property", "dataid", "deviceid", "meterid", "meter", "meternumber", "meterno", "device",
    "account", "accountnumber", "accountid", "id",
)  # fmt: skip
CHANNEL_NAMES = (
    "channel", "nmisuffix", "suffix", "registercode", "channelidentifier", "channelid", "channelname",
    "circuit", "circuitname", "register", "registerid", "datastream", "stream", "congen",
    "consumptioncategory", "usagetype", "entityid", "sensor",
)  # fmt: skip
#: Columns that name a channel only if their values name roles.
KIND_NAMES = (
    "channeltype", "ratetypedescription", "consumptiontype", "direction", "flow", "flowdirection", "type",
    "category", "readtype", "readingtype", "description", "variable", "metric", "measurement", "series",
    "meter", "device",
)  # fmt: skip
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
    "quality", "qualityflag", "qualitymethod", "readquality", "dataquality", "rowquality", "estimated",
    "isestimated",
)  # fmt: skip
#: Columns that give a quality only if their values do.
STATUS_NAMES = ("status", "flag", "readtype", "readingtype", "readstatus")

_NOT_ENERGY = re.compile(
    r"volt|current|\bamps?\b|freq|factor|reactive|apparent|cost|price|charges\b|tariff|\brate\b|temp|humid|"
    r"co2|carbon|emission|capacity|postcode|percent|irradia|\bgas\b|dollars|cents|"
    r"\b([km]?var?h?|v|hz|pf|soc|aud|usd|eur|gbp|m2|m3|lat|lon|latitude|longitude)\b"
)
#: Not roles: what these are depends on the channels beside them.
CONSUMPTION, GENERATION, TOTAL = "consumption", "generation", "total"
_MEANINGS = {
    "other": r"self ?consum|self use|(to|from) battery|\b(dis)?charged?\b.*batt|batt.*charg",
    "controlled_load": r"controlled|\bcl ?\d?\b|dedicated circuit",
    "hot_water": r"hot ?water|water ?heat|\b(hws|dhw)\b",
    "hvac": r"hvac|air ?con|heat ?pump|heating|cooling",
    "ev": r"\b(ev|evse|car|charger|wallbox)\b|electric vehicle",
    "grid": r"\bnet\b(?! (export|generat|feed))|import.*export",
    "grid_export": r"export|net generat|feed ?in|fed in|to (the )?grid|returned|\bsold\b|einspeis",
    "grid_import": r"import|from (the )?grid|grid consum|purchased|bought|bezug|\b(off ?)?peak\b|shoulder",
    "battery": r"batter|powerwall",
    "solar": r"solar|\bpv\b|photovolt|inverter|produc|gross generat|yield|erzeug",
    GENERATION: r"generat|\bgen\b",
    "grid ": r"\b(grid|mains|phase|l[123])\b",
    CONSUMPTION: r"consum|usage|\bused?\b|\bload\b|demand|\bgeneral|\bcon\b|verbrauch",
    TOTAL: r"\b(total|sum)\b",
}
_MEANING_PATTERNS = [(meaning.strip(), re.compile(pattern)) for meaning, pattern in _MEANINGS.items()]
_SUFFIX = re.compile(r"(?:.*[:#_ -])?([BEKNQ][1-9])", re.IGNORECASE)
_SUFFIX_MEANINGS = {"E": "grid_import", "B": "grid_export", "N": "grid"}
_QUALITY_WORDS = {
    ACTUAL: r"|a|act|actual( read(ing)?)?|measured|metered|real|ok|good|valid(ated)?|billable",
    ESTIMATED: r"[sfe] ?\d{0,2}|v|est|(forward )?estimated?( read(ing)?)?|(final )?sub(stitut\w+)?|final",
    IMPUTED: r"imputed|interpolated",
    MISSING: r"n|missing|null|no data",
}


def words_of(name: str) -> str:
    """Lower-case words with single spaces between."""
    return " ".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", name[:300]).casefold()))


def squashed(name: str) -> str:
    return words_of(name).replace(" ", "")


def key_of(name: str) -> str:
    """A column's name, squashed and without a remark in brackets."""
    return squashed(re.sub(r"[(\[].*", "", name[:300])) or squashed(name)


def unit_in(name: str) -> Unit | None:
    words = words_of(name)
    return next((UNITS[unit] for unit, pattern in _UNIT_WORDS.items() if pattern.search(words)), None)


def without_unit(name: str) -> str:
    words = words_of(name)
    if unit := unit_in(name):
        words = _UNIT_WORDS[unit.name.lower()].sub(" ", words)
    return re.sub(r"(?<!feed )\bin$", "", " ".join(words.split())).strip()


def is_not_energy(name: str) -> bool:
    """Whether a column's name says it holds something else, such as volts or money."""
    is_rate = re.search(r"[$€£¢%°]|(/|\bper |_per_) ?[km]?wh", name.lower())
    words = words_of(name)
    if unit_in(name):
        words = re.sub(r"\b(current|tariff|rate)\b", "", words)
    return bool(is_rate or _NOT_ENERGY.search(words))


def role_named(text: str) -> Role | None:
    return next((role for role in ROLES if role.replace("_", "") == squashed(text)), None)


def market_suffix(text: str) -> str | None:
    """``E1`` from ``e1``, ``12345:E1`` or ``12345#E1``."""
    match = _SUFFIX.fullmatch(text[-100:])
    return match[1].upper() if match else None


def meaning_of(label: str) -> str | None:
    """The role that a channel's label points to, or CONSUMPTION, GENERATION or TOTAL."""
    if role := role_named(label):
        return role
    if suffix := market_suffix(label):
        return _SUFFIX_MEANINGS.get(suffix[0])
    words = words_of(label)
    return next((meaning for meaning, pattern in _MEANING_PATTERNS if pattern.search(words)), None)


def quality_named(text: str) -> int:
    for quality, pattern in _QUALITY_WORDS.items():
        if re.fullmatch(pattern, words_of(text)):
            return quality
    raise ValueError(f"expected one of {', '.join(reversed(QUALITIES))}, not {quoted(text)}")


def truth_named(text: str) -> bool:
    word = squashed(text)
    if word not in ("y", "yes", "true", "1", "on", "n", "no", "false", "0", "off", ""):
        raise ValueError(f"expected yes or no, not {quoted(text)}")
    return word in ("y", "yes", "true", "1", "on")
