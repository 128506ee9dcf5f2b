"""Progress bars and warnings. They go to stderr, so that stdout holds only results."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from typing import TypeVar

T = TypeVar("T")


def warn(message: str) -> None:
    """Print a warning on stderr."""
    print(f"warning: {message}", file=sys.stderr)


def abridged_list(names: Sequence[str], max_shown: int = 5) -> str:
    """The first few names, for a warning that may concern thousands.

    >>> abridged_list(["a", "b", "c", "d"], max_shown=2)
    'a, b and 2 more'
    """
    shown = ", ".join(names[:max_shown])
    return f"{shown} and {len(names) - max_shown} more" if len(names) > max_shown else shown


def track(items: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
    """Yield the items under a progress bar."""
    from rich import progress
    from rich.console import Console
    from rich.markup import escape

    yield from progress.track(items, escape(description), total=total, console=Console(stderr=True))
