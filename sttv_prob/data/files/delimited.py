"""Text with separators: find the separator and the header, and read what lies below."""

import csv
import re
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from statistics import fmean, mode

import numpy as np
import pandas as pd

from sttv_prob.data.files import cells, layout
from sttv_prob.data.files.decoding import as_utf8
from sttv_prob.data.files.fields import Body, records
from sttv_prob.data.files.meaning import interpret
from sttv_prob.data.files.table import Options, Table, separator_name

_LARGE = 500_000  # bytes from which pandas parses plain numbers itself, which is far faster
_SAMPLE = 2000  # the rows that show which columns those are


def _head(text: bytes, separator: str, count: int) -> tuple[list[list[str]], list[int]]:
    rows, ends = [], []
    with suppress(csv.Error):  # a quote that never closes, which reading the body reports
        for row, end in islice(records(text, separator), count):
            rows.append([cell.strip() for cell in row])
            ends.append(end)
    return rows, ends


def _merit(text: bytes, separator: str) -> tuple[float, int]:
    """How much like a table the text is when split here: even rows, of values, below names."""
    rows = [row for row in _head(text, separator, 100)[0] if any(row)]
    body = rows[len(rows) // 2 :]
    width = mode(map(len, body)) if body else 0
    if width < 2:
        return 0.0, 0
    even = [row for row in body if len(row) == width]
    values = fmean(layout.is_value(cell) for row in even[:10] for cell in row[:200])
    wide = (row for row in rows if abs(len(row) - width) <= (width > 2))
    named = any(not any(map(layout.is_value, row)) for row in wide)
    return len(even) / len(body) * (0.1 + values) * (1 if named else 0.2), width


def _separator(text: bytes, options: Options) -> str:
    if options.delimiter is not None:
        return options.delimiter
    if declared := re.match(rb'"?sep=([ -~\t])"?[\r\n]', text):
        return declared[1].decode()
    merits = {separator: _merit(text, separator) for separator in ",;\t|"}
    best = max(merits, key=merits.__getitem__)
    return best if merits[best][0] or not _merit(text, " ")[0] else " "


def _find_body(text: bytes, options: Options, table: Table) -> Body:
    separator = _separator(text, options)
    table.facts["separator"] = separator_name(separator)
    rows, ends = _head(text, separator, layout.HEAD + (options.header or 0))
    if rows and rows[0] and rows[0][0].startswith("sep="):
        rows[0] = []
    heading = layout.find_heading(rows, options, table)
    start, names = ends[heading.first_data_row - 1], heading.names
    below = rows[heading.first_data_row :]
    filled = [row for row in below if any(row)]
    usual = mode(map(len, filled)) if filled else 0
    numbered = re.match(rb'"\d+"', text[start : start + 30]) and all(r[0].isdigit() for r in filled)
    if numbered and usual == len(names) + 1 and any(row[-1] for row in filled):
        names = ["", *names]  # R's write.table gives its quoted row numbers no name
    body = Body(text, start, heading.first_data_row + 1, separator, names, max(len(names), usual))
    for at, row in enumerate(below):  # pandas would take the surplus of a first row for an index
        if any(row):
            if len(row) > body.width:
                body.check_widths()
            break
        body = replace(body, start=ends[heading.first_data_row + at], first_row=body.first_row + 1)
    return body


def _is_plain(column: cells.DistinctValues, decimal: str) -> bool:
    """Whether it holds numbers without grouping or leading zeros, as pandas reads them."""
    plain = rf"(?:[-+]?(?!0\d)(?=.?\d)\d*(?:{re.escape(decimal)}\d*)?(?:[eE][-+]?\d+)?\n)*+"
    return bool(column.texts and re.fullmatch(plain, "\n".join([*column.texts, ""])))


def _is_free_text(column: cells.DistinctValues) -> bool:
    return len(column.texts) > max(0.95 * _SAMPLE, 50) and not any(
        map(layout.is_value, column.texts[:50])
    )


def _parse(body: Body, options: Options) -> tuple[pd.DataFrame, Counter[str]]:
    """The body, and the votes for a decimal mark of the columns that are numbers already."""
    every = range(body.width)
    if len(body.text) < _LARGE:
        return body.parse(every), Counter()
    sample = body.parse(every, rows=_SAMPLE)
    columns = {
        at: cells.DistinctValues.gather(column, options.markers) for at, column in sample.items()
    }
    votes = cells.decimal_votes(columns.values())
    decimal = options.decimal or ("," if votes[","] > votes["."] else ".")
    settled = options.decimal or list(votes) == [decimal] or (body.separator == "," and not votes)
    plain = {at: options.markers for at in every if _is_plain(columns[at], decimal)}
    raw = {at for at in every if at not in plain and columns[at].texts and columns[at].marks}
    frame = body.parse(raw, plain, decimal)

    def is_sound(at: int) -> bool:
        """Whether pandas gave what reading each cell would give."""
        column = frame[at]
        if column.dtype.kind == "O":
            return pd.api.types.infer_dtype(column) == "string"
        if at not in plain or column.dtype.kind != "f":
            return column.dtype.kind == ("i" if at in plain else "b")
        values = column.to_numpy()
        exact = not max(np.fmax.reduce(values), -np.fmin.reduce(values)) >= 2**53
        return exact and bool(settled or columns[at].marks == decimal)

    if unsound := {at for at in every if at not in raw and not is_sound(at)}:
        frame = body.parse(raw | unsound, plain, decimal)
    for at in every:
        if frame[at].dtype.kind == "O" and not _is_free_text(columns[at]):
            codes, distinct = frame[at].factorize()  # dtype="category" would turn 007 into 7
            frame[at] = pd.Categorical.from_codes(codes, distinct, validate=False)
    return frame, cells.decimal_votes(columns[at] for at in plain if frame[at].dtype.kind == "f")


def read(content: bytes, options: Options, table: Table) -> None:
    """Read delimited text into the table."""
    body = _find_body(as_utf8(content, options.encoding, table), options, table)
    if not re.compile(rb"\S").search(body.text, body.start):
        return
    parsed, votes = _parse(body, options)
    parsed = layout.without_empty_rows(parsed)
    frame = layout.without_footer(parsed, options, table)
    if len(frame):
        body.check(parsed, frame.index[-1])
        interpret(layout.name_columns(frame, body.names, table), options, table, votes)
