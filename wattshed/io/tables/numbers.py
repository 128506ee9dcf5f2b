"""Numbers as people and spreadsheets write them."""

import math
import re
import unicodedata

from wattshed.io.origin import quoted
from wattshed.io.tables.column import Column
from wattshed_models.core.state import Floats

_NO_VALUE = frozenset({
    "", "-", "--", "---", "–", "—", "?", ".", "na", "n/a", "n.a.", "nan", "<na>", "null", "none", "missing",
    "no data", "unavailable", "unknown", "\\n", "#n/a", "#value!", "#div/0!", "#ref!", "#num!", "#null!",
    "#name?",
})  # fmt: skip
_UNIT_AFTER = re.compile(r"(?<=[\d.,]) ?([km]?wh?|° ?[cf])$")
_SHAPE = re.compile(r"[+-]?[.,]?\d[\d.,' ]{0,60}(e[+-]?\d{1,3})?", re.ASCII)
_SIMPLE = re.compile(r"-?\d{1,30}(\.\d*)?", re.ASCII)


def _written_with(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d{{0,2}}([{grouping}' ]\d{{3}})+)"
    return re.compile(rf"[+-]?({whole}([{mark}]\d*)?|[{mark}]\d+)(e[+-]?\d+)?", re.ASCII)


_WITH_POINT, _WITH_COMMA = _written_with(".", ","), _written_with(",", ".")


def _folded(text: str) -> str:
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("’", "'")
    return text.lower().lstrip("'")


def is_no_value(text: str) -> bool:
    return text.lower() in _NO_VALUE


def looks_like_number(text: str) -> bool:
    return bool(_SHAPE.fullmatch(_UNIT_AFTER.sub("", _folded(text))))


def unit_after(text: str) -> str:
    """The unit in a cell such as ``0.5 kWh``, in lower case."""
    unit = _UNIT_AFTER.search(_folded(text)) if text[-1:].isalpha() else None
    return unit[1] if unit else ""


def read_numbers(column: Column, separator: str = ",") -> Floats:
    """Every cell's value, NaN where it says there is none. One decimal mark holds for all of them."""
    pattern = _WITH_COMMA if _has_decimal_comma(column, separator) else _WITH_POINT
    table = str.maketrans({" ": "", "'": ""} | ({",": ".", ".": ""} if pattern is _WITH_COMMA else {",": ""}))

    def number(text: str) -> float:
        if pattern is _WITH_POINT and _SIMPLE.fullmatch(text):
            return float(text)
        if is_no_value(text):
            return math.nan
        digits = _UNIT_AFTER.sub("", _folded(text))
        if (
            len(digits) < 80
            and pattern.fullmatch(digits)
            and abs(value := float(digits.translate(table))) < 1e30
        ):
            return value
        hint = "; --decimal states the decimal mark" if _SHAPE.fullmatch(digits) and "e" not in digits else ""
        raise ValueError(f"expected a number, not {quoted(text)}{hint}")

    return column.each(number, float)


def _has_decimal_comma(column: Column, separator: str) -> bool:
    if stated := column.origin.options.decimal:
        return stated == "comma"
    if separator != ";" and not any("," in text or not text.isascii() for text in column.texts):
        return False
    only_point = only_comma = 0
    either: dict[str, int] = {}
    for index, text in enumerate(column.texts):
        digits = _UNIT_AFTER.sub("", _folded(text))[:80]
        with_point, with_comma = bool(_WITH_POINT.fullmatch(digits)), bool(_WITH_COMMA.fullmatch(digits))
        only_point += with_point and not with_comma
        only_comma += with_comma and not with_point
        if with_point and with_comma:
            either.setdefault("," if "," in digits else "." if "." in digits else "", index)
    if only_point or only_comma:
        return only_comma > only_point
    # Nothing else in the column settles whether 1,234 is about one or about a thousand.
    mark = "," if "," in either else "."
    if mark in either:
        doubt = f"{quoted(column.texts[either[mark]])} may hold a decimal or a thousands mark"
        if mark == "," and separator != ";":
            raise column.error(either[mark], f"{doubt}; say which with --decimal comma or --decimal point")
        if separator == ";":
            taken = "comma" if mark == "," else "point"
            column.origin.warn(
                f"{doubt}; read as with --decimal {taken}", column.line_of(either[mark]), "decimal"
            )
    return mark == ","
