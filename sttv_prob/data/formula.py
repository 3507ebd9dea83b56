"""Formulas through formulaic, with what they learn from the data kept as plain values."""

import ast
import copy
import keyword
import re
import warnings
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec, SimpleFormula
from formulaic.errors import DataMismatchWarning, FormulaicError
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS

from sttv_prob.arrays import Floats
from sttv_prob.data import columns
from sttv_prob.errors import InputError, unknown_name
from sttv_prob.limits import check_model_size

# formulaic drops the backticks of a Python keyword inside a call, as in log(`lambda`). There
# the column goes by the alias lambda_.
_ALIASES = {f"{word}_": word for word in keyword.kwlist}
_KEYWORD_IN_CALL = re.compile(rf"((?:\w\(|\{{)[^(){{}}]*?)`({'|'.join(keyword.kwlist)})`")


def _parse(formula: str) -> Any:
    if not isinstance(formula, str):
        raise InputError(f'`formula` must be text such as "age + log(bili)", not {formula!r}.')
    try:
        parsed = Formula(_KEYWORD_IN_CALL.sub(r"\1\2_", formula))
    except (FormulaicError, SyntaxError) as error:
        raise InputError(
            f"Cannot read the formula {formula!r}: {str(error).splitlines()[0]} "
            "Put backticks around column names with spaces or signs."
        ) from error
    if not isinstance(parsed, SimpleFormula):
        raise InputError(
            f"The formula {formula!r} must list covariates only, with no left-hand side. "
            "Name the outcome with `time=` and `event=`."
        )
    return parsed


def _variables(factor: Any, known: list[Any]) -> list[str]:
    """The columns that a factor reads. formulaic's own list misses those in bs() and the like."""
    if factor.eval_method is not Factor.EvalMethod.PYTHON:
        return [factor.expr] if factor.eval_method is Factor.EvalMethod.LOOKUP else []
    nodes = list(ast.walk(ast.parse(re.sub(r"`([^`]*)`", lambda m: f"Q({m[1]!r})", factor.expr))))
    calls = [node for node in nodes if isinstance(node, ast.Call)]
    names = [
        str(call.args[0].value)
        for call in calls
        if ast.unparse(call.func) == "Q" and call.args and isinstance(call.args[0], ast.Constant)
    ]
    called = {call.func for call in calls}
    read = [node.id for node in nodes if isinstance(node, ast.Name) and node not in called]
    read = [name if name in known else _ALIASES.get(name, name) for name in read]
    return names + [name for name in read if name in known or name not in TRANSFORMS]


def formula_columns(formula: str, known: list[Any]) -> dict[str, bool]:
    """The columns that a formula reads, and whether each is declared categorical by C()."""
    used: dict[str, bool] = {}
    for term in _parse(formula):
        for factor in term.factors:
            for name in _variables(factor, known):
                used[name] = used.get(name, False) or factor.expr.startswith("C(")
    if not used:
        raise InputError(f"The formula {formula!r} names no covariate.")
    return used


def _factor_levels(spec: Any) -> dict[str, list[Any]]:
    return {
        factor: pd.Index(state["categories"]).tolist()
        for factor, (_, state) in spec.encoder_state.items()
        if "categories" in state
    }


def _materialise(spec: Any, table: pd.DataFrame) -> tuple[Floats, Any]:
    plain = table.reset_index(drop=True)
    aliases = {alias: plain[word] for alias, word in _ALIASES.items() if word in plain}
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the values are checked afterwards
            # Left alone, formulaic encodes an unseen level as the reference level.
            warnings.simplefilter("error", DataMismatchWarning)
            matrix = spec.get_model_matrix(plain, context={"abs": np.abs} | aliases)
        values = np.asarray(matrix, dtype=float)
    except DataMismatchWarning as error:
        found = re.search(r"\{.*\}", str(error))
        raise InputError(
            f"The data hold a level unseen in training: {found[0] if found else error}. "
            f"The known levels are {_factor_levels(spec)}."
        ) from None
    except (FormulaicError, TypeError, ValueError) as error:
        raise InputError(
            f"Cannot evaluate the formula: {error} It may use the columns, formulaic's transforms "
            "and `np`; compute anything else as a column first."
        ) from error
    spec = matrix.model_spec
    keep = [
        index for term, indices in spec.term_indices.items() if term.degree for index in indices
    ]
    for index in keep:
        if not np.isfinite(values[:, index]).all():
            column = pd.Series(values[:, index], table.index)
            raise InputError(
                f"Term {spec.column_names[index]!r} is missing or infinite in "
                f"{columns.rows_of(column, ~np.isfinite(column))}. Check its transform: log "
                "needs positive values, for example."
            )
    return np.ascontiguousarray(values.T[keep]), spec


def _plain(name: str) -> str:
    name = re.sub(r"\w+", lambda word: _ALIASES.get(word[0], word[0]), name)
    return re.sub(r"[\s`]", "", name).replace('"', "'")


@dataclass(frozen=True, eq=False)
class Encoding:
    """How a table becomes covariates. It holds levels and summaries, and no row of the data."""

    formula: str
    terms: tuple[str, ...]  # one for each covariate column
    sources: tuple[str, ...]  # the formula's term behind each
    levels: dict[str, list[Any] | None]  # by column; None for numbers
    factor_levels: dict[str, list[Any]]  # by categorical factor of the formula
    transform_state: dict[str, Any]

    @classmethod
    def learn(cls, formula: str, frame: pd.DataFrame) -> tuple["Encoding", Floats]:
        """The encoding that the training table defines, and its covariates (terms, rows)."""
        used = formula_columns(formula, list(frame))
        values = {name: columns.covariate(frame[name], used[name]) for name in used}
        levels = {
            name: column.categories.tolist() if isinstance(column, pd.Categorical) else None
            for name, column in values.items()
        }
        counts = {name: len(pd.unique(values[name])) for name in used if levels[name] or used[name]}
        for name, count in counts.items():
            if count == 1:
                raise InputError(f"Column {name!r} is constant: remove it from the formula.")
        parsed = _parse(formula)
        for term in parsed:
            factors = [f for f in term.factors if f.expr in used or f.expr.startswith("C(")]
            names = [name for factor in factors for name in _variables(factor, list(used))]
            width = prod(counts.get(name, 2) - 1 for name in names)
            check_model_size(
                width, 0, 1, len(frame), f"Term {str(term)!r} gives {width:,} columns. "
            )
        spec = ModelSpec(formula=parsed, output="numpy", na_action="ignore")
        covariates, spec = _materialise(spec, pd.DataFrame(values, frame.index))
        labelled = [
            (spec.column_names[index], str(term))
            for term, indices in spec.term_indices.items()
            if term.degree
            for index in indices
        ]
        terms, sources = zip(*labelled, strict=True)
        return cls(
            formula, terms, sources, levels, _factor_levels(spec), spec.transform_state
        ), covariates

    def encode(self, frame: pd.DataFrame) -> Floats:
        """Covariates (terms, rows) of a new table without missing values. This runs the formula."""
        values: dict[str, Any] = {}
        declared = formula_columns(self.formula, list(self.levels))
        for name, levels in self.levels.items():
            column = frame[name]
            if levels is not None:
                text = all(isinstance(level, str) for level in levels)
                given = column.astype(str) if text else column.astype(object)
                unseen = ~given.isin(levels)
                columns.refuse(
                    column, unseen, "a level unseen in training", f"Use one of {levels}."
                )
                values[name] = pd.Categorical(given.to_numpy(dtype=object), levels)
                continue
            if isinstance(column.dtype, pd.CategoricalDtype):
                column = column.astype(object)
            values[name] = columns.covariate(column, declared[name])
            if isinstance(values[name], pd.Categorical):
                raise InputError(f"Column {name!r} held numbers in training, but holds text here.")
        spec = ModelSpec(
            formula=_parse(self.formula),
            output="numpy",
            na_action="ignore",
            transform_state=copy.deepcopy(self.transform_state),
            encoder_state={
                factor: (Factor.Kind.CATEGORICAL, {"categories": levels})
                for factor, levels in self.factor_levels.items()
            },
        )
        covariates, spec = _materialise(spec, pd.DataFrame(values, frame.index))
        if tuple(name for name in spec.column_names if name != "Intercept") != self.terms:
            raise InputError(f"The new data give the terms {spec.column_names}, not {self.terms}.")
        return covariates

    @property
    def variables(self) -> dict[str, list[int]]:
        """The covariate columns of each term of the formula, such as a categorical or a spline."""
        found: dict[str, list[int]] = {}
        for at, source in enumerate(self.sources):
            found.setdefault(source, []).append(at)
        return found

    @property
    def reads(self) -> tuple[tuple[str, ...], ...]:
        """For each covariate column, the columns of the user's table that it is made from."""
        known = list(self.levels)
        by_source = {
            str(term): [name for factor in term.factors for name in _variables(factor, known)]
            for term in _parse(self.formula)
        }
        return tuple(tuple(dict.fromkeys(by_source[source])) for source in self.sources)

    def find(self, name: str) -> list[int]:
        """The covariate columns that a term's name, or its name in the formula, stands for."""
        for same in (str, _plain):
            for labels in (self.terms, self.sources):
                found = [at for at, label in enumerate(labels) if same(label) == same(str(name))]
                if found:
                    return found
        raise unknown_name("term", name, dict.fromkeys(self.terms + self.sources))
