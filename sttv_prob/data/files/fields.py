"""Split rows into fields. pandas does it; the faults that it would pass over are caught here."""

import csv
import io
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice

import numpy as np
import pandas as pd

from sttv_prob.data.files.decoding import blocks
from sttv_prob.data.files.table import separator_name
from sttv_prob.errors import InputError

_FIELDS_AT_ONCE = 2**19


def records(text: bytes, separator: str, strict: bool = False) -> Iterator[tuple[list[str], int]]:
    """Each row's fields, and the offset of the byte after it."""
    offset = 0

    def lines() -> Iterator[str]:
        nonlocal offset
        with io.TextIOWrapper(io.BytesIO(text), "utf-8", newline="") as source:
            for line in source:
                offset += len(line.encode())
                yield line

    for row in csv.reader(lines(), delimiter=separator, skipinitialspace=True, strict=strict):
        yield row, offset


def _join(parts: list[pd.Series]) -> pd.Series:
    if len({part.dtype.kind.replace("i", "f") for part in parts}) > 1:
        parts = [part.astype(object) for part in parts]
    return pd.concat(parts, ignore_index=True)


@dataclass(frozen=True)
class Body:
    """The rows below the header."""

    text: bytes
    start: int  # in bytes
    first_row: int  # from 1
    separator: str
    names: list[str]
    width: int  # the most fields that a row may have

    def parse(
        self,
        raw: Collection[int],
        absent: Mapping[int, Collection[str]] | None = None,
        decimal: str = ".",
        rows: int | None = None,
    ) -> pd.DataFrame:
        """The columns by position: the ``raw`` ones as cells, the others as pandas infers them."""
        source = io.BytesIO(self.text)
        source.seek(self.start)
        markers = {at: list(texts) for at, texts in (absent or {}).items() if at not in raw}
        # Skipping spaces is slow, and needed only before a quote: cells are trimmed later.
        top = self.text[self.start : self.start + 500_000]
        padded = self.separator == " " or b' "' in top
        try:
            # In pieces, as pandas itself would, but without its warning of mixed types.
            with pd.read_csv(
                source, sep=self.separator, header=None, names=range(self.width), nrows=rows,
                dtype=dict.fromkeys(raw, object), na_values=markers, keep_default_na=False,
                decimal=decimal, skipinitialspace=padded, skip_blank_lines=False, engine="c",
                low_memory=False, chunksize=max(_FIELDS_AT_ONCE // self.width, 100),
            ) as reader:  # fmt: skip
                pieces = list(reader)
        except pd.errors.ParserError as error:
            if "EOF inside string" in str(error):
                self._check_quotes()
            self.check_widths()
            raise InputError(f"Cannot split the file into fields: {error}") from None
        columns = {at: _join([piece[at] for piece in pieces]) for at in range(self.width)}
        frame = pd.DataFrame(columns, copy=False)
        frame.index = pd.RangeIndex(self.first_row, self.first_row + len(frame))
        return frame

    def _rows(self, strict: bool) -> Iterator[tuple[int, list[str]]]:
        number = self.first_row
        try:
            for row, _ in records(self.text[self.start :], self.separator, strict):
                yield number, row
                number += 1
        except csv.Error:
            raise InputError(
                f'Row {number} has a quotation mark (") that does not close where its field ends. '
                "Close or remove it."
            ) from None

    def _check_quotes(self) -> None:
        for _ in self._rows(strict=True):
            pass

    def check_widths(self, last_row: int | None = None) -> None:
        """Refuse a row whose values may have slipped into other columns."""
        named = max(at for at, name in enumerate(self.names) if name) + 1
        count = None if last_row is None else last_row - self.first_row + 1
        for number, row in islice(self._rows(strict=False), count):
            if len(row) == len(self.names) or not "".join(row).strip():
                continue
            if not named <= len(row) <= self.width or "".join(row[len(self.names) :]).strip():
                cause = (
                    "A field is lost or the file is cut short: write every missing value as an "
                    "empty field. If the last rows are notes, count them in `footer`"
                    if len(row) < named
                    else "Put quotes around values that hold the separator (a decimal comma, say), "
                    "and name every column"
                )
                raise InputError(
                    f"Row {number} has {len(row)} fields, but the header has {len(self.names)}: "
                    f"{self.separator.join(row)[:80]!r}. {cause}. If the file is not split at each "
                    f"{separator_name(self.separator)}, give its `separator`."
                )

    def _cells_with_separator(self, frame: pd.DataFrame) -> Iterator[tuple[str, int]]:
        """Each such cell, and how often it occurs."""
        for _, column in frame.items() if self.text.find(b'"', self.start) >= 0 else ():
            if isinstance(column.dtype, pd.CategoricalDtype):
                if not any(self.separator in cell for cell in column.cat.categories.tolist()):
                    continue
            elif column.dtype.kind == "O":
                column = column[column.str.contains(self.separator, regex=False, na=False)]
            else:
                continue
            yield from column.value_counts(sort=False).items()

    def check(self, frame: pd.DataFrame, last_row: int) -> None:
        """Check the rows one by one, unless a count of the separators shows them to be whole."""
        count = sum(
            int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord(self.separator)))
            for block in blocks(self.text, self.start)
        )
        swallows = False
        for cell, times in self._cells_with_separator(frame):
            count -= times * (inside := cell.count(self.separator))
            swallows |= inside >= self.width - 1 and "\n" in cell
        if swallows:
            self._check_quotes()
        beyond = frame.iloc[:, len(self.names) :]
        if (
            count != (self.width - 1) * len(frame)
            or self.separator == " "
            or (beyond.notna() & ~beyond.isin([""])).any(axis=None)
        ):
            self.check_widths(last_row)
