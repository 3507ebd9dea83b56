"""Where a table lies among titles, notes, units and totals."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd

from sttv_prob.data.files import dates, numerals
from sttv_prob.data.files.table import MISSING, Options, Table
from sttv_prob.errors import InputError

HEAD = 300  # the rows in which the header is sought
Rows = Sequence[Sequence[str]]
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|totale|totaal|sum|summe|suma|somme|gesamt|mean|average|median)\W*", re.I
)


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a date, and so unlikely to be a name."""
    return numerals.is_number(cell) or dates.looks_like_date(cell)


def _is_word(cell: object) -> bool:
    return isinstance(cell, str) and cell not in ("", *MISSING) and not is_value(cell)


@dataclass(frozen=True)
class Heading:
    """The top of a table. Rows count from 0."""

    row: int
    names: list[str]
    first_data_row: int


def _kinds(rows: Rows, markers: frozenset[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which cells are filled, which are words, and which are values."""
    filled, words, values = np.zeros((3, len(rows), max(map(len, rows))), dtype=bool)
    for at, row in enumerate(rows):
        for column, cell in enumerate(row[:200]):
            filled[at, column] = bool(cell)
            if cell not in markers:
                (values if is_value(cell) else words)[at, column] = True
    return filled, words, values


def _is_aside(row: Sequence[str]) -> bool:
    cells = [cell for cell in row if cell]
    return cells[0].startswith("#") or ": " in cells[0] or all(cell[0] in "([" for cell in cells)


def _header_row(rows: Rows, filled: np.ndarray, words: np.ndarray, numeric: np.ndarray) -> int:
    """The row with most names among those above the data."""
    counts = filled.sum(axis=1)
    if not numeric.any():
        return int(np.argmax(counts >= counts.max() - 1 + (counts.max() < 3)))
    named = words[:, numeric].sum(axis=1)
    is_data = (named == 0) & (counts > counts.max() / 2) & filled[:, numeric].any(axis=1)
    above = np.arange(len(rows)) < np.argmax(np.append(is_data, True))
    candidates = np.flatnonzero(above & (named > 0) & (counts > counts.max() / 2))
    if not candidates.size:
        candidates = np.flatnonzero(named == numeric.sum())[:1]
    if not candidates.size:
        raise InputError(
            "No row holds the names of the columns. Add one, or give its number as `header`."
        )
    fitting = np.array([len(row) for row in rows]) <= np.median([len(r) for r in rows if any(r)])
    scores = {
        at: (
            not _is_aside(rows[at]) or rows[at][0] == "#",
            bool(fitting[at]) or len(rows[at]) == len(rows[candidates[-1]]),
            len(set(compress(rows[at], words[at]))),
            counts[at],
        )
        for at in candidates.tolist()
    }
    best = [at for at, score in scores.items() if score == max(scores.values())]
    if best[-1] - 1 in best:
        shown = " or ".join(f"header={at + 1} for {list(rows[at][:4])}" for at in best[-2:])
        raise InputError(f"Two rows could hold the names of the columns. Pass {shown}.")
    return best[-1]


def find_heading(rows: Rows, options: Options, table: Table) -> Heading:
    """The header among the first rows, whose cells are trimmed."""
    used = [at for at, row in enumerate(rows) if any(row)]
    if not used:
        raise InputError("The file is empty.")
    filled, words, values = _kinds(rows, options.markers)
    body = used[len(used) // 2 :]
    numeric = values[body].sum(axis=0) > words[body].sum(axis=0)
    if options.header is None:
        row = _header_row(rows, filled, words, numeric)
    elif (row := options.header - 1) not in used:
        raise InputError(f"`header` is {options.header}, but that row is empty or past the end.")
    if row > used[0]:
        table.add_fact("left out", f"{row} row{'s' * (row > 1)} above the header")
    start = row + 1
    for at in (at for at in used if at > row):
        if values[at].any() or words[at, numeric].sum() < max(1, min(2, numeric.sum())):
            break
        table.add_fact(
            "left out", f"row {at + 1}, which holds words where the columns hold numbers"
        )
        if filled[at, ~numeric].any():  # then it could be a subject
            table.warnings.append(
                f"Row {at + 1} was left out, as a second header: {list(rows[at][:6])}. If it is "
                "data, list its words in `missing_values`."
            )
        start = at + 1
    return Heading(row, list(rows[row]), start)


def _blank(column: pd.Series) -> np.ndarray:
    if column.dtype.kind != "O":
        return column.isna().to_numpy()
    spaces = [cell for cell in column.unique() if isinstance(cell, str) and not cell.strip()]
    return (column.isna() | column.isin(spaces)).to_numpy()


def name_columns(frame: pd.DataFrame, names: Sequence[object], table: Table) -> pd.DataFrame:
    """Label the columns by position. Those with neither a name nor a value go."""
    kept: dict[str, pd.Series] = {}
    for at, (_, column) in enumerate(frame.items()):
        given = unicodedata.normalize("NFC", str(names[at])) if at < len(names) else ""
        name = re.sub(r"\s*\n\s*", " ", given.strip())
        if not name and _blank(column).all():
            continue
        name = name or f"column {at + 1}"
        if name in kept and not column.astype(object).equals(kept[name].astype(object)):
            table.doubts[name] = f"Several columns are named {name!r}. Rename all but one."
        kept.setdefault(name, column)
    return pd.DataFrame(kept, frame.index, copy=False)


def _filled(frame: pd.DataFrame, at: int) -> dict[str, object]:
    row = {name: column.iloc[at] for name, column in frame.items()}
    row = {name: cell.strip() if isinstance(cell, str) else cell for name, cell in row.items()}
    return {name: cell for name, cell in row.items() if not pd.isna(cell) and cell != ""}


def _amounts(column: pd.Series, decimal: str) -> pd.Series:
    if column.dtype.kind == "O":
        other = "," if decimal == "." else "."
        column = column.astype(object).map(
            lambda v: v.replace(other, "").replace(decimal, ".") if isinstance(v, str) else v
        )
    return pd.to_numeric(column, errors="coerce").astype(float)


def _adds_up(frame: pd.DataFrame, cells: dict[str, object]) -> bool:
    """Whether the last row's numbers are all the sums of their columns."""
    names = [name for name, cell in cells.items() if not _is_word(cell)]
    if len(frame) < 6 or len(names) < 2:
        return False

    def is_sum(column: pd.Series, decimal: str) -> bool:
        top, last = _amounts(column.iloc[:HEAD][:-1], decimal), _amounts(column.iloc[-1:], decimal)
        if (top >= 0).all() and not top.max() < last.iloc[0]:
            return False
        total = _amounts(column.iloc[:-1], decimal).sum()
        return bool(total != 0 and np.isclose(total, last.iloc[0], rtol=1e-3))

    names.sort(
        key=lambda name: frame[name].dtype.kind != "f"
    )  # a counter takes longest to rule out
    return all(is_sum(frame[name], ".") or is_sum(frame[name], ",") for name in names)


def _footer_kind(frame: pd.DataFrame) -> str:
    """What the last row is, if it is not data."""
    cells = _filled(frame, -1)
    if not cells:
        return "empty"
    name, first = next(iter(cells.items()))
    above = [cell for cell in frame[name].iloc[:-1].iloc[:50].dropna() if cell != ""]
    out_of_place = _is_word(first) and sum(map(_is_word, above)) < len(above) / 2
    if _adds_up(frame, cells):
        return "totals"
    spaced = " " in str(first) or first == "```"
    alone = len(cells) == 1 < frame.shape[1] and _is_word(first) and (spaced or out_of_place)
    is_note = alone or (spaced and out_of_place and len(cells) <= frame.shape[1] / 2)
    is_summary = _SUMMARY.fullmatch(str(first))
    if not (is_note or is_summary) or (frame[name] == frame[name].iloc[-1]).sum() > 1:
        return ""
    if is_summary and not out_of_place:
        raise InputError(
            f"Row {frame.index[-1]} begins with {first!r}, and may be a summary of the rows above. "
            "Pass footer=1 to leave it out, or footer=0 to keep it."
        )
    return "totals" if is_summary else "a note"


def without_footer(frame: pd.DataFrame, options: Options, table: Table) -> pd.DataFrame:
    """The table without the notes and totals below it."""
    if options.footer is not None:
        if options.footer:
            table.add_fact("left out", f"the last {options.footer} of the rows")
        return frame.iloc[: max(len(frame) - options.footer, 0)]
    while len(frame) > 1 and (kind := _footer_kind(frame)):
        table.add_fact("left out", f"row {frame.index[-1]} ({kind})")
        frame = frame.iloc[:-1]
    return frame


def without_empty_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """The rows that have a filled cell."""
    if any(column.dtype.kind == "i" for _, column in frame.items()):
        return frame
    empty = np.arange(len(frame))
    for _, column in sorted(frame.items(), key=lambda item: item[1].dtype.kind == "O"):
        cells = column.iloc[empty] if len(empty) < len(frame) else column
        empty = empty[_blank(cells)]
    return frame.drop(frame.index[empty]) if len(empty) else frame
