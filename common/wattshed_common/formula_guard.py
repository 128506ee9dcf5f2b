"""Keep a spreadsheet from running a CSV cell's text, in a way that our readers can undo."""

import re

_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def guarded(text: str) -> str:
    """With a leading apostrophe if a spreadsheet would take it for a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguarded(text: str) -> str:
    """Without the apostrophe that ``guarded`` put before a would-be formula."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
