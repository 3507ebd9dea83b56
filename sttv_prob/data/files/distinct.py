"""A column of text as its distinct, tidied values."""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.data.files import numerals


def _tidy(text: str) -> str:
    return unicodedata.normalize("NFC", text.strip().replace("\r\n", "\n"))


def free_text(column: pd.Series, markers: frozenset[str]) -> Any:
    """Text that seldom repeats, as identifiers and remarks, without a step for each cell."""
    column = column.str.strip()
    if not (hasattr(column.str, "isascii") and column.str.isascii().all()):  # pandas 2 lacks it
        column = column.str.normalize("NFC")
    missing = column.isin(markers)
    return (column.mask(missing) if missing.any() else column).array


@dataclass
class DistinctValues:
    """A column as its distinct values, each of which is read once."""

    codes: np.ndarray  # each row's place in `texts` + `numbers`; -1 where missing
    texts: list[str]
    numbers: list[float]  # the cells that a workbook holds as numbers

    @classmethod
    def gather(cls, column: pd.Series, markers: frozenset[str]) -> "DistinctValues":
        """Trim the texts, compose their accents, and mark those that are missing."""
        if isinstance(column.dtype, pd.CategoricalDtype):
            # Categories are in order of appearance, so those of a dropped footer come last.
            codes, distinct = column.cat.codes.to_numpy(), column.cat.categories.to_numpy(object)
            distinct = distinct[: int(codes.max()) + 1]
        else:
            codes, distinct = pd.factorize(column.to_numpy(dtype=object))
        numbers = []
        if pd.api.types.infer_dtype(distinct) != "string":
            is_text = np.array([isinstance(value, str) for value in distinct], dtype=bool)
            place = np.argsort(np.argsort(~is_text, kind="stable"))
            codes, numbers = np.append(place, -1)[codes], distinct[~is_text].tolist()
            distinct = distinct[is_text]
        texts = distinct.tolist()
        joined = "".join(texts)
        if not joined.isascii() or any(space in joined for space in " \t\r\n"):
            texts = [_tidy(text) for text in texts]
        return cls(codes, texts, numbers).without(markers)

    def without(self, markers: Iterable[str]) -> "DistinctValues":
        """The same, with these texts as missing values."""
        markers = frozenset(markers)
        if markers.isdisjoint(self.texts):
            return self
        keep = np.array([text not in markers for text in self.texts] + [True] * len(self.numbers))
        place = np.append(np.where(keep, np.cumsum(keep) - 1, -1), -1).astype(np.int32)
        return DistinctValues(
            place[self.codes], [t for t in self.texts if t not in markers], self.numbers
        )

    @cached_property
    def marks(self) -> str:
        """The decimal marks under which the column is numeric."""
        return numerals.marks_that_fit(self.texts)

    def spread(self, values: Any) -> Any:
        """A value for each row, from one for each distinct cell."""
        return pd.api.extensions.take(values, self.codes, allow_fill=True)


def label_key(label: str) -> str:
    """What labels share that differ only as typing does: in case, width, spaces or a full stop."""
    return " ".join(unicodedata.normalize("NFKC", label).casefold().split()).rstrip(".")
