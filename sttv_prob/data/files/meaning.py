"""From columns of cells to numbers, booleans, dates and text."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.data.files import dates, numerals
from sttv_prob.data.files.cells import DistinctValues, decimal_votes, free_text, label_key
from sttv_prob.data.files.table import Options, Table

# These could be labels, as "null" is of a genotype, so they are missing only among numbers.
_MISSING_NUMBERS = {"NULL", "null", "na", "#NA", "#NV"}
_TRUTHS = {"true": True, "false": False}


def _as_numbers(cells: DistinctValues, decimal: str) -> Any:
    values = numerals.parse(cells.texts, decimal)
    if values is None:
        return None
    if values.dtype.kind == "i" and not cells.numbers:  # beyond what a float holds exactly
        return cells.spread(pd.array(values, "Int64") if (cells.codes < 0).any() else values)
    return cells.spread(np.append(values, cells.numbers).astype(float))


def _read_numbers(
    columns: dict[str, DistinctValues], votes: Counter[str], options: Options, table: Table
) -> dict[str, Any]:
    separator = table.facts.get("separator")
    usual = "," if separator == "semicolon" else "."
    decimal = options.decimal or max(".,", key=lambda mark: (votes[mark], mark == usual))
    if separator == "comma" and votes["."]:
        decimal = options.decimal or "."
    found = {}
    for name, cells in columns.items():
        if decimal not in cells.marks and (cells.marks == "" or options.decimal or len(votes) > 1):
            continue
        mark = decimal
        if cells.marks == ".," and not options.decimal and len(votes) != 1:
            example = numerals.first_marked(cells.texts)
            if example and separator == "comma" and not any("," in text for text in cells.texts):
                mark = "."
            elif example:
                sign = "." if "." in example else ","
                table.doubts[name] = (
                    f"Column {name!r} has numbers such as {example!r}, where {sign!r} could mark "
                    'decimals or group thousands. Pass decimal="." or decimal=",".'
                )
                continue
        if (values := _as_numbers(cells, mark)) is not None:
            found[name] = values
    if options.decimal or votes or separator:
        table.facts["decimal mark"] = decimal if options.decimal or votes else "."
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
    count = len(cells.numbers) + sum(map(numerals.is_number, some))
    at = numerals.first_misfit(cells.texts, table.facts.get("decimal mark", "."))
    if count > 0.6 * (len(cells.numbers) + len(some)) and at is not None:
        table.cautions[name] = (
            f"Column {name!r} stays text, since row {rows[np.argmax(cells.codes == at)]} has "
            f"{cells.texts[at]!r} among its numbers. Correct it, list it in `missing_values`, or "
            "check the `decimal` mark."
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


def _without_marked_numbers(values: Any, options: Options, decimal: str) -> Any:
    """A marker such as -99 also stands for -99.0, and for a number that is stored as one."""
    markers = [text for text in options.markers if decimal in numerals.marks_that_fit([text])]
    if not markers or values.dtype.kind not in "iuf":
        return values
    column = pd.Series(values)
    marked = column.isin([numerals.parse([text], decimal)[0] for text in markers])  # type: ignore[index]
    return column.mask(marked).values.copy() if marked.any() else values


def interpret(
    frame: pd.DataFrame,
    options: Options,
    table: Table,
    votes: Counter[str] | None = None,
    declared: bool = False,
) -> None:
    """Give each column of cells its type, and put the result in the table.

    Args:
        frame: its object columns hold cells, as do its categoricals unless ``declared``.
        options: the user's choices.
        table: receives the frame, and what was found or left in doubt.
        votes: for the decimal mark, from the columns that are typed already.
        declared: the file declares its types, so text stays text unless it is dates.
    """
    columns = {
        name: DistinctValues.gather(column, options.markers)
        for name, column in frame.items()
        if column.dtype == object or (column.dtype == "category" and not declared)
    }
    found = {}
    if not declared:
        extra = _MISSING_NUMBERS if options.missing_values is None else ()
        numeric = {name: cells.without(extra) for name, cells in columns.items()}
        numeric = {
            name: cells
            for name, cells in numeric.items()
            if cells.texts or cells.numbers or not columns[name].texts
        }
        votes = decimal_votes(numeric.values()) + (votes or Counter())
        found = _read_numbers(numeric, votes, options, table)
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
            values = free_text(column, options.markers)
        else:
            values = column
        values = _without_marked_numbers(values, options, table.facts.get("decimal mark", "."))
        typed[name] = _whole_as_integers(values)
    table.frame = pd.DataFrame(typed, frame.index, copy=False)
