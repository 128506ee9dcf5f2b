"""Cells held as codes into their distinct texts, so that each text is parsed once however often it recurs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wattshed.io.origin import Origin
from wattshed_common.errors import InputError


@dataclass(frozen=True, eq=False)
class Column:
    origin: Origin
    name: str
    texts: list[str]
    #: A row for each of ``lines``. A block of columns has a second axis.
    codes: np.ndarray
    lines: np.ndarray

    @classmethod
    def of(
        cls, origin: Origin, name: str, vocabulary: Sequence[str], codes: np.ndarray, lines: np.ndarray
    ) -> "Column":
        """From codes into a vocabulary that may hold other texts too, or one text twice."""
        own_codes, used = pd.factorize(codes.ravel())
        numbers: dict[str, int] = {}
        merged = np.array(
            [numbers.setdefault(vocabulary[code], len(numbers)) for code in used.tolist()], np.int32
        )
        return cls(origin, name, list(numbers), merged[own_codes].reshape(codes.shape), lines)

    def mapped(self, change: Callable[[str], str]) -> "Column":
        return Column.of(
            self.origin, self.name, [change(text) for text in self.texts], self.codes, self.lines
        )

    def each(self, parse: Callable[[str], Any], dtype: Any) -> np.ndarray:
        """``parse`` of every cell. Its ValueError becomes an error that names the first such line."""
        values = []
        for index, text in enumerate(self.texts):
            try:
                values.append(parse(text))
            except ValueError as error:
                raise self.error(index, str(error)) from None
        return np.array(values, dtype)[self.codes]

    def line_of(self, text_index: int) -> int:
        return int(self.lines[np.argwhere(self.codes == text_index)[0][0]])

    def error(self, text_index: int, cause: str) -> InputError:
        return self.origin.error(f"{self.name}: {cause}", self.line_of(text_index))

    def text_at(self, row: int) -> str:
        return self.texts[self.codes[row]]

    def rows_by_text(self) -> dict[str, np.ndarray]:
        order = np.argsort(self.codes, kind="stable")
        return dict(
            zip(self.texts, np.split(order, np.flatnonzero(np.diff(self.codes[order])) + 1), strict=True)
        )
