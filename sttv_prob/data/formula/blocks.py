"""The columns that one factor gives, and the proof that each row gets them on its own."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.arrays import Floats, Ints
from sttv_prob.data import labels
from sttv_prob.data.formula.evaluation import Evaluator
from sttv_prob.data.formula.functions import Categories
from sttv_prob.data.formula.splines import FullBasis
from sttv_prob.data.formula.terms import Factor
from sttv_prob.data.offences import refuse_unusable_term, rows_of
from sttv_prob.errors import InputError
from sttv_prob.parallel import one_at_a_time

Table = Mapping[str, pd.Series]


@dataclass(frozen=True, eq=False)
class Numbers:
    """One or more columns of numbers. Reduced, a basis that spans the constant lacks its first."""

    by_name: dict[str, Floats]
    spans_constant: bool

    def names(self, reduced: bool) -> list[str]:
        """Of the columns."""
        return list(self.by_name)[reduced:]

    def columns(self, reduced: bool) -> Iterator[Floats]:
        """Each with a value for every row."""
        return iter(self.values()[reduced:])

    def values(self) -> list[Any]:
        """All that the columns depend on, by row."""
        return list(self.by_name.values())


@dataclass(frozen=True, eq=False)
class Levels:
    """A categorical. Its columns are contrasts if reduced, and else one for each level."""

    label: str
    codes: Ints
    levels: list[Any]
    contrasts: Any
    spans_constant: bool

    def names(self, reduced: bool) -> list[str]:
        """Of the columns."""
        template = self.contrasts.get_factor_format(self.levels, reduced)
        fields = self.contrasts.get_coding_column_names(self.levels, reduced)
        return [template.format(name=self.label, field=field) for field in fields]

    def columns(self, reduced: bool) -> Iterator[Floats]:
        """Each with a value for every row, made only when asked for."""
        with explained(self.label):
            matrix = self.contrasts.get_coding_matrix(self.levels, reduced, sparse=True)
            matrix = matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix)
            if len(matrix) != len(self.levels) or not np.isfinite(matrix).all():
                raise ValueError(f"the contrasts need a number for each of {self.levels}")
        return (column[self.codes] for column in matrix.T.astype(float))

    def values(self) -> list[Any]:
        """All that the columns depend on, by row."""
        return [self.codes]


Block = Numbers | Levels


@contextmanager
def explained(label: str) -> Iterator[None]:
    """A formula is code, and may fail in any way. Turn each into an error that names the factor."""
    try:
        with one_at_a_time(), np.errstate(all="ignore"):  # the values are checked afterwards
            yield
    except InputError:
        raise
    except Exception as error:
        cause = str(error).rstrip(".") or type(error).__name__
        raise InputError(
            f"Cannot evaluate {label!r} in the formula: {cause}. If a formula cannot express it, "
            "compute it as a column first."
        ) from error


def _by_row(values: Any, rows: int) -> Any:
    if np.shape(values) != (rows,):
        raise ValueError("it does not give one value for each row")
    if isinstance(values, pd.Series) and not values.index.equals(pd.RangeIndex(rows)):
        raise ValueError("it changes the order of the rows")
    return values


def _numbers(label: str, value: Any, index: pd.Index) -> Numbers:
    if isinstance(value, pd.DataFrame):
        value = dict(value.items())
    elif not isinstance(value, dict) and np.ndim(value) == 2:
        value = dict(enumerate(np.transpose(value)))
    named = {f"{label}[{k}]": v for k, v in value.items()} if isinstance(value, dict) else {}
    by_name = {}
    for name, column in (named or {label: value}).items():
        column = np.asarray(_by_row(column, len(index)))
        by_name[name] = column.astype(float, copy=False, casting="same_kind")
        refuse_unusable_term(name, by_name[name], index)
    return Numbers(by_name, isinstance(value, FullBasis))


def _levels(
    factor: Factor, given: Categories, table: Table, index: pd.Index, known: list[Any] | None
) -> Levels:
    values = _by_row(given.values, len(index))
    values = pd.Series(values, copy=False)
    codes, found = labels.distinct(values)
    unusable = np.array([isinstance(v, float) and np.isinf(v) for v in found] + [True])[codes]
    refuse_unusable_term(factor.label, np.where(unusable, np.nan, 0.0), index)
    levels = given.levels if known is None else known
    if levels is None:
        # C(stage) is labelled 2, not 2.0, however the column is stored.
        sources = [np.asarray(table[name]) for name in factor.columns]
        whole = all(v.dtype.kind != "f" or np.all(v == np.round(v)) for v in sources)
        whole &= all(isinstance(v, float) and v.is_integer() for v in found)
        levels = [int(v) for v in found] if whole else found
    if len(levels) < 2:
        subject = "Column" if factor.is_column else "Term"
        raise InputError(f"{subject} {factor.label!r} is constant: remove it from the formula.")
    position = labels.positions(found, levels)[codes]
    if np.any(position < 0):
        problem = "a level unseen in training" if known else "a value that is not in `levels`"
        rows = rows_of(values.set_axis(index), position < 0)
        raise InputError(f"Term {factor.label!r} has {problem} in {rows}. Use one of {levels}.")
    block = Levels(factor.label, position, levels, given.coding(), given.spans_constant)
    block.names(True)  # fails here, with its explanation, if the reference level is unknown
    return block


def evaluate(
    factor: Factor,
    table: Table,
    index: pd.Index,
    state: dict[str, Any],
    levels: list[Any] | None = None,
    learning: bool = False,
) -> Block:
    """A factor's block. ``index`` labels the rows in messages; ``levels`` are those of training."""
    if factor.onset is not None:  # its value while exposed
        return Numbers({factor.label: np.ones(len(index))}, False)
    with explained(factor.label):
        own = {name: table[name] for name in factor.columns}
        value = Evaluator(own, state, learning)(factor.tree)
        if isinstance(value, list):
            value = np.array(value)
        if getattr(getattr(value, "dtype", None), "kind", "") in ("O", "U", "T"):
            value = Categories(value)
        if isinstance(value, Categories):
            return _levels(factor, value, table, index, levels)
        return _numbers(factor.label, value, index)


def _telling_rows(block: Block, table: Table, rows: int) -> list[int]:
    """The rows that a rank, a lag or a running sum would most surely change: ends and extremes."""
    inputs = [c.array.codes if hasattr(c.array, "codes") else c.to_numpy() for c in table.values()]
    extremes = [
        int(end(v)) for v in [*inputs, *block.values()[:3]] for end in (np.argmin, np.argmax)
    ]
    return sorted({*extremes, *np.linspace(0, rows - 1, 5).astype(int).tolist()}, reverse=True)


def refuse_dependence(factor: Factor, block: Block, table: Table, state: dict[str, Any]) -> None:
    """Refuse a factor that gives a row another value alone, or among other rows."""
    own = {name: table[name] for name in factor.columns}
    levels = block.levels if isinstance(block, Levels) else None
    chosen = _telling_rows(block, own, len(block.values()[0]))
    slack = 1e-9 * np.array([[np.ptp(values)] for values in block.values()])
    for rows in [chosen, *([row] for row in chosen)]:
        part = {name: pd.Series(column.array[np.array(rows)]) for name, column in own.items()}
        expected = np.array([values[rows] for values in block.values()])
        try:
            found = np.array(
                evaluate(factor, part, pd.RangeIndex(len(rows)), state, levels).values()
            )
        except InputError:
            found = np.empty(0)
        if found.shape != expected.shape or not np.allclose(found, expected, 1e-12, slack):
            raise InputError(
                f"Term {factor.label!r} gives a row a value that depends on the other rows, so a "
                "new row could not be predicted. Compute it as a column first."
            )
