"""Formulas of fits saved in format 1, which formulaic alone evaluates, as it did then.

There ``^`` is exclusive or, labels keep their spaces, and ``age.mean()`` is that of the new rows.
"""

import ast
import copy
import keyword
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.parser.types import Factor
from formulaic.transforms import TRANSFORMS
from formulaic.utils.layered_mapping import LayeredMapping
from formulaic.utils.stateful_transforms import stateful_eval

from sttv_prob.arrays import Floats
from sttv_prob.data import columns, labels
from sttv_prob.data.formula.blocks import explained
from sttv_prob.data.offences import refuse_unusable_term
from sttv_prob.errors import InputError
from sttv_prob.parallel import one_at_a_time

# formulaic drops the backticks of a Python keyword inside a call, as in log(`lambda`). There
# the column goes by the alias lambda_.
_ALIASES = {f"{word}_": word for word in keyword.kwlist}
_KEYWORD_IN_CALL = re.compile(rf"((?:\w\(|\{{)[^(){{}}]*?)`({'|'.join(keyword.kwlist)})`")


def _parse(formula: str) -> Any:
    return Formula(_KEYWORD_IN_CALL.sub(r"\1\2_", formula))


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


def plain(name: str) -> str:
    """A term's name without what spellings differ in: spaces, quotes and aliases."""
    name = re.sub(r"\w+", lambda word: _ALIASES.get(word[0], word[0]), name)
    return re.sub(r"[\s`]", "", name).replace('"', "'")


def columns_by_term(formula: str, known: list[str]) -> dict[str, list[str]]:
    """The columns that each term reads."""
    with one_at_a_time():
        return {
            str(term): [name for factor in term.factors for name in _variables(factor, known)]
            for term in _parse(formula)
        }


def _table(encoding: Any, frame: pd.DataFrame, factors: Sequence[Any]) -> pd.DataFrame:
    """The columns as training saw them. One that is left out gets a value that passes."""
    table: dict[str, Any] = {}
    for name, levels in encoding.levels.items():
        declared = [
            encoding.factor_levels[factor.expr][0]
            for factor in factors
            if factor.expr.startswith("C(") and name in _variables(factor, list(encoding.levels))
        ]
        filler = [*(levels or []), *declared, np.nan][0]
        column = frame[name] if name in frame else pd.Series(filler, frame.index, name=name)
        if levels is not None:
            table[name] = labels.recoded(column, levels)
            continue
        values = columns.numbers(column) if name in frame else column.to_numpy()
        whole = declared and np.all(values == np.round(values))
        table[name] = values.astype(np.int64) if whole else values
    return pd.DataFrame(table)


def encode(encoding: Any, frame: pd.DataFrame, chosen: Sequence[int]) -> Floats:
    """`Encoding.encode`."""
    with explained(encoding.formula):
        spec = ModelSpec(
            formula=_parse(encoding.formula),
            output="numpy",
            na_action="ignore",
            transform_state=copy.deepcopy(encoding.transform_state),
            encoder_state={
                factor: (Factor.Kind.CATEGORICAL, {"categories": levels})
                for factor, levels in encoding.factor_levels.items()
            },
        )
        factors = [factor for term in spec.formula for factor in term.factors]
        table = _table(encoding, frame, factors)
        context = {alias: table[word] for alias, word in _ALIASES.items() if word in table}
        context["abs"] = np.abs
        scope = LayeredMapping(
            LayeredMapping(dict(table.items()), name="data"), context, TRANSFORMS
        )
        for factor, levels in encoding.factor_levels.items():
            if factor not in table:  # formulaic would encode an unseen level as the reference
                value = stateful_eval(factor, scope, None, spec.transform_state, spec)
                values = np.asarray(getattr(value, "__wrapped__", value))
                labels.recoded(pd.Series(values, frame.index, name=factor), levels)
        matrix = spec.get_model_matrix(table, context=context)
    names = matrix.model_spec.column_names
    if tuple(name for name in names if name != "Intercept") != encoding.terms:
        raise InputError(f"The new data give the terms {names}, not {encoding.terms}.")
    covariates = np.asarray(matrix, dtype=float).T[[names.index(encoding.terms[k]) for k in chosen]]
    for at, values in zip(chosen, covariates, strict=True):
        refuse_unusable_term(encoding.terms[at], values, frame.index)
    return covariates
