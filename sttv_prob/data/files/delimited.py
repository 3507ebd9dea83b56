"""Text with separators: find the separator and the header, and read what lies below."""

import csv
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from itertools import chain, islice, repeat
from statistics import fmean, mode

import numpy as np
import pandas as pd

from sttv_prob.data.files import footer, heading, numerals
from sttv_prob.data.files.decimal_mark import Votes
from sttv_prob.data.files.decoding import as_utf8
from sttv_prob.data.files.distinct import DistinctValues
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
    values = fmean(heading.is_value(cell) for row in even[:10] for cell in row[:200])
    wide = (row for row in rows if abs(len(row) - width) <= (width > 2))
    named = any(not any(map(heading.is_value, row)) for row in wide)
    return len(even) / len(body) * (0.1 + values) * (1 if named else 0.2), width


def _separator(text: bytes, options: Options) -> str:
    if options.delimiter is not None:
        return options.delimiter
    if declared := re.match(rb'"?sep=([ -~\t])"?[\r\n]', text):
        return declared[1].decode()
    merits = {separator: _merit(text, separator) for separator in ",;\t|"}
    best = max(merits, key=merits.__getitem__)
    # Spaces occur in every file, so they must do far better than a mark within labels would.
    return " " if _merit(text, " ")[0] > 2 * merits[best][0] else best


def _has_row_names(names: list[str], rows: list[list[str]], quoted: bool, separator: str) -> bool:
    """Whether each row begins with a name that has no header, as R's write.table writes it."""
    if not rows or mode(map(len, rows)) != len(names) + 1 or not any(row[-1] for row in rows):
        return False
    first, second = ({tuple(row[at : at + 1]) for row in rows} for at in (0, 1))
    # Without quotes, a decimal comma or a last column without a name would look the same.
    is_own_column = numerals.names_codes(names[0]) and len(second) < len(rows)
    return len(first) == len(rows) and (quoted or (separator != "," and not is_own_column))


def _find_body(text: bytes, options: Options, table: Table) -> tuple[Body, heading.Heading]:
    separator = _separator(text, options)
    table.facts["separator"] = separator_name(separator)
    rows, ends = _head(text, separator, heading.HEAD + (options.header or 0))
    if rows and rows[0] and rows[0][0].startswith("sep="):
        rows[0] = []
    top = heading.find_heading(rows, options, table)
    start, names = ends[top.first_data_row - 1], top.names
    below = rows[top.first_data_row :]
    filled = [row for row in below if any(row)]
    usual = mode(map(len, filled)) if filled else 0
    if _has_row_names(names, filled, text[start : start + 1] == b'"', separator):
        shifted = any(row[:1] != row[1:2] for row in filled) and text[start : start + 1] != b'"'
        if shifted and numerals.names_codes(names[0]):
            table.warnings.append(
                "The header has one name fewer than the rows have fields, so the first field was "
                f"read as R's row names and {names[0]!r} as the second. If it is another name that "
                "is lacking, add it to the header."
            )
        names = ["", *names]
        top = replace(top, names=names)
        table.facts["row names"] = "in 'column 1', which has no header"
    body = Body(text, start, top.first_data_row + 1, separator, names, max(len(names), usual))
    for at, row in enumerate(below):  # pandas would take the surplus of a first row for an index
        if any(row):
            if len(row) > body.width:
                body.check_widths()
            break
        body = replace(body, start=ends[top.first_data_row + at], first_row=body.first_row + 1)
    return body, top


def _is_plain(name: str, column: DistinctValues, decimal: str) -> bool:
    """Whether it holds numbers without grouping or leading zeros, as pandas reads them."""
    coded = numerals.names_codes(name) and not all(map(str.isdecimal, column.texts))
    if coded or numerals.could_be_dotted(column.texts):
        return False  # 1.1 and 1.10 may follow
    plain = rf"(?:[-+]?(?!0\d)(?=.?\d)\d*(?:{re.escape(decimal)}\d*)?(?:[eE][-+]?\d+)?\n)*+"
    return bool(column.texts and re.fullmatch(plain, "\n".join([*column.texts, ""])))


def _is_free_text(column: DistinctValues) -> bool:
    return len(column.texts) > max(0.95 * _SAMPLE, 50) and not any(
        map(heading.is_value, column.texts[:50])
    )


def _has_padded_number(body: Body) -> bool:
    """Whether any field is a whole number with a leading zero, such as 007."""
    ends = re.escape(body.separator.encode()) + rb'\r\n" '
    starts = (start.encode() for start in {body.separator, "\n", '"', " "})
    return any(
        re.compile(re.escape(start) + rb"0\d++(?![^%b])" % ends).search(body.text, body.start - 1)
        for start in starts
        if body.text.find(start, body.start - 1) >= 0
    )


def _parse(body: Body, options: Options) -> tuple[pd.DataFrame, Votes]:
    """The body, and the votes for a decimal mark of the columns that are numbers already."""
    every, markers = range(body.width), options.markers.words()
    if len(body.text) < _LARGE:
        return body.parse(every), Votes()
    names = dict(zip(every, chain(body.names, repeat("")), strict=False))
    sample, separator = body.parse(every, rows=_SAMPLE), separator_name(body.separator)
    columns = {at: DistinctValues.gather(column, markers) for at, column in sample.items()}

    def votes_of(places: Iterable[int]) -> Votes:
        return sum((Votes.of({names[at]: columns[at]}, separator) for at in places), Votes())

    votes = votes_of(every)
    decimal = options.decimal or votes.likeliest(separator)
    settled = options.decimal or votes.settle(decimal) or (body.separator, decimal) == (",", ".")
    plain = {at: markers for at in every if _is_plain(names[at], columns[at], decimal)}
    raw = {at for at in every if at not in plain and columns[at].texts and columns[at].marks}
    frame = body.parse(raw, plain, decimal)
    padded = _has_padded_number(body)

    def is_sound(at: int) -> bool:
        """Whether pandas gave what reading each cell would give."""
        column = frame[at]
        if column.dtype.kind == "O":
            return pd.api.types.infer_dtype(column) == "string"
        if padded and at in plain and column.max() > 1 and not (column % 1).any():
            return False  # 7 and 007 may have become one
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
    return frame, votes_of(at for at in plain if frame[at].dtype.kind == "f")


def read(content: bytes, options: Options, table: Table) -> None:
    """Read delimited text into the table."""
    text = as_utf8(content, options.encoding, table)
    if text.startswith(b'"') and b"\\" in text and re.search(rb'\\"(\w|"[\s,;])', text):
        text = text.replace(b'\\"', b'""')  # as R's write.table escapes a quotation mark
    body, top = _find_body(text, options, table)
    if not re.compile(rb"\S").search(body.text, body.start):
        return
    parsed, votes = _parse(body, options)
    parsed = footer.without_empty_rows(parsed)
    frame = footer.without_footer(parsed, options, table)
    if len(frame):
        body.check(parsed, frame.index[-1])
        interpret(heading.name_body(frame, top, table)[0], options, table, votes)
