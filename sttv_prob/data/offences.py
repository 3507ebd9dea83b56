"""Errors that show the offending rows of a column."""

from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.arrays import Floats
from sttv_prob.errors import InputError


def rows_of(column: pd.Series, offending: Any) -> str:
    """A phrase that counts the offending rows and shows the first few, by label and value."""
    found = column[np.asarray(offending)]
    shown = zip(found.index[:4].tolist(), found.iloc[:4].tolist(), strict=True)
    examples = ", ".join(f"row {label!r}: {value!r}" for label, value in shown)
    many = len(found) > 1
    return f"{len(found)} row{'s' * many} ({examples}{', ...' * (len(found) > 4)})"


def refuse(column: pd.Series, offending: Any, problem: str, remedy: str) -> None:
    """Raise, naming the column and some rows, if any row offends."""
    if np.any(offending):
        raise InputError(
            f"Column {column.name!r} has {problem} in {rows_of(column, offending)}. {remedy}"
        )


def refuse_unusable_term(name: str, values: Floats, index: pd.Index) -> None:
    """Raise if a transform has made values that are not finite."""
    if not np.isfinite(values).all():
        rows = rows_of(pd.Series(values, index), ~np.isfinite(values))
        raise InputError(
            f"Term {name!r} is missing or infinite in {rows}. Check its transform: log needs "
            "positive values, for example."
        )
