"""Progress and warnings, on stderr so that stdout holds results alone."""

import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")


def warn(message: str) -> None:
    print(f"warning: {message}", file=sys.stderr)


def track(items: Iterable[T], description: str, total: int | None = None) -> Iterator[T]:
    """Yield the items under a progress bar."""
    from rich import progress
    from rich.console import Console
    from rich.markup import escape

    yield from progress.track(items, escape(description), total=total, console=Console(stderr=True))
