"""Evaluate a factor's tree on a table.

Logic and arithmetic follow R: true is 1 in a sum, and 1 is true in a condition. A part that sums up
a column, such as ``age.mean()``, is worked out once, on the training table.
"""

import ast
import operator
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.data.formula.functions import FUNCTIONS, MODULES, truth
from sttv_prob.data.formula.syntax import quoted_column, spelling

_ARITHMETIC: dict[type, Any] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul,
    ast.Div: operator.truediv, ast.FloorDiv: operator.floordiv, ast.Mod: operator.mod,
    ast.Pow: operator.pow, ast.USub: operator.neg, ast.UAdd: operator.pos,
}  # fmt: skip
_LOGIC = {ast.BitAnd: np.logical_and, ast.BitOr: np.logical_or, ast.Invert: np.logical_not}
_COMPARISONS = {
    ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.Lt: operator.lt, ast.LtE: operator.le,
    ast.Gt: operator.gt, ast.GtE: operator.ge,
}  # fmt: skip
_SUMMARY = "summary"


def _kind(value: Any) -> str:
    return getattr(getattr(value, "dtype", None), "kind", "")


def _is_categorical(value: Any) -> bool:
    return isinstance(getattr(value, "dtype", None), pd.CategoricalDtype)


def _compare(sign: ast.cmpop, left: Any, right: Any) -> Any:
    if isinstance(sign, ast.In | ast.NotIn):
        found = pd.Series(left).isin(np.atleast_1d(right).tolist())
        return ~found if isinstance(sign, ast.NotIn) else found
    sides = [left, right]
    if any(map(_is_categorical, sides)):
        sides = [side.strip() if isinstance(side, str) else side for side in sides]
        if isinstance(sign, ast.Eq | ast.NotEq):
            sides = [np.asarray(side, dtype=object) for side in sides]
        elif not all(side.dtype.ordered for side in sides if _is_categorical(side)):
            raise ValueError("labels have no order. Use pd.Categorical(x, levels, ordered=True)")
        elif np.isscalar(level := sides[_is_categorical(left)]):
            levels = sides[not _is_categorical(left)].dtype.categories.tolist()
            if level not in levels:
                raise ValueError(f"{level!r} is not one of the levels {levels}")
    return _COMPARISONS[type(sign)](*sides)


class Evaluator:
    """Evaluates trees on one table. It fills ``state`` if ``learning``, and else reads it."""

    def __init__(self, table: Mapping[str, pd.Series], state: dict[str, Any], learning: bool):
        self._columns = {spelling(name): column for name, column in table.items()}
        self._rows = len(next(iter(table.values())))
        self._state, self._learning = state, learning

    def __call__(self, node: ast.expr) -> Any:
        if isinstance(node, ast.Name):
            return self._columns[node.id] if node.id in self._columns else FUNCTIONS[node.id]
        if (quoted := quoted_column(node)) is not None:
            return self._columns[spelling(quoted)]
        key = ast.unparse(node)
        if not self._learning:
            kept = self._state.get(key, {})
            if _SUMMARY not in kept:
                return self._evaluate(node, key)
            return np.array(kept[_SUMMARY]) if np.ndim(kept[_SUMMARY]) else kept[_SUMMARY]
        earlier = set(self._state)
        value = self._evaluate(node, key)
        if self._is_summary(node, value):
            for inner in set(self._state) - earlier:
                del self._state[inner]
            self._state[key] = {_SUMMARY: np.asarray(value).tolist()}
        return value

    def _is_summary(self, node: ast.expr, value: Any) -> bool:
        """Whether a value comes from columns, and is plain data but not one for each row."""
        if isinstance(value, list | tuple):
            plain = all(map(np.isscalar, value)) and len(value) != self._rows
        elif isinstance(value, np.ndarray | pd.Series):
            plain = value.shape[:1] != (self._rows,)
        else:
            plain = np.isscalar(value)
        return plain and any(
            getattr(part, "id", None) in self._columns or quoted_column(part) is not None
            for part in ast.walk(node)
        )

    def _as_column(self, value: Any) -> Any:
        """A value for each row as a Series, so that a column's methods work on it."""
        by_row = isinstance(value, np.ndarray) and value.shape == (self._rows,)
        return pd.Series(value) if by_row else value

    def _operate(self, sign: ast.AST, *operands: ast.expr) -> Any:
        values = [self(operand) for operand in operands]
        if type(sign) in _LOGIC:
            return self._as_column(_LOGIC[type(sign)](*map(truth, values)))
        return _ARITHMETIC[type(sign)](*(v * 1 if _kind(v) == "b" else v for v in values))

    def _call(self, node: ast.Call, key: str) -> Any:
        function = FUNCTIONS[node.func.id] if isinstance(node.func, ast.Name) else self(node.func)
        arguments = [self(argument) for argument in node.args]
        options = {str(option.arg): self(option.value) for option in node.keywords}
        if getattr(function, "__is_stateful_transform__", False):
            if self._learning:
                self._state[key] = {}
            options["_state"] = self._state[key]
        return function(*arguments, **options)

    def _evaluate(self, node: ast.expr, key: str) -> Any:
        match node:
            case ast.Constant(value):
                return value
            case ast.Call():
                return self._call(node, key)
            case ast.Attribute(ast.Name(module), name) if module in MODULES:
                return getattr(FUNCTIONS[module], name)
            case ast.Attribute(owner, name):
                return getattr(self(owner), name)
            case ast.BinOp(left, sign, right) if type(sign) in _ARITHMETIC | _LOGIC:
                return self._operate(sign, left, right)
            case ast.UnaryOp(sign, operand):
                return self._operate(sign, operand)
            case ast.Compare(first, signs, others):
                sides = [self(side) for side in (first, *others)]
                results = map(_compare, signs, sides, sides[1:])
                return self._as_column(reduce(operator.and_, results))
            case ast.IfExp(test, yes, no):
                return FUNCTIONS["ifelse"](self(test), self(yes), self(no))
            case ast.List(items):
                return [self(item) for item in items]
            case ast.Tuple(items):
                return tuple(self(item) for item in items)
            case ast.Subscript(owner, index) if not isinstance(index, ast.Slice | ast.Tuple):
                whole, chosen = self(owner), self(index)
                is_mask = isinstance(whole, pd.Series) and isinstance(chosen, pd.Series)
                return whole[truth(chosen) if is_mask else chosen]
        return eval(compile(ast.Expression(node), "<formula>", "eval"), FUNCTIONS | self._columns)
