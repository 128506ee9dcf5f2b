"""Read the sound entries of a TOML registry that has a syntax error in others."""

import re
import tomllib
from collections import defaultdict
from typing import Any, NamedTuple

_ID = r"""(?P<id>"[^"]*"|'[^']*'|[\w-]+)"""
#: A heading is recognised even if its closing bracket is missing.
_HEADING = re.compile(rf"\s*(?P<brackets>\[+)\s*(?P<section>defaults|sites|feeders)\b\s*(\.\s*{_ID})?")
_ID_LINE = re.compile(rf"\s*(site|feeder)\s*=\s*{_ID}")


class DamagedEntry(NamedTuple):
    """An entry that is not valid TOML."""

    #: ``defaults``, ``sites`` or ``feeders``.
    section: str
    name: str
    cause: str


def sound_part(text: str) -> tuple[dict[str, Any], list[DamagedEntry]] | None:
    """The document without its damaged entries, and those entries.

    Returns ``None`` if the damage cannot be put down to entries whose ids are known.
    """
    lines = text.split("\n")
    damaged = []
    for (section, name), numbers in _lines_by_entry(lines).items():
        if _syntax_error([lines[number] for number in numbers]) is None:
            continue
        if not section or not (name or section == "defaults"):
            return None
        # The entry is read again in its place, so that the error gives the file's own line number.
        own = set(numbers)
        cause = _syntax_error([line if number in own else "" for number, line in enumerate(lines)])
        damaged.append(DamagedEntry(section, name, f"not valid TOML: {cause}"))
        for number in numbers:
            lines[number] = ""
    if not damaged or _syntax_error(lines):
        return None
    return tomllib.loads("\n".join(lines)), damaged


def _syntax_error(lines: list[str]) -> str | None:
    try:
        tomllib.loads("\n".join(lines))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        return str(error)
    return None


def _lines_by_entry(lines: list[str]) -> dict[tuple[str, str], list[int]]:
    """The line numbers of each entry, by its section and id. Either is empty where it is unknown."""
    by_entry: dict[tuple[str, str], list[int]] = defaultdict(list)
    section = name = ""
    #: The id of the latest table of each list, such as ``[[sites]]``. Headings below it name no id.
    listed_ids: dict[str, str] = {}
    for number, line in enumerate(lines):
        if heading := _HEADING.match(line):
            section = heading["section"]
            if len(heading["brackets"]) > 1 and not heading["id"]:
                listed_ids[section] = _id_below(lines, number, key=section.removesuffix("s"))
            name = "" if section == "defaults" else listed_ids.get(section, _unquoted(heading["id"]))
        by_entry[section, name].append(number)
    return by_entry


def _id_below(lines: list[str], heading_number: int, key: str) -> str:
    for number in range(heading_number + 1, len(lines)):
        if _HEADING.match(lines[number]):
            break
        if (found := _ID_LINE.match(lines[number])) and found[1] == key:
            return _unquoted(found["id"])
    return ""


def _unquoted(text: str | None) -> str:
    """An id as TOML reads it. One with an escape in it counts as unknown."""
    return "" if text is None or "\\" in text else text[1:-1] if text[0] in "\"'" else text
