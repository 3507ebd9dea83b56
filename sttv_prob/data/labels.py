"""Columns of labels: their distinct values, and how those match the levels of a fit."""

import re
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.arrays import Ints
from sttv_prob.data.offences import refuse
from sttv_prob.errors import InputError


def text_of(value: Any) -> str:
    """One text for a label, whether it is stored as 1, 1.0 or True."""
    whole = isinstance(value, int | float | np.number | np.bool_) and float(value).is_integer()
    return str(int(value)) if whole else str(value)


def _renumbered(codes: Ints, found: list[Any], kept: list[Any]) -> Ints:
    """Codes into ``kept`` for codes into ``found``. What is missing or not kept gets -1."""
    position = {value: at for at, value in enumerate(kept)}
    return np.array([*(position.get(value, -1) for value in found), -1], dtype=np.intp)[codes]


def distinct(values: Any) -> tuple[Ints, list[Any]]:
    """Each row's code (-1 if missing), and the values that occur, sorted or in declared order."""
    codes, uniques = pd.factorize(values)
    found = uniques.tolist()
    if isinstance(values.dtype, pd.CategoricalDtype):
        occurring = set(found)
        ordered = [level for level in values.dtype.categories.tolist() if level in occurring]
    else:
        try:
            ordered = sorted(found)
        except TypeError:  # text among numbers
            found = [text_of(value) for value in found]
            ordered = sorted(set(found))
    return _renumbered(codes, found, ordered), ordered


def in_single_precision(value: Any) -> str:
    """`text_of`, but the same for a fraction whether or not it was stored as a float32."""
    text = text_of(value)
    return str(np.float32(text)) if re.fullmatch(r"-?\d{1,7}\.\d+(e-\d+)?", text) else text


def positions(found: list[Any], levels: list[Any]) -> Ints:
    """Where each value is among the levels, or -1. A number also matches its text."""
    position = {level: at for at, level in enumerate(levels)}
    spellings = ((value, text_of(value), str(value)) for value in found)
    matches = [next((position[s] for s in own if s in position), -1) for own in spellings]
    if -1 in matches:
        position = {in_single_precision(v): at for at, v in enumerate(levels) if type(v) is float}
        matches = [
            position.get(in_single_precision(value), -1) if at < 0 and type(value) is float else at
            for value, at in zip(found, matches, strict=True)
        ]
    return np.array(matches, dtype=np.intp)


def recoded(column: pd.Series, levels: list[Any], order: list[Any] | None = None) -> pd.Categorical:
    """A column as a categorical of a fit's levels, ordered if an ``order`` of them is given."""
    refuse_rounded(column)
    codes, found = distinct(column)
    codes = np.append(positions(found, levels), -1)[codes]
    refuse(column, codes < 0, "a level unseen in training", f"Use one of {levels}.")
    if order is not None:
        codes, levels = _renumbered(codes, levels, order), order
    return pd.Categorical.from_codes(codes, levels, order is not None)


def refuse_rounded(column: pd.Series) -> None:
    """Refuse identifiers held as floats so large that different ones may have become equal."""
    if column.dtype.kind == "f":
        values = np.asarray(column)
        refuse(column, np.isinf(values), "infinite values", "Correct or remove those rows.")
        refuse(
            column,
            np.abs(values) >= 2.0 ** (np.finfo(values.dtype).nmant + 1),
            "identifiers too long for floats, which lose their last digits,",
            'Read the column from its source again, as text or with dtype="Int64".',
        )


def _stripped(value: Any) -> Any:
    return (value.strip() or None) if isinstance(value, str) else value


def tidy(column: pd.Series) -> pd.Series:
    """A column without space around its labels, and with blank labels missing."""
    if column.dtype.kind in "biufmM":
        return column
    declared = isinstance(column.dtype, pd.CategoricalDtype)
    try:
        codes, uniques = (
            (column.array.codes, column.dtype.categories) if declared else pd.factorize(column)
        )
    except (TypeError, NotImplementedError) as error:
        raise InputError(
            f"Column {column.name!r} must hold one number or label in each row, not lists or "
            f"other containers ({error})."
        ) from error
    found = uniques.tolist()
    encoded = np.array([*(isinstance(value, bytes) for value in found), False])[codes]
    remedy = f"Decode them: data[{column.name!r}].str.decode('utf-8'), or as the file was written."
    refuse(column, encoded, "bytes where text is expected", remedy)
    stripped = [_stripped(value) for value in found]
    if stripped == found:
        return column
    if declared:
        kept = [level for level in dict.fromkeys(stripped) if level is not None]
        codes = _renumbered(codes, stripped, kept)
        values = pd.Categorical.from_codes(codes, kept, column.dtype.ordered)
    else:
        values = np.fromiter([*stripped, None], dtype=object)[codes]
    return pd.Series(values, column.index, values.dtype, column.name)
