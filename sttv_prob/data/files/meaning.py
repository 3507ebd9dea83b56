"""From columns of cells to numbers, booleans, dates and text."""

import re
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.data.columns import why_not_numbers
from sttv_prob.data.files import dates, missing, numerals
from sttv_prob.data.files.decimal_mark import Votes
from sttv_prob.data.files.distinct import DistinctValues, free_text, label_key
from sttv_prob.data.files.table import Options, Table

_CAPITALS = re.compile("[A-Z]{2,5}")
_NEARLY_NUMBER = re.compile(r"[-+]?[\d.,]+\s*[+%]|=[^=]*[A-Z]+\$?\d.*")
_TRUTHS = {"true": True, "false": False}


def _as_numbers(name: str, cells: DistinctValues, decimal: str) -> Any:
    values = numerals.parse(cells.texts, decimal, name)
    if values is None:
        return None
    if values.dtype.kind == "i" and not cells.numbers:  # beyond what a float holds exactly
        return cells.spread(pd.array(values, "Int64") if (cells.codes < 0).any() else values)
    return cells.spread(np.append(values, cells.numbers).astype(float))


def _read_numbers(
    columns: dict[str, DistinctValues], votes: Votes, options: Options, table: Table
) -> dict[str, Any]:
    separator = table.facts.get("separator")
    decimal = options.decimal or votes.likeliest(separator)
    found = {}
    if separator == "comma" and not options.decimal and not votes.settle(","):
        has_points = ("." in text for own in columns.values() if own.marks for text in own.texts)
        decimal = "." if any(has_points) else decimal
    for name, cells in columns.items():
        if decimal not in cells.marks:
            continue
        mark = decimal
        if cells.marks == ".," and not options.decimal:
            example = numerals.first_marked(cells.texts)
            if example and separator == "comma" and not any("," in text for text in cells.texts):
                mark = "."
            elif example and not votes.settle(decimal):
                sign = "." if "." in example else ","
                table.doubts[name] = (
                    f"Column {name!r} has numbers such as {example!r}, where {sign!r} could mark "
                    'decimals or group thousands. Pass decimal="." or decimal=",".'
                )
                continue
        if (values := _as_numbers(name, cells, mark)) is not None:
            found[name] = values
    if options.decimal or votes.columns or separator:
        table.facts["decimal mark"] = decimal if options.decimal or votes.columns else "."
    return found


def _read_dates(
    columns: dict[str, DistinctValues], options: Options, table: Table
) -> dict[str, Any]:
    readings = {
        name: found
        for name, cells in columns.items()
        if cells.texts and not cells.numbers and (found := dates.readings(cells.texts))
    }
    shown = {order for found in readings.values() if len(found) == 1 for order in found}
    shown -= {dates.ANY_ORDER}
    order = options.dates or (shown.pop() if len(shown) == 1 else "")
    values = {}
    for name, found in readings.items():
        example = columns[name].texts[0]
        choices = " or ".join(f'dates="{choice}"' for choice in found)
        if dates.lacks_century(example) and options.dates not in found:
            problem = f"without a century. If they lie in 1969 to 2068, pass {choices}"
        elif dates.ANY_ORDER in found or order in found or (len(found) == 1 and not options.dates):
            chosen = order if order in found else next(iter(found))
            values[name] = columns[name].spread(found[chosen].to_numpy())
            if chosen != dates.ANY_ORDER:
                table.add_fact("dates", f"{chosen} in {name}")
            continue
        elif options.dates:
            problem = f"not all of which fit the order {order!r}. Pass {choices}"
        else:
            problem = f"in which the day or the month could come first. Pass {choices}"
        table.doubts[name] = f"Column {name!r} has dates such as {example!r}, {problem}."
    return values


def _note_stray_text(name: str, cells: DistinctValues, rows: pd.Index, table: Table) -> None:
    """Say what keeps a column that is mostly numbers from being numeric."""
    some = cells.texts[:50]
    count = len(cells.numbers) + sum(
        bool(_NEARLY_NUMBER.fullmatch(text)) or numerals.is_number(text) for text in some
    )
    if count <= 0.6 * (len(cells.numbers) + len(some)):
        return
    if name in table.doubts:
        return
    at = numerals.first_misfit(cells.texts, table.facts.get("decimal mark", "."))
    if at is not None:
        text = cells.texts[at]
        remedy = why_not_numbers(text) or (
            "Check the `decimal` mark."
            if numerals.is_number(text)
            else f"Correct it, or if it means missing, pass {missing.advice(name, [text])}."
        )
        table.cautions[name] = (
            f"Column {name!r} stays text, since row {rows[np.argmax(cells.codes == at)]} has "
            f"{text!r} among its numbers. {remedy}"
        )
    elif numerals.could_be_dotted(cells.texts) and not numerals.names_codes(name):
        table.cautions[name] = (
            f"Column {name!r} stays text, since some of its values would become equal as numbers, "
            "as 1.1 and 1.10 would. If it is no identifier, write each number one way."
        )


def _read_labels(name: str, cells: DistinctValues, table: Table, infer: bool) -> Any:
    labels = cells.texts + [str(number) for number in cells.numbers]
    if len(labels) <= 50:
        if infer and all(label.lower() in _TRUTHS for label in labels):
            truths = np.array([_TRUTHS[label.lower()] for label in labels], dtype=bool)
            return cells.spread(pd.array(truths, "boolean") if (cells.codes < 0).any() else truths)
        seen: dict[str, str] = {}
        for label in labels:
            if (twin := seen.setdefault(label_key(label), label)) != label:
                table.cautions[name] = (
                    f"Column {name!r} has both {twin!r} and {label!r}, which stay two levels. If "
                    "they are one, correct the file."
                )
    return cells.spread(pd.Series(labels).values if labels else np.array([], dtype=float))


def _whole_as_integers(values: Any) -> Any:
    """Whole numbers as integers, since formats differ in whether they tell 1 from 1.0."""
    if values.dtype != float:
        return values
    parts = np.asarray(values)[:50], np.asarray(values)
    whole = all(np.all((part == np.round(part)) & (np.abs(part) < 2**53)) for part in parts)
    return values.astype(np.int64) if whole else values


def _without_marked(name: str, values: Any, options: Options, table: Table) -> Any:
    """A marker such as -99 also stands for -99.0, and for a number or a date stored as one."""
    given, decimal = options.markers.given(name), table.facts.get("decimal mark", ".")
    if not given or values.dtype.kind not in "iufM":
        return values
    column = pd.Series(values)
    if values.dtype.kind == "M":
        return column.mask(np.isin(column.values.astype("M8[D]").astype(str), list(given))).array
    parsed = (
        numerals.parse([t], decimal) for t in given if decimal in numerals.marks_that_fit([t])
    )
    marked = column.isin([number[0] for number in parsed if number is not None])
    if not marked.any():
        return values
    kept = column[~marked].dropna()
    if len(kept) and not options.markers.own(name):
        likely = column[marked & column.between(min(kept.min(), 0), kept.max() + 1)]
        if len(likely):
            table.cautions[name] = (
                f"In column {name!r}, {likely.iloc[0]:g} was read as missing in {len(likely):,} of "
                "the rows, though it looks like a real value there. Give the code only for the "
                f"columns that use it, as in {missing.advice('COLUMN', likely.iloc[:1])}."
            )
    exact = (
        column.astype("Int64")
        if column.abs().max() >= 2**53 and values.dtype.kind == "i"
        else column
    )
    return exact.mask(marked).values.copy()


def _gather(name: str, column: pd.Series, options: Options) -> DistinctValues:
    markers = options.markers
    cells = DistinctValues.gather(column, markers.words(name) - {"NA"})
    # With markers of the user's own, NA among such as EU and APAC is North America.
    among_codes = len(cells.texts) > 1 and all(map(_CAPITALS.fullmatch, cells.texts))
    is_level = markers.shared and among_codes and not cells.numbers
    return cells.without(markers.given(name) & {"NA"} if is_level else markers.words(name))


def interpret(
    frame: pd.DataFrame,
    options: Options,
    table: Table,
    votes: Votes | None = None,
    declared: bool = False,
) -> None:
    """Give each column of cells its type, and put the result in the table.

    The frame's object columns hold cells, as do its categoricals unless the file has ``declared``
    its types; then text stays text unless it is dates. The ``votes`` are of columns typed already.
    """
    columns = {
        name: _gather(name, column, options)
        for name, column in frame.items()
        if column.dtype == object or (column.dtype == "category" and not declared)
    }
    found = {}
    if not declared:
        extra = missing.AMONG_NUMBERS if options.markers.usual else ()
        numeric = {name: cells.without(extra) for name, cells in columns.items()}
        numeric = {
            name: cells
            for name, cells in numeric.items()
            if cells.texts or cells.numbers or not columns[name].texts
        }
        votes = Votes.of(numeric, table.facts.get("separator")) + (votes or Votes())
        found = _read_numbers(numeric, votes, options, table)
    columns = {name: own.without(options.markers.given(name)) for name, own in columns.items()}
    if options.dates != "text":
        found |= _read_dates({n: c for n, c in columns.items() if n not in found}, options, table)
    typed = {}
    for name, column in frame.items():
        if name in columns:
            values = found.get(name)
            if values is None:
                values = _read_labels(name, columns[name], table, not declared)
                if not declared:
                    _note_stray_text(name, columns[name], frame.index, table)
        elif isinstance(column.dtype, pd.StringDtype):
            values = free_text(column, options.markers.words(name) | options.markers.given(name))
        else:
            values = column
        values = _without_marked(name, values, options, table)
        typed[name] = _whole_as_integers(values)
    table.frame = pd.DataFrame(typed, frame.index, copy=False)
