"""The partitions of a Dask frame, with each cluster in one, and errors that name their file."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob import memory
from sttv_prob.data import labels, table
from sttv_prob.errors import InputError, unknown_name
from sttv_prob.parts import Partitions, Parts, Traffic, add

POSITION, _HOME = "sttv_prob position", "sttv_prob home"
_BYTES_PER_ROW, _BYTES_PER_VALUE = 300, 24  # in all the forms that a fit keeps


def is_partitioned(data: Any) -> bool:
    """Whether it is a Dask frame."""
    return type(data).__module__.startswith("dask") and hasattr(data, "columns")


def _has_client() -> bool:
    with suppress(ImportError, ValueError):
        from distributed import default_client

        return default_client() is not None
    return False


def _files(data: Any) -> list[str]:
    """The Parquet file of each partition. Dask has no public way to ask, so it may not say."""
    with suppress(Exception):
        (source,) = (step for step in data.expr.walk() if "Parquet" in type(step).__name__)
        return [part["piece"][0] for part in source._plan["parts"]]
    return []


def _length(part: tuple[int, pd.DataFrame]) -> list[int]:
    return [len(part[1])]


def _positioned(frame: pd.DataFrame, start: int) -> pd.DataFrame:
    return frame.assign(**{POSITION: start + np.arange(len(frame))})


def _homed(frame: pd.DataFrame, key: Any) -> pd.DataFrame:
    """With a number that is equal for equal identifiers, however each partition stores them."""
    column = labels.tidy(frame[key])
    if column.dtype.kind in "biuf":
        hashes = pd.util.hash_array(column.to_numpy(dtype=float, na_value=np.nan) + 0.0)
    else:
        codes, found = pd.factorize(column)
        texts = np.array([*map(labels.text_of, found.tolist()), ""], dtype=object)
        numbers = pd.to_numeric(texts, errors="coerce").astype(float) + 0.0
        hashes = np.where(np.isnan(numbers), *map(pd.util.hash_array, (texts, numbers)))[codes]
    return frame.assign(**{_HOME: hashes})


def _opened(part: tuple[int, pd.DataFrame], places: list[str]) -> tuple[str, pd.DataFrame] | None:
    number, frame = part
    if not len(frame):
        return None
    if _HOME in frame:  # a shuffle leaves the rows in any order
        return "", frame.iloc[np.argsort(frame[POSITION].to_numpy())]
    return f"In {frame.attrs.get('file') or places[number]}: ", frame


def _located(part: tuple[str, pd.DataFrame], function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(part[1], *arguments)
    except InputError as error:  # as a result, since workers would log it as a crash
        return InputError(f"{part[0]}{error}")


def _add_or_refuse(one: Any, other: Any) -> Any:
    errors = [result for result in (one, other) if isinstance(result, InputError)]
    return errors[0] if errors else add(one, other)


def _itself(result: Any) -> Any:
    return result


def checked_sum(results: Parts, function: Callable[..., Any] = _itself) -> Any:
    """The sum of ``function`` of each result of `Frames.map`, or the first partition's error."""
    found = results.sum(
        lambda result: result if isinstance(result, InputError) else function(result),
        merge=_add_or_refuse,
    )
    if isinstance(found, InputError):
        raise found
    return found


class Frames:
    """Some columns of a Dask frame. Each row gets its `POSITION` in the whole."""

    def __init__(self, data: Any, names: list[str], merged: bool = True) -> None:
        from dask import delayed

        known = [str(key) for key in data.columns]
        for name in names:
            if name not in known:
                raise unknown_name("column", name, known)
        self.data, self._keys = data, {name: data.columns[known.index(name)] for name in names}
        # Dask may merge small partitions when it leaves out the other columns.
        frames = data[list(self._keys.values())].to_delayed(optimize_graph=merged)
        self.merged, files, self._traffic = len(frames) != data.npartitions, _files(data), Traffic()
        self._places = [f"partition {number}" for number in range(len(frames))]
        self._places = list(map(repr, files)) if len(files) == len(frames) else self._places
        starts = np.cumsum([0, *Partitions.of(frames, False, self._traffic).sum(_length)])
        self.rows = int(starts[-1])
        if not self.rows:
            table.select({name: [] for name in names}, names)  # which says so
        needed = self.rows * (_BYTES_PER_ROW + _BYTES_PER_VALUE * len(names))
        # Workers spill to disk what does not fit. The local scheduler must read it again instead.
        self._keeps = _has_client() or needed < memory.allowed_bytes() / 2
        self._delayed = list(map(delayed(_positioned), frames, starts.tolist()))
        self._parts = self._open(self._delayed)

    def _open(self, delayed: list[Any], keep: bool = False) -> Parts:
        parts = Partitions.of(delayed, self._keeps, self._traffic)
        return parts.map(_opened, self._places, keep=keep)

    def bring_together(self, name: str | None) -> None:
        """Put the rows with one value of this column in one partition."""
        from dask import dataframe, delayed

        if name is None or len(self._delayed) == 1:
            return
        homed = [delayed(_homed)(frame, self._keys[name]) for frame in self._delayed]
        empty = dataframe.utils.make_meta(self.data[list(self._keys.values())])
        meta = empty.assign(**{POSITION: np.int64(0), _HOME: np.uint64(0)})
        whole = dataframe.from_delayed(homed, meta, verify_meta=False)
        self._parts = self._open(whole.shuffle(_HOME, shuffle_method="tasks").to_delayed(), True)

    def map(self, function: Callable[..., Any], *arguments: Any, keep: bool = False) -> Parts:
        """`Parts.map` over the frames that have rows. An `InputError` becomes the result."""
        return self._parts.map(_located, function, *arguments, keep=keep)
