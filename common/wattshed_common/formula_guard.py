"""Stop a spreadsheet from running a CSV cell's text as a formula, in a way that can be undone."""

import re

#: Matches text that starts like a formula, even after apostrophes. Text such as ``'=1`` therefore gains a
#: second apostrophe, and still has its own when ``unguarded`` removes one.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def guarded(text: str) -> str:
    """Return the text, with a leading apostrophe if a spreadsheet would read it as a formula.

    >>> guarded("=1+1"), guarded("kitchen")
    ("'=1+1", 'kitchen')
    """
    return f"'{text}" if _FORMULA.match(text) else text


def unguarded(text: str) -> str:
    """Return the text without the apostrophe that ``guarded`` added, if it added one."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
