"""The rows that are not subjects: empty ones, and the notes and summaries below a table."""

import re
from enum import Enum

import numpy as np
import pandas as pd

from sttv_prob.data.files.heading import HEAD, blank, is_word, means_unknown
from sttv_prob.data.files.table import Options, Table
from sttv_prob.errors import InputError

_MOST_ROWS = 15  # of summaries that are set off by an empty row alone
_SUMMARY = (
    r"(grand |sub)?(totals?|totale|totaal|sum|summe|suma|somme|gesamt|mean|average|avg|mittelwert"
    r"|moyenne|median[ae]?|médiane|min|max|minimum|maximum|mínimo|máximo|st(an)?d(ard)?\W*dev\w*)"
)
_SURE_LABEL = re.compile(rf"{_SUMMARY}\W*(\(.*\))?", re.IGNORECASE)
# These may as well be a subject's name or level.
_POSSIBLE_LABEL = re.compile(
    rf"{_SUMMARY}\b.*|(n|count|s\.?d|std|sem?|var|variance|range|iqr|q[13]|\d+%|mode|media|all"
    r"|overall|missing|(1st|3rd) qu\w*)\W*",
    re.IGNORECASE,
)
_STATISTICS = ("sum", "min", "max", "mean", "median", "std", "count")


class _Kind(Enum):
    NOTE = "a note"
    SUMMARY = "a summary"
    NAMED = "named as a summary, unless that is a subject's name"
    HINTED = "named as a summary may be"
    ODD = "set off from the rest"


def _filled(frame: pd.DataFrame) -> dict[str, object]:
    """The last row's cells."""
    row = {name: column.iloc[-1] for name, column in frame.items()}
    row = {name: cell.strip() if isinstance(cell, str) else cell for name, cell in row.items()}
    return {name: cell for name, cell in row.items() if not pd.isna(cell) and cell != ""}


def _amounts(column: pd.Series, decimal: str) -> pd.Series:
    if column.dtype.kind == "O":
        other = "," if decimal == "." else "."
        column = column.astype(object).map(
            lambda v: v.replace(other, "").replace(decimal, ".") if isinstance(v, str) else v
        )
    return pd.to_numeric(column, errors="coerce").astype(float)


def _is_statistic(frame: pd.DataFrame, statistic: str) -> bool:
    """Whether the last row's numbers are all that statistic of the rows above."""
    names = [name for name, cell in _filled(frame).items() if not is_word(cell)]
    if len(frame) < 6 or len(names) < 2:
        return False

    def fits(column: pd.Series, decimal: str) -> bool:
        last = _amounts(column.iloc[-1:], decimal).iloc[0]
        top = _amounts(column.iloc[:HEAD][:-1], decimal)
        if statistic == "sum" and (last == 0 or ((top >= 0).all() and not top.max() < last)):
            return False  # without a pass over every row, since each file is asked this
        found = _amounts(column.iloc[:-1], decimal).agg(statistic)
        rounded = 0.05 * (statistic in ("mean", "std"))
        return bool(np.isclose(found, last, rtol=1e-3, atol=rounded))

    names.sort(key=lambda name: frame[name].dtype.kind != "f")  # a counter is slowest to rule out
    return all(fits(frame[name], ".") or fits(frame[name], ",") for name in names)


def _is_out_of_place(column: pd.Series) -> bool:
    """Whether a word in the last row stands below numbers, or below nothing."""
    above = [cell for cell in column.iloc[:-1].iloc[:50].dropna() if cell != ""]
    return sum(map(is_word, above)) < len(above) / 2


def _kind(frame: pd.DataFrame) -> _Kind | None:
    """What the last row looks like, if not like data."""
    cells = _filled(frame)
    if not cells:
        return _Kind.NOTE
    if _is_statistic(frame, "sum"):
        return _Kind.SUMMARY
    (name, first), (last_name, last) = next(iter(cells.items())), next(reversed(cells.items()))
    if _SURE_LABEL.fullmatch(str(last)) and not is_word(first):  # a label beside the numbers
        name, first = last_name, last
    if not is_word(first) or (len(cells) > 1 and means_unknown(str(first))):
        return None
    out_of_place = _is_out_of_place(frame[name])
    is_label = _POSSIBLE_LABEL.fullmatch(str(first))
    if out_of_place and is_label:
        return _Kind.SUMMARY
    if (
        out_of_place
        and sum(is_word(cell) and _is_out_of_place(frame[n]) for n, cell in cells.items())
        == len(cells)
        > 1
    ):
        return _Kind.NOTE  # such as the header again, above the summaries
    spaced = " " in str(first) or first == "```"
    alone = len(cells) == 1 < frame.shape[1] and (spaced or out_of_place)
    is_note = alone or (spaced and out_of_place and len(cells) <= frame.shape[1] / 2)
    if (is_note or is_label) and (frame[name] == frame[name].iloc[-1]).sum() == 1:
        if _SURE_LABEL.fullmatch(str(first)):
            return _Kind.NAMED
        return _Kind.NOTE if is_note else _Kind.HINTED
    steps = _amounts(frame[name].iloc[:6], ".").diff()
    if out_of_place and (steps == 1).sum() == 5 and not re.search(r"\d", str(first)):
        return _Kind.NAMED  # in any language, since an identifier would have a number
    return _Kind.ODD if out_of_place else None


def _set_off(frame: pd.DataFrame) -> int | None:
    """Where the last few rows begin, if an empty row comes before them and before no others."""
    steps = np.diff(frame.index[-HEAD:])
    gaps = len(frame) - len(steps) + np.flatnonzero(steps > steps.min(initial=HEAD))
    return int(gaps[0]) if len(gaps) and gaps[0] >= len(frame) - _MOST_ROWS else None


def without_footer(frame: pd.DataFrame, options: Options, table: Table) -> pd.DataFrame:
    """The table without the notes and summaries below it."""
    if options.footer is not None:
        if options.footer:
            table.add_fact("left out", f"the last {options.footer} of the rows")
        return frame.iloc[: max(len(frame) - options.footer, 0)]
    kinds: dict[int, _Kind] = {}
    set_off = _set_off(frame)
    for at in range(len(frame) - 1, max(len(frame) - HEAD, 0), -1):
        kind = _kind(frame.iloc[: at + 1])
        if kind is None and (set_off is None or at < set_off):
            break
        kinds[at] = kind or _Kind.ODD
    for at, kind in reversed(kinds.items()):  # the first that is no subject ends the table
        rows, labelled = frame.iloc[: at + 1], kind in (_Kind.NAMED, _Kind.HINTED)
        sure = kind in (_Kind.NOTE, _Kind.SUMMARY) or (labelled and at == set_off)
        fits = not sure and any(_is_statistic(rows, statistic) for statistic in _STATISTICS)
        if sure or (labelled and fits):
            return _cut(frame, at, kinds, table)
        if fits or kind is _Kind.NAMED:
            raise _doubt(frame, at)
    return frame


def _cut(frame: pd.DataFrame, end: int, kinds: dict[int, _Kind], table: Table) -> pd.DataFrame:
    for at in range(end, len(frame)):
        cells = list(_filled(frame.iloc[: at + 1]).values())
        if kinds[at] is _Kind.ODD and kinds[end] is _Kind.NOTE and not is_word(cells[0]):
            raise _doubt(frame, end)  # subjects may follow a remark
        kind = "a note" if kinds[at] is _Kind.NOTE else "a summary"
        table.add_fact("left out", f"row {frame.index[at]} ({kind})")
    return frame.iloc[:end]


def _doubt(frame: pd.DataFrame, at: int) -> InputError:
    first = next(iter(_filled(frame.iloc[: at + 1]).values()), "")
    return InputError(
        f"Row {frame.index[at]} begins with {str(first)!r}, and may be a summary. Pass "
        f"footer={len(frame) - at} to end the table before it, or footer=0 to keep every row."
    )


def without_empty_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """The rows that have a filled cell."""
    if any(column.dtype.kind == "i" for _, column in frame.items()):
        return frame
    empty = np.arange(len(frame))
    for _, column in sorted(frame.items(), key=lambda item: item[1].dtype.kind == "O"):
        cells = column.iloc[empty] if len(empty) < len(frame) else column
        empty = empty[blank(cells)]
    return frame.drop(frame.index[empty]) if len(empty) else frame
