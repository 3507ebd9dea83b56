"""The names of the columns, among the titles, notes and units at the top of a file."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, compress, count, zip_longest

import numpy as np
import pandas as pd

from sttv_prob.data.description import unit_named
from sttv_prob.data.files import dates, missing, numerals
from sttv_prob.data.files.table import Options, Table
from sttv_prob.errors import InputError

HEAD = 300  # the rows in which the header is sought
Rows = Sequence[Sequence[str]]
_UNKNOWN = (
    r"unk(nown)?\.?|missing|not (known|done|available|recorded|reported|stated)|no data|don.t know"
    r"|n[./]?[adk]\.?|refused|[?]+"
)
# What stands in for a number in a subject's row, and so does not make that row a header.
_STAND_IN = re.compile(
    rf"{_UNKNOWN}|none|null|lost|pending|[<>≤≥~]=?\s*[\d.,]+|[\d.,]+\s*[+%]", re.IGNORECASE
)


def is_value(cell: str) -> bool:
    """Whether a cell is a number or a date, and so unlikely to be a name."""
    return numerals.is_number(cell) or dates.looks_like_date(cell)


def means_unknown(text: str) -> bool:
    """Whether a text is what people write for a value that they do not know."""
    return bool(re.fullmatch(_UNKNOWN, text.strip(), re.IGNORECASE))


def is_word(cell: object) -> bool:
    """Whether a cell is text that is neither a value nor a mark for a missing one."""
    return isinstance(cell, str) and cell not in ("", *missing.USUAL) and not is_value(cell)


@dataclass(frozen=True)
class Heading:
    """The top of a table. Rows count from 0."""

    names: list[str]
    first_data_row: int
    units: dict[int, str]  # of time, by position


def _kinds(rows: Rows, markers: frozenset[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Which cells are filled, which are words, and which are values."""
    filled, words, values = np.zeros((3, len(rows), max(map(len, rows))), dtype=bool)
    for at, row in enumerate(rows):
        for column, cell in enumerate(row[:200]):
            filled[at, column] = bool(cell)
            if cell not in markers and not _STAND_IN.fullmatch(cell):
                (values if is_value(cell) else words)[at, column] = True
    return filled, words, values


def _is_aside(row: Sequence[str]) -> bool:
    cells = [cell for cell in row if cell]
    return cells[0].startswith("#") or ": " in cells[0] or all(cell[0] in "([" for cell in cells)


def _recurs(rows: Rows, at: int, numeric: np.ndarray) -> bool:
    """Whether a row has a label that comes again below it, as a subject's would."""
    below = [row for row in rows[at + 1 :] if row != rows[at]]
    return any(
        cell and not numeric[column] and any(cell in row[column : column + 1] for row in below)
        for column, cell in enumerate(rows[at][:200])
    )


def _joined(upper: Sequence[str], lower: Sequence[str]) -> list[str] | None:
    """The names from a header of two rows, whose upper cells are merged over groups of columns."""
    upper, lower = map(list, zip(*zip_longest(upper, lower, fillvalue=""), strict=True))
    groups: list[str] = list(accumulate(upper, lambda before, cell: cell or before))
    grouped = {
        at
        for at in range(1, len(upper))
        if groups[at] and lower[at - 1] and lower[at] and not upper[at]
    }
    grouped |= {at - 1 for at in grouped}
    repeated = {at for at in grouped if lower.count(lower[at]) > 1}
    merged_down = any(above and not below for above, below in zip(upper, lower, strict=True))
    if not grouped or not (repeated or (merged_down and sum(map(bool, upper)) > 1)):
        return None
    names = []
    for at, (above, below) in enumerate(zip(upper, lower, strict=True)):
        is_unit = below[:1] in ("(", "[") or unit_named(below)
        both = at in repeated or (above and is_unit and at not in grouped)
        names.append(f"{groups[at]} {below}" if both else below or above)
    return names


def _with_joined_header(rows: Rows, options: Options) -> tuple[Rows, int | None]:
    """The rows with a header of two rows put into the lower one, and which that is."""
    has_values = [any(map(is_value, row[:200])) for row in rows[:30]]
    for at in range(len(has_values) - 2):
        upper, lower, data = has_values[at : at + 3]
        if data and not (upper or lower):
            chosen = options.header in (None, at + 1, at + 2) and any(rows[at])
            if chosen and not _is_aside(rows[at]) and (names := _joined(rows[at], rows[at + 1])):
                return [*rows[:at], [], names, *rows[at + 2 :]], at + 1
            break
    return rows, None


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
    has_unit = {at for at in best for cell in rows[at] if cell[:1] in "([" and unit_named(cell)}
    best[1:] = [at for at in best[1:] if at not in has_unit and not _recurs(rows, at, numeric)]
    if best[-1] - 1 in best:
        shown = " or ".join(f"header={at + 1} for {list(rows[at][:4])}" for at in best[-2:])
        raise InputError(f"Two rows could hold the names of the columns. Pass {shown}.")
    return best[-1]


def find_heading(rows: Rows, options: Options, table: Table) -> Heading:
    """The header among the first rows, whose cells are trimmed."""
    rows, joined = _with_joined_header(rows, options)
    used = [at for at, row in enumerate(rows) if any(row)]
    if not used:
        raise InputError("The file is empty.")
    filled, words, values = _kinds(
        rows, options.markers.words().union(*options.markers.by_column.values())
    )
    body = used[len(used) // 2 :]
    numeric = values[body].sum(axis=0) > words[body].sum(axis=0)
    if joined is not None:
        row = joined
        table.facts["header"] = f"rows {row} and {row + 1}"
    elif options.header is None:
        row = _header_row(rows, filled, words, numeric)
    elif (row := options.header - 1) not in used:
        raise InputError(f"`header` is {options.header}, but that row is empty or past the end.")
    if row > used[0]:
        table.add_fact("left out", f"{row} row{'s' * (row > 1)} above the header")
    start, units = row + 1, dict[int, str]()
    for at in (at for at in used if at > row):
        if values[at].any() or words[at, numeric].sum() < max(1, min(2, numeric.sum())):
            break
        if _recurs(rows, at, numeric):
            break
        units |= {
            column: unit for column, cell in enumerate(rows[at]) if (unit := unit_named(cell))
        }
        table.add_fact(
            "left out", f"row {at + 1}, which holds words where the columns hold numbers"
        )
        if filled[at, ~numeric].any():  # then it could be a subject
            table.warnings.append(
                f"Row {at + 1} was left out, as a second header: {list(rows[at][:6])}. If it is "
                "data, list its words in `missing_values`."
            )
        start = at + 1
    return Heading(list(rows[row]), start, units)


def blank(column: pd.Series) -> np.ndarray:
    """Which cells are empty."""
    if column.dtype.kind != "O":
        return column.isna().to_numpy()
    spaces = [cell for cell in column.unique() if isinstance(cell, str) and not cell.strip()]
    return (column.isna() | column.isin(spaces)).to_numpy()


def name_columns(
    frame: pd.DataFrame, names: Sequence[object], table: Table
) -> tuple[pd.DataFrame, dict[int, str]]:
    """The frame with its columns named, and the name at each position.

    A column with neither a name nor a value goes, as does an exact copy of another.
    """
    by_name: dict[str, list[int]] = {}
    columns = [column for _, column in frame.items()]
    for at, column in enumerate(columns):
        given = unicodedata.normalize("NFC", str(names[at])) if at < len(names) else ""
        name = re.sub(r"\s*\n\s*", " ", given.strip())
        if name or not blank(column).all():
            by_name.setdefault(name or f"column {at + 1}", []).append(at)
    named = {}
    for name, places in by_name.items():
        first = columns[places[0]].astype(object) if len(places) > 1 else None
        if all(columns[at].astype(object).equals(first) for at in places[1:]):
            named[places[0]] = name
            continue
        free = (f"{name} ({number})" for number in count(1) if f"{name} ({number})" not in by_name)
        named |= (own := dict(zip(places, free, strict=False)))
        table.cautions[own[places[0]]] = (
            f"Several columns are named {name!r}. From left to right, they are now called "
            f"{', '.join(map(repr, own.values()))}."
        )
    kept = {named[at]: columns[at] for at in sorted(named)}
    return pd.DataFrame(kept, frame.index, copy=False), named


def name_body(
    frame: pd.DataFrame, heading: Heading, table: Table
) -> tuple[pd.DataFrame, dict[int, str]]:
    """`name_columns`, and the units that a row below the header gives."""
    frame, named = name_columns(frame, heading.names, table)
    units = {named[at]: unit for at, unit in heading.units.items() if at in named}
    table.description.units.update(units)
    return frame, named
