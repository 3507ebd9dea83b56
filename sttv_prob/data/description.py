"""What the columns mean: their labels, the labels of their codes, and the unit of time.

`read_table` leaves a file's in ``frame.attrs``, and `fit` takes them from there or from its caller.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.data import labels, table
from sttv_prob.errors import InputError, unknown_name

_SPELLINGS = {
    "minutes": ("minute", "mins"),
    "hours": ("hour", "hrs", "hr", "h"),
    "days": ("day", "d"),
    "weeks": ("week", "wks", "wk"),
    "months": ("month", "mos", "mths", "mo"),
    "years": ("year", "yrs", "yr", "y"),
}
_UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in (unit, *words)}


def unit_named(word: str) -> str | None:
    """The unit of time that a word such as "d" or "Years" stands for."""
    return _UNITS.get(word.strip(" .()[]").casefold().removeprefix("in "))


def unit_in(text: str) -> str | None:
    """The unit that a name or label states: "time (d)" or "os_months", not "dead at 5 years"."""
    if units := set(filter(None, map(unit_named, re.findall(r"[(\[](.*?)[)\]]", text)))):
        return units.pop() if len(units) == 1 else None
    words = re.findall(r"[a-z]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).casefold())
    counted = ("one", "two", "three", "five", "ten", "six", "twelve", "thirty", "ninety")
    units = {
        _UNITS[word]
        for before, word in zip(["", *words], words, strict=False)
        if word in _UNITS and word.endswith("s") and not (before.isdigit() or before in counted)
    }
    return units.pop() if len(units) == 1 else None


def value_range(column: pd.Series) -> list[float] | None:
    """The least and greatest of a column's numbers, and the least size that is not zero."""
    if column.dtype.kind not in "iuf":
        return None
    values = column.to_numpy(dtype=float, na_value=np.nan)
    values = values[np.isfinite(values)]
    if not values.any():
        return None
    return [float(values.min()), float(values.max()), float(np.abs(values[values != 0]).min())]


def _is_changed(column: pd.Series, before: list[float] | None) -> bool:
    """Whether it was rescaled or recoded since it was described, which pandas' attrs outlive."""
    now = value_range(column) if before else None
    if before is None or now is None:
        return False
    slack = 1e-6 * np.abs(before)
    return bool(np.any((np.subtract(now, before) * [-1, 1, -1]) > slack))


@dataclass(frozen=True)
class Description:
    """Each by column. They become the `attrs` of a frame under the names of these fields."""

    labels: dict[str, str] = field(default_factory=dict)
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)  # by code, as text
    units: dict[str, str] = field(default_factory=dict)

    def attach(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The frame, with the description of its columns."""
        described: dict[str, Any] = {}
        for key, by_column in vars(self).items():
            if own := {name: value for name, value in by_column.items() if name in frame}:
                frame.attrs[key] = own
                described |= own
        if described:
            frame.attrs["ranges"] = {name: value_range(frame[name]) for name in described}
        return frame

    @classmethod
    def of(cls, data: Any, frame: pd.DataFrame) -> "Description":
        """What the `attrs` of ``data`` still say of its columns that are in ``frame``."""
        attrs = data.attrs if isinstance(data, pd.DataFrame) else {}
        found: dict[str, Any] = {
            key: attrs[key] if isinstance(attrs.get(key), Mapping) else {}
            for key in ("labels", "value_labels", "units", "ranges")
        }
        ranges = found["ranges"]
        names = [name for name in frame if not _is_changed(frame[name], ranges.get(name))]
        texts, codes, units = (
            {name: found[key][name] for name in names if isinstance(found[key].get(name), kind)}
            for key, kind in (("labels", str), ("value_labels", Mapping), ("units", str))
        )
        by_text = {
            name: {labels.text_of(code): str(text) for code, text in own.items()}
            for name, own in codes.items()
        }
        return cls(texts, by_text, units)

    def with_labels(self, given: Any, data: Any) -> "Description":
        """With the option `labels`, which overrides the table's own."""
        if given is None:
            return self
        if not isinstance(given, Mapping) or not all(isinstance(v, str) for v in given.values()):
            raise InputError(
                f'`labels` must give a text for each column, as in {{"bili": "Bilirubin"}}, not '
                f"{given!r}."
            )
        known = table.column_names(data)
        for name in given:
            if str(name) not in known:
                raise unknown_name("column", name, known)
        merged = self.labels | {str(name): text.strip() for name, text in given.items()}
        return Description({n: t for n, t in merged.items() if t}, self.value_labels, self.units)

    def time_unit(self, given: Any, time: str, in_days: bool) -> str | None:
        """The option `time_unit`, or else the unit that the column of times states."""
        if given is None:
            stated = self.units.get(time) or unit_in(self.labels.get(time, "")) or unit_in(time)
            return "days" if in_days else stated
        if not isinstance(given, str) or not given.strip():
            raise InputError(f'`time_unit` must be a word such as "days", not {given!r}.')
        unit = unit_named(given) or given.strip()
        if in_days and unit != "days":
            raise InputError(
                f"Column {time!r} holds timedeltas, which are read as days. `time_unit` only names "
                f"the unit: for {unit}, divide the column by a pd.Timedelta of that length."
            )
        return unit
