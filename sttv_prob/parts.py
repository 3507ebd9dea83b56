"""Something held whole, or in partitions that Dask works on where they are."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from sttv_prob.errors import InputError
from sttv_prob.parallel import one_thread
from sttv_prob.progress import steps

Result = TypeVar("Result")
_MERGED_AT_ONCE = 8


def add(one: Any, other: Any) -> Any:
    """The sum of two results: tuples field by field, and lists one after the other."""
    if not isinstance(one, tuple):
        return one + other
    sums = map(add, one, other)
    return one._make(sums) if hasattr(one, "_make") else tuple(sums)


class Parts(ABC):
    """One value for each part of a study's rows. A function may give None for a part to ignore."""

    most_distinct: ClassVar[float]  # of the times, that a summary of all the parts may list

    @abstractmethod
    def map(self, function: Callable[..., Any], *arguments: Any, keep: bool = True) -> "Parts":
        """``function(part, *arguments)``. Unless kept, it may be worked out again at each use."""

    @abstractmethod
    def zip(self, other: "Parts") -> "Parts":
        """Pairs of each part and the same part of ``other``."""

    @abstractmethod
    def sum(
        self, function: Callable[..., Result], *arguments: Any, merge: Callable[..., Result] = add
    ) -> Result:
        """One pass: the results of ``function(part, *arguments)``, merged in order."""

    @abstractmethod
    def gather(self, function: Callable[..., Any], *arguments: Any) -> "Parts":
        """For every part the same: ``function(list of all the parts, *arguments)``."""

    @property
    def plain(self) -> Any:
        """The reverse of `as_parts`."""
        return self

    @abstractmethod
    def first(self) -> Any:
        """The value of a `gather`."""

    @abstractmethod
    def only(self, need: str) -> Any:
        """The whole, or a refusal that says what has ``need`` of it."""


@dataclass(frozen=True, eq=False)
class Whole(Parts):
    """A single part, in this process."""

    value: Any
    most_distinct = np.inf

    def map(self, function: Callable[..., Any], *arguments: Any, keep: bool = True) -> "Whole":
        return Whole(function(self.value, *arguments))

    def zip(self, other: Parts) -> "Whole":
        return Whole((self.value, other.only("")))

    def sum(
        self, function: Callable[..., Result], *arguments: Any, merge: Callable[..., Result] = add
    ) -> Result:
        return function(self.value, *arguments)

    def gather(self, function: Callable[..., Any], *arguments: Any) -> "Whole":
        return Whole(function([self.value], *arguments))

    def first(self) -> Any:
        return self.value

    @property
    def plain(self) -> Any:
        return self.value

    def only(self, need: str) -> Any:
        return self.value


def as_parts(value: Any) -> Parts:
    """The value, if it is in parts already, and else as the only one."""
    return value if isinstance(value, Parts) else Whole(value)


def size_of(value: Any) -> int:
    """The bytes of the arrays and frames within a value."""
    if isinstance(value, np.ndarray):
        return value.nbytes
    if isinstance(value, pd.DataFrame):
        return int(value.memory_usage().sum())
    if isinstance(value, list | tuple | dict):
        return sum(map(size_of, value.values() if isinstance(value, dict) else value))
    return size_of(vars(value)) if hasattr(value, "__dict__") and not callable(value) else 8


class _Held:
    """A value that Dask does not look into, and whose size it knows when it must spill."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __sizeof__(self) -> int:
        return size_of(self.value)


def _apply(call: _Held, part: _Held) -> _Held:
    function, arguments = call.value
    with one_thread():
        return _Held(None if part.value is None else function(part.value, *arguments))


def _listed(*parts: _Held) -> _Held:
    return _Held([part.value for part in parts if part.value is not None] or None)


def _merged(merge: Callable[..., Any], *parts: _Held) -> _Held:
    values = _listed(*parts).value
    return _Held(values and reduce(merge, values))


def _paired(one: _Held, other: _Held) -> _Held:
    return _Held(None if one.value is None or other.value is None else (one.value, other.value))


def _numbered(part: Any, number: int) -> _Held:
    return _Held((number, part))


@dataclass
class Traffic:
    """What the passes over some partitions have cost."""

    passes: int = 0
    sent: int = 0  # bytes of arguments, which go to each worker
    received: int = 0  # bytes of merged results; each partition gives about as many


class Partitions(Parts):
    """Dask's delayed values. It schedules the work, spills it to disk, and redoes what is lost."""

    most_distinct = 2**15

    def __init__(self, delayed: Sequence[Any], keeps: bool, traffic: Traffic) -> None:
        self._delayed, self._keeps, self.traffic = list(delayed), keeps, traffic

    @classmethod
    def of(cls, delayed: Sequence[Any], keeps: bool, traffic: Traffic) -> "Partitions":
        """Each delayed value after its number. If not ``keeps``, no result stays in memory."""
        from dask import delayed as later

        return cls([later(_numbered)(one, at) for at, one in enumerate(delayed)], keeps, traffic)

    def _with(self, delayed: Sequence[Any], keep: bool = False) -> "Partitions":
        from dask import persist

        return Partitions(
            persist(*delayed) if keep and self._keeps else delayed, self._keeps, self.traffic
        )

    def map(self, function: Callable[..., Any], *arguments: Any, keep: bool = True) -> "Partitions":
        from dask import delayed

        call, task = delayed(_Held((function, arguments))), delayed(_apply, name=None)
        self.traffic.sent += size_of(arguments)
        return self._with([task(call, part) for part in self._delayed], keep)

    def zip(self, other: Parts) -> "Partitions":
        from dask import delayed

        assert isinstance(other, Partitions)
        return self._with(list(map(delayed(_paired), self._delayed, other._delayed)))

    def sum(
        self, function: Callable[..., Result], *arguments: Any, merge: Callable[..., Result] = add
    ) -> Result:
        from dask import delayed

        results = self.map(function, *arguments, keep=False)._delayed
        while len(results) > 1:
            starts = range(0, len(results), _MERGED_AT_ONCE)
            results = [
                delayed(_merged)(merge, *results[at : at + _MERGED_AT_ONCE]) for at in starts
            ]
        done, description = self.traffic.passes, f"Passes over {len(self._delayed):,} partitions"
        (found,) = (one.compute().value for one in steps(iter(results), description, None, done))
        self.traffic.passes += 1
        self.traffic.received += size_of(found)
        return found

    def gather(self, function: Callable[..., Any], *arguments: Any) -> "Partitions":
        from dask import delayed

        together = Partitions([delayed(_listed)(*self._delayed)], True, self.traffic)
        return self._with(together.map(function, *arguments)._delayed * len(self._delayed))

    def first(self) -> Any:
        return self._delayed[0].compute().value

    def only(self, need: str) -> Any:
        raise InputError(
            f"{need} needs all the rows in one process, and those of a Dask frame stay where they "
            "are. If they fit in memory, fit `frame.compute()` instead."
        )
