"""What a formula may call: formulaic's transforms, NumPy, and the commonest of R's functions."""

import builtins
from dataclasses import dataclass, replace
from functools import reduce
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

from sttv_prob.arrays import Bools
from sttv_prob.data.formula import splines
from sttv_prob.errors import InputError, unknown_name


@dataclass(frozen=True, eq=False)
class Categories:
    """Values declared categorical."""

    values: Any
    contrasts: Any = None
    levels: list[Any] | None = None
    spans_constant: bool = True

    def coding(self) -> Contrasts:
        """The contrasts, however they were spelt."""
        given = TreatmentContrasts if self.contrasts is None else self.contrasts
        given = given() if isinstance(given, type) else given
        if isinstance(given, str) or np.isscalar(given) or isinstance(given, pd.Series):
            raise ValueError("to choose the reference level, write C(x, contr.treatment('level'))")
        return given if isinstance(given, Contrasts) else CustomContrasts(given)


def _categorical(
    data: Any, contrasts: Any = None, *, levels: Any = None, spans_intercept: bool = True
) -> Categories:
    if isinstance(data, Categories):
        data, levels = data.values, data.levels if levels is None else levels
    listed = None if levels is None else [getattr(v, "item", lambda v=v: v)() for v in levels]
    return Categories(data, contrasts, listed, spans_intercept)


def _relevel(x: Any, ref: Any) -> Categories:
    return replace(_categorical(x), contrasts=TreatmentContrasts(base=ref))


def _hashed(data: Any, levels: int, contrasts: Any = None, spans_intercept: bool = False) -> Any:
    values = np.asarray(TRANSFORMS["hashed"](data, levels))
    return Categories(values, contrasts, list(range(levels)), spans_intercept)


def _cut(
    x: Any, breaks: Any, labels: Any = None, right: bool = True, include_lowest: bool = False
) -> pd.Categorical:
    if np.ndim(breaks) != 1 or np.any(np.diff(breaks) <= 0):
        raise ValueError("give the breaks in increasing order, as in cut(age, [0, 50, 70, Inf])")
    if labels is None:
        labels = [f"({a:g},{b:g}]" if right else f"[{a:g},{b:g})" for a, b in pairwise(breaks)]
    if len(labels) != len(breaks) - 1:
        raise ValueError("there must be one label fewer than breaks")
    codes = np.searchsorted(breaks, np.asarray(x, dtype=float), "left" if right else "right") - 1
    if include_lowest:
        codes[np.equal(x, breaks[0 if right else -1])] = 0 if right else len(labels) - 1
    return pd.Categorical.from_codes(np.where(codes < len(labels), codes, -1), list(labels), True)


def truth(values: Any) -> Bools:
    """True and false, from a column that holds them or 1 and 0."""
    values = np.asarray(values)
    if values.dtype != bool and not np.all((values == 0) | (values == 1)):
        raise ValueError("&, | and ~ need true and false, or 1 and 0. Compare first, as in x > 0")
    return values == 1


def _log(x: Any, base: float | None = None) -> Any:
    return np.log(x) if base is None else np.log(x) / np.log(base)


_FORMULAIC = "np contr I center scale standardize Treatment Poly Sum Helmert Diff"
_NUMPY = "abs sqrt exp exp2 expm1 log2 log10 log1p sin cos tan tanh floor sign round mean median"
_PYTHON = "all any bool dict float int len list map max min pow range set sorted str sum tuple zip"
MODULES = ("np", "contr")
FUNCTIONS: dict[str, Any] = {
    "C": _categorical,
    "factor": lambda x, levels=None: _categorical(x, levels=levels),
    "log": _log,
    "ns": splines.ns,
    "bs": splines.bs,
    "poly": splines.poly,
    **{name: splines.cubic(name) for name in ("cr", "cs", "cc")},
    "cut": _cut,
    "hashed": _hashed,
    "relevel": _relevel,
    "ifelse": lambda test, yes, no: np.where(truth(test), yes, no),
    **{name: TRANSFORMS[name] for name in _FORMULAIC.split()},
    **{name: getattr(np, name) for name in _NUMPY.split()},
    **{name: getattr(builtins, name) for name in _PYTHON.split()},
    "as.factor": None,  # read as factor
    "c": lambda *values: np.hstack(values),
    "ceiling": np.ceil,
    "exp10": lambda x: 10.0**x,
    "pmax": lambda *values: reduce(np.maximum, values),
    "pmin": lambda *values: reduce(np.minimum, values),
    "quantile": lambda x, probs: np.quantile(x, probs),
    "sd": lambda x: np.std(np.asarray(x), ddof=1),
    "TRUE": True,
    "FALSE": False,
    "Inf": np.inf,
}

_INSTEAD = {
    "since": "it cannot stand inside another function. Write since(onset), or since(onset) * x",
    "strata": 'pass the column as a keyword: strata="site"',
    "cluster": 'pass the column as a keyword: cluster="family"',
    "frailty": 'there are no random effects, but cluster="family" gives a robust variance',
    "tt": "every effect already varies with time, unless it is in `constant=`. Write x, not tt(x)",
    "offset": "no coefficient can be fixed. Add the column as a term, and name it in `constant=`",
    "pd.cut": "write cut(x, [0, 50, 70, Inf])",
    "pd.qcut": "write cut(x, [-Inf, quantile(x, 0.25), quantile(x, 0.75), Inf])",
    "as.numeric": "convert the column first",
    "Surv": "name the outcome with `time=` and `event=`, and a start with `entry=`",
    **dict.fromkeys(("pspline", "rcs", "s"), "for a smooth covariate, write ns(x, df=3)"),
    **dict.fromkeys(
        ("rank", "lag", "cumsum"), "it depends on the other rows. Compute it as a column first"
    ),
}


def unknown_function(name: str) -> InputError:
    """The error for a function that a formula cannot call, with what to write instead."""
    if name in _INSTEAD:
        where = " there" * (name == "since")
        return InputError(f"A formula cannot use {name}(){where}: {_INSTEAD[name]}.")
    error = unknown_name("function", name, [*FUNCTIONS, "since"])
    return InputError(f"{error} NumPy is `np`. Compute anything else as a column first.")
