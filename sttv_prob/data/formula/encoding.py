"""What a formula learnt from the training table, as plain values."""

from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.arrays import Bools, Floats
from sttv_prob.data import columns, labels
from sttv_prob.data.formula import blocks, design, format_1
from sttv_prob.data.formula.terms import Factor, factors_of, formula_columns, parse
from sttv_prob.data.offences import refuse_unusable_term
from sttv_prob.data.table import absent
from sttv_prob.errors import InputError, unknown_name
from sttv_prob.limits import check_model_size


@dataclass(frozen=True, eq=False)
class Encoding:
    """How a table becomes covariates: levels, knots and summaries of columns."""

    formula: str
    terms: tuple[str, ...]  # one for each covariate column
    sources: tuple[str, ...]  # the formula's term behind each
    levels: dict[str, list[Any] | None]  # by column; None for numbers
    factor_levels: dict[str, list[Any]]  # by categorical factor of the formula
    transform_state: dict[str, Any]
    # Each field from here on came after format 1, whose files get its default.
    rules: int = 1  # the format whose reading of formulas and labels applies
    orders: dict[str, list[Any]] = field(default_factory=dict)  # of ordered columns, unused too
    spanning: tuple[str, ...] = ()  # the factors whose columns span the constant
    onsets: tuple[str | None, ...] = ()  # for each term, its column in since(); since format 3

    @classmethod
    def learn(cls, formula: str, frame: pd.DataFrame) -> "Encoding":
        """The encoding that the training table defines. It holds one factor's values at a time."""
        terms = parse(formula, frame)
        table, levels, orders = _training_columns(formula, frame)
        state: dict[str, Any] = {}
        names: dict[tuple[Factor, bool], list[str]] = {}
        factor_levels, spanning = {}, []
        for factor in factors_of(terms):
            own, index = table, frame.index
            if not (known := _known_rows(frame, factor.columns)).all():
                own = {name: _column(table[name].array[known]) for name in factor.columns}
                index = index[known]
            block = blocks.evaluate(factor, own, index, state, learning=True)
            if factor.columns and not factor.is_column:
                blocks.refuse_dependence(factor, block, own, state)
            if isinstance(block, blocks.Levels):
                factor_levels[factor.label] = block.levels
            spanning += [factor.label] * block.spans_constant
            names |= {(factor, reduced): block.names(reduced) for reduced in (False, True)}
        _refuse_repeats([factor.label for factor in factors_of(terms)])
        for term in terms:  # with the terms below it, it spans a column for each combination
            cells = prod(len(names[factor, False]) for factor in term.factors)
            context = f"Term {term.label!r} gives {cells - 1:,} columns. "
            check_model_size(cells - 1, 0, 1, len(frame), context)
        named: list[str] = []
        sources, onsets = [], []
        for term, pieces in zip(terms, design.lay_out(terms, spanning), strict=True):
            width = design.width(pieces, names)
            context = f"Term {term.label!r} gives {width:,} columns. "
            check_model_size(len(named) + width, 0, 1, len(frame), context * (width > 1))
            named += design.column_names(pieces, names)
            sources += [term.label] * width
            onsets += [term.onset] * width
        _refuse_repeats(named)
        return cls(
            formula, tuple(named), tuple(sources), levels, factor_levels, state, 2, orders,
            tuple(spanning), tuple(onsets),
        )  # fmt: skip

    def encode(self, frame: pd.DataFrame, chosen: Sequence[int] | None = None) -> Floats:
        """Covariates (terms, rows) of a table. This runs the formula.

        For the ``chosen`` covariates alone, the table needs only the columns that they read. A term
        in since() has its value while exposed, or zero where that is missing. No other may be.
        """
        chosen = range(len(self.terms)) if chosen is None else chosen
        if self.rules == 1:
            return format_1.encode(self, frame, chosen)
        if not self.onset_columns or _known_rows(frame, self._read_by(chosen)).all():
            return self._encode(frame, chosen)
        covariates = np.zeros((len(chosen), len(frame)))
        for own in self.variables.values():
            rows = [row for row, at in enumerate(chosen) if at in own]
            if rows and (known := _known_rows(frame, self._read_by(own))).any():
                found = self._encode(frame[known], [chosen[row] for row in rows])
                covariates[np.ix_(rows, known)] = found
        return covariates

    def _read_by(self, chosen: Sequence[int]) -> set[str]:
        reads = self.reads
        return {name for at in chosen for name in reads[at]}

    def _encode(self, frame: pd.DataFrame, chosen: Sequence[int]) -> Floats:
        terms, wanted = parse(self.formula, self.columns), {self.sources[at] for at in chosen}
        factors = factors_of(term for term in terms if term.label in wanted)
        read = dict.fromkeys(name for factor in factors for name in factor.columns)
        table = {name: _column(self._read(frame[name])) for name in read}
        state, levels = self.transform_state, self.factor_levels
        found = {
            f: blocks.evaluate(f, table, frame.index, state, levels.get(f.label)) for f in factors
        }
        covariates, variables = np.empty((len(chosen), len(frame))), self.variables
        for term, pieces in zip(terms, design.lay_out(terms, self.spanning), strict=True):
            if term.label not in wanted:
                continue
            with blocks.explained(term.label):
                values = design.columns(pieces, found)
                for at, column in zip(variables[term.label], values, strict=True):
                    column = column if term.scale == 1 else term.scale * column
                    refuse_unusable_term(self.terms[at], column, frame.index)
                    covariates[np.equal(chosen, at)] = column
        return covariates

    def _read(self, column: pd.Series) -> Any:
        levels = self.levels[column.name]
        if levels is None:
            return columns.numbers(column)
        return labels.recoded(column, levels, self.orders.get(column.name))

    @property
    def onset_columns(self) -> tuple[str, ...]:
        """The columns in since(), in the order of the rows of `Study.onset`."""
        return tuple(dict.fromkeys(name for name in self.onsets if name is not None))

    @property
    def clock(self) -> tuple[int, ...]:
        """`Study.clock`."""
        clocks = (None, *self.onset_columns)
        return tuple(map(clocks.index, self.onsets or [None] * len(self.terms)))

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column that the formula names: covariates, then onsets."""
        return tuple(dict.fromkeys([*self.levels, *self.onset_columns]))

    @property
    def variables(self) -> dict[str, list[int]]:
        """The covariate columns of each term of the formula, such as a categorical or a spline."""
        found: dict[str, list[int]] = {}
        for at, source in enumerate(self.sources):
            found.setdefault(source, []).append(at)
        return found

    @property
    def reads(self) -> tuple[tuple[str, ...], ...]:
        """For each covariate column, the user's columns that give its value. An onset does not."""
        if self.rules == 1:
            by_source = format_1.columns_by_term(self.formula, list(self.levels))
        else:
            by_source = {
                term.label: [name for factor in term.factors for name in factor.columns]
                for term in parse(self.formula, self.columns)
            }
        return tuple(tuple(dict.fromkeys(by_source[source])) for source in self.sources)

    def find(self, name: str) -> list[int]:
        """The covariate columns that a term's name, or its name in the formula, stands for."""
        for same in (str, format_1.plain):
            for known in (self.terms, self.sources):
                found = [at for at, label in enumerate(known) if same(label) == same(str(name))]
                if found:
                    return found
        with suppress(InputError):  # I(x^2) is labelled I(x ** 2)
            terms = parse(str(name), self.columns)
            if len(terms) == 1 and terms[0].label in self.sources:
                return self.variables[terms[0].label]
        raise unknown_name("term", name, dict.fromkeys(self.terms + self.sources))


def _training_columns(
    formula: str, frame: pd.DataFrame
) -> tuple[blocks.Table, dict[str, list[Any] | None], dict[str, list[Any]]]:
    """The columns that a formula reads, their levels, and the orders of the ordered ones."""
    levels: dict[str, list[Any] | None] = {}
    table, orders = {}, {}
    for name, declared in formula_columns(formula, frame).items():
        column, known = frame[name], _known_rows(frame, [name])
        if not known.any():
            raise InputError(f"Column {name!r} has no values. Remove it from the formula.")
        if not known.all():  # any value will do in rows that `learn` leaves out
            column = column.iloc[np.where(known, np.arange(len(known)), known.argmax())]
        values, levels[name] = columns.covariate(column, declared), None
        if isinstance(values, pd.Categorical):
            levels[name] = occurring = labels.distinct(values)[1]
            if values.ordered:
                orders[name] = values.categories.tolist()
            values = labels.recoded(column, occurring, orders.get(name))
        table[name] = _column(values)
    return table, levels, orders


def _known_rows(frame: pd.DataFrame, names: Iterable[str]) -> Bools:
    """Rows with all these columns. One that modifies an exposure is missing for the unexposed."""
    known = np.ones(len(frame), dtype=bool)
    for name in names:
        known &= ~absent(frame[name])
    return known


def _column(values: Any) -> pd.Series:
    """A column that the formula's code cannot write to, for it may be the caller's own memory."""
    if isinstance(values, np.ndarray):
        values = values.view()
        values.flags.writeable = False
    return pd.Series(values, copy=False)


def _refuse_repeats(names: Sequence[str]) -> None:
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(
                f"Two terms would both be called {name!r}. Rename a column or a level."
            )
