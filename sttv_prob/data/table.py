"""Take the columns in use out of a pandas or Polars frame or a dict, and find what is missing."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.arrays import Bools
from sttv_prob.data import labels
from sttv_prob.data.offences import refuse
from sttv_prob.errors import InputError, unknown_name


def _is_polars(data: Any) -> bool:
    return type(data).__module__.startswith("polars")


def _keys(data: Any) -> list[Any]:
    if isinstance(data, Mapping):
        return list(data)
    if isinstance(data, pd.DataFrame) or (_is_polars(data) and hasattr(data, "get_column")):
        return list(data.columns)
    raise InputError(
        f"The data must be a pandas or Polars frame or a dict of arrays, not {type(data).__name__}."
        " Collect a lazy frame first (only `fit` and `data=` take one of Dask's);"
        " for one row of a frame use `data.iloc[[0]]`."
    )


def column_names(data: Any) -> list[str]:
    """The columns of a table. A name that is a number goes by its text."""
    return [str(key) for key in _keys(data)]


def _from_polars(values: Any) -> Any:
    """Through NumPy, since Polars' own conversion needs PyArrow."""
    kind = str(values.dtype)
    if kind.startswith("Enum"):
        return pd.Categorical(values.to_list(), list(values.dtype.categories), ordered=True)
    if kind.startswith("Categorical"):
        return pd.Categorical(values.to_list())
    if values.dtype.is_integer():
        is_long = max(values.max() or 0, -(values.min() or 0)) >= 2**53
        return values.to_list() if is_long or kind.endswith("128") else values.to_numpy()
    return values.to_numpy()


def as_typed(column: pd.Series) -> pd.Series:
    """A column in single precision as the decimals that it stands for: 0.1, not 0.10000000149."""
    single = column.to_numpy(dtype=np.float32, na_value=np.nan)
    for part in (single[:100], single):
        usable = np.isfinite(part) & (part != np.round(part))
        size = np.abs(np.where(usable, part, 1), dtype=float)
        shift = 10.0 ** np.maximum(6 - np.floor(np.log10(size)), 0)
        typed = np.where(usable, np.round(part * shift) / shift, part)
        if not np.array_equal(typed.astype(np.float32), part, equal_nan=True):
            return column  # computed, and not typed
    return pd.Series(typed, column.index, name=column.name) if usable.any() else column


def _series(given: Any, name: str) -> pd.Series:
    values = _from_polars(given) if _is_polars(given) else given
    try:
        series = pd.Series(values)
    except (TypeError, ValueError, NotImplementedError, OverflowError) as error:
        raise InputError(
            f"Column {name!r} must be a one-dimensional sequence of values ({error})."
        ) from error
    if isinstance(series.dtype, np.dtype) and not series.dtype.isnative:  # pandas cannot hash it
        return pd.Series(np.asarray(series, series.dtype.newbyteorder()), series.index)
    if series.dtype.kind == "f" and series.dtype.itemsize == 4:
        return as_typed(series)
    # One missing value among whole numbers makes floats of them, which would merge long ones.
    if (
        isinstance(values, list | tuple)
        and series.dtype.kind == "f"
        and series.abs().max() >= 2**53
    ):
        return pd.Series(np.array(values, dtype=object))
    return series


def _aligned(columns: dict[str, pd.Series], labelled: list[str]) -> dict[str, pd.Series]:
    """A dict's columns with the rows of its Series matched by label, as a frame would."""
    index = columns[labelled[0]].index
    for name in labelled[1:]:
        own = columns[name].index
        if own.equals(index):
            continue
        same_labels = own.is_unique and index.is_unique and own.isin(index).all()
        if not same_labels or len(labelled) < len(columns):
            raise InputError(
                f"The Series {labelled[0]!r} and {name!r} have different indexes, so their rows "
                "cannot be paired. Give every column the same index, or join them in one frame."
            )
        columns[name] = columns[name].reindex(index)
    return columns


def select(data: Any, names: Iterable[str], tidy: bool = True) -> pd.DataFrame:
    """A new frame of the named columns, with the table's own row labels."""
    keys, known, given = _keys(data), column_names(data), {}
    for name in names:
        if name not in known:
            raise unknown_name("column", name, known)
        if known.count(name) > 1:
            raise InputError(
                f"Column {name!r} must be the only one of that name. Rename the others."
            )
        given[name] = data[keys[known.index(name)]]
    columns = {name: _series(values, name) for name, values in given.items()}
    lengths = {name: len(column) for name, column in columns.items()}
    if len(set(lengths.values())) > 1:
        raise InputError(f"The columns must have one length, but have {lengths}.")
    if not any(lengths.values()):
        raise InputError("The data have no rows. Check the filter or the file that made them.")
    labelled = [name for name, values in given.items() if isinstance(values, pd.Series | Mapping)]
    columns = _aligned(columns, labelled) if labelled else columns
    index = columns[(labelled or list(columns))[0]].index
    for name, column in columns.items():
        column = labels.tidy(column.rename(name)) if tidy else column
        columns[name] = column.reset_index(drop=True)
    frame = pd.DataFrame(columns, copy=False)
    frame.index = index
    return frame


def absent(column: pd.Series) -> Bools:
    """Which values are missing."""
    if column.dtype.kind == "f" and not isinstance(column.dtype, np.dtype):
        return np.isnan(column.to_numpy(dtype=float, na_value=np.nan))  # Arrow's NaN is not null
    return np.asarray(pd.isna(column.array))


def complete(
    frame: pd.DataFrame, remedy: str | None, excused: Mapping[str, Bools]
) -> tuple[Bools, dict[str, int]]:
    """Which rows are without a missing value, and the counts of those by column.

    With a ``remedy`` to suggest, a missing value is refused instead. In the ``excused`` rows of a
    column, a missing value does not count.
    """
    incomplete, counts = np.zeros(len(frame), dtype=bool), {}
    for name, column in frame.items():
        missing = absent(column) & ~excused.get(name, np.False_)
        if remedy is not None:
            blanks = " (or blank labels)" * (column.dtype.kind not in "biufmM")
            refuse(column, missing, f"missing values{blanks}", remedy)
        if missing.any():
            incomplete |= missing
            counts[name] = int(missing.sum())
    return ~incomplete, counts
