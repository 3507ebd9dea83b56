"""Read single columns of the user's table, and refuse those that cannot be used."""

import datetime
import re
from collections.abc import Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.arrays import Bools, Floats
from sttv_prob.errors import InputError, unknown_name

_NUMBER_LIKE = re.compile(r"\s*[<>≤≥~]?=?\s*[-+]?\$?(\d[\d,. ]*|[.,]\d+)([eE][-+]?\d+)?\s*%?\s*")
_DATE_LIKE = re.compile(r"\s*\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T].*)?")


def _is_polars(data: Any) -> bool:
    return type(data).__module__.startswith("polars")


def column_names(data: Any) -> list[Any]:
    """The columns of a pandas or Polars frame or a dict of arrays."""
    if isinstance(data, Mapping):
        return list(data)
    if isinstance(data, pd.DataFrame) or (_is_polars(data) and hasattr(data, "get_column")):
        return list(data.columns)
    raise InputError(
        f"The data must be a pandas or Polars frame or a dict of arrays, not {type(data).__name__}."
        " Collect a lazy frame first; for one row of a frame use `data.iloc[[0]]`."
    )


def _series(values: Any, name: str) -> pd.Series:
    if _is_polars(values):
        # Through NumPy, since Polars' own conversion needs PyArrow.
        levels = (
            getattr(values.dtype, "categories", None) if str(values.dtype)[:4] == "Enum" else None
        )
        if levels is not None or str(values.dtype).startswith("Categorical"):
            values = pd.Categorical(values.to_list(), None if levels is None else list(levels))
        else:
            values = values.to_numpy()
    if np.ndim(values) > 1:
        raise InputError(f"Column {name!r} must be one-dimensional, and the only one of that name.")
    return pd.Series(values).reset_index(drop=True)


def select(data: Any, names: Iterable[str]) -> pd.DataFrame:
    """A new frame of the named columns, with the table's own row labels."""
    known = column_names(data)
    columns = {}
    for name in names:
        if name not in known:
            raise unknown_name("column", name, known)
        columns[name] = _series(data[name], name)
    lengths = {name: len(column) for name, column in columns.items()}
    if len(set(lengths.values())) > 1:
        raise InputError(f"The columns must have one length, but have {lengths}.")
    frame = pd.DataFrame(columns)
    if frame.empty:
        raise InputError("The data have no rows. Check the filter or the file that made them.")
    return frame.set_axis(data.index) if isinstance(data, pd.DataFrame) else frame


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


def _holds(column: pd.Series, kinds: tuple[type, ...]) -> bool:
    return isinstance(column.iloc[0], kinds) and all(isinstance(v, kinds) for v in column.unique())


def is_duration(column: pd.Series) -> bool:
    """Whether the column holds timedeltas."""
    return column.dtype.kind == "m" or _holds(column, (datetime.timedelta, np.timedelta64))


def _as_floats(column: pd.Series) -> Floats | None:
    """The values as finite floats (days, for timedeltas), or None if they are not numbers."""
    if is_duration(column):
        values = pd.to_timedelta(column.to_numpy()).to_numpy() / np.timedelta64(1, "D")
    elif column.dtype.kind in "biuf" or _holds(column, (Real, Decimal, np.bool_)):
        values = np.array(column, dtype=float)
    elif column.dtype.kind == "M" or _holds(column, (datetime.date, np.datetime64, pd.Period)):
        raise InputError(
            f"Column {column.name!r} holds dates, such as {column.iloc[0]}, where a number or a "
            f"duration is wanted. Subtract the start: data[{column.name!r}] - data['start_date']."
        )
    else:
        return None
    refuse(column, np.isinf(values), "infinite values", "Correct or remove those rows.")
    refuse(column, np.isnan(values), "NaN", "Correct or remove those rows.")
    return values


def _text_error(column: pd.Series, alternative: str = "") -> InputError:
    unreadable = pd.to_numeric(column.astype(object), errors="coerce").isna().to_numpy()
    example = rows_of(column, unreadable if unreadable.any() else ~unreadable)
    return InputError(
        f"Column {column.name!r} holds text where numbers are expected, in {example}. Correct any "
        f"that are not plain numbers, then convert it: pd.to_numeric(data[{column.name!r}])."
        + alternative
    )


def _refuse_text_dates(column: pd.Series) -> None:
    if _DATE_LIKE.fullmatch(str(column.iloc[0])):
        raise InputError(
            f"Column {column.name!r} holds dates as text, such as {column.iloc[0]!r}, where a "
            "number or a duration is wanted. Convert with pd.to_datetime and subtract the start."
        )


def non_negative(column: pd.Series) -> Floats:
    """A column of times or weights."""
    values = _as_floats(column)
    if values is None:
        _refuse_text_dates(column)
        raise _text_error(column)
    refuse(column, values < 0, "negative values", "Correct or remove those rows.")
    return values


def events(column: pd.Series) -> Bools:
    """A column of event indicators. Only true/false and 1/0 are read; nothing is guessed."""
    values = _as_floats(column)
    if values is not None and np.all((values == 0) | (values == 1)):
        return values == 1
    found = sorted(column.drop_duplicates().tolist(), key=str)
    raise InputError(
        f"Column {column.name!r} must be 1 or True for an event and 0 or False for censoring, but "
        f"holds {found[:8]}{' and more' * (len(found) > 8)}. Recode it with the value that means "
        f"an event, for example: data[{column.name!r}] = data[{column.name!r}] == {found[-1]!r}"
    )


def covariate(column: pd.Series, declared_categorical: bool) -> Floats | pd.Categorical:
    """A column that a formula uses: floats, or a categorical of the levels that occur."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.array.remove_unused_categories()
    values = _as_floats(column)
    if values is not None:
        # C(stage) should be labelled 2, not 2.0, however the column is stored.
        whole = declared_categorical and np.all(values == np.round(values))
        return values.astype(np.int64) if whole else values
    text = column.astype(str).to_numpy(dtype=object)
    levels = pd.Categorical(text)
    if not declared_categorical:
        _refuse_text_dates(column)
        numeric = np.array([bool(_NUMBER_LIKE.fullmatch(level)) for level in levels.categories])
        if numeric.mean() > 0.5:
            raise _text_error(column, f" If they are categories, write C({column.name}).")
    return levels
