"""Rubin's rules over one table of results from each imputed data set."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from sttv_prob.answers.rubin import pool_tests, rubin
from sttv_prob.arrays import Floats
from sttv_prob.errors import InputError, SttvWarning, warn

# The columns that say what a row is about.
_LABELS = (
    "term", "cause", "row", "level", "reference", "measure", "probability", "time", "start", "end",
    "varying",
)  # fmt: skip
_WHAT_TO_POOL = (
    "Pool `contrast`, `periods`, `survival`, `incidence`, the frames of `marginal`, `tests`, "
    '`effects(curves="smooth")` or the constant terms of `summary`. For the timing, pool the fits.'
)


class _Scale(NamedTuple):
    """One on which an interval is symmetric."""

    to: Callable[[Floats], Floats]
    back: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]  # of `to`, unsigned; or 1 if `se` is on this scale already


_PLAIN = _Scale(np.asarray, np.asarray, np.ones_like)
_HAZARD_RATIO = _Scale(np.log, np.exp, np.ones_like)
_EFFICACY = _Scale(lambda x: np.log1p(-x), lambda y: -np.expm1(y), np.ones_like)
_RATIO = _Scale(np.log, np.exp, np.reciprocal)


def _log_log(offset: Floats, whole: Floats) -> _Scale:
    """For a value that is ``offset + whole × exp(-H)``: log H."""
    return _Scale(
        lambda x: np.log(-np.log((x - offset) / whole)),
        lambda y: offset + whole * np.exp(-np.exp(y)),
        lambda x: 1 / np.abs((x - offset) * np.log((x - offset) / whole)),
    )


def _thresholded(what: str) -> InputError:
    return InputError(
        f"{what} thresholded, and Rubin's rules do not hold for estimates that can be exactly "
        f"zero. {_WHAT_TO_POOL}"
    )


def _check_alike(tables: Sequence[pd.DataFrame]) -> None:
    first = tables[0]
    for number, table in enumerate(tables[1:], start=2):
        differs = None
        if list(table) != list(first):
            differs = "has other columns"
        elif len(table) != len(first) or not table.index.equals(first.index):
            differs = "has other rows"
        elif keys := [k for k in first.attrs if k != "df" and table.attrs.get(k) != first.attrs[k]]:
            differs = f"has another {keys[0]!r}"
        for name in (name for name in _LABELS if name in first and not differs):
            if not table[name].equals(first[name]):
                differs = f"differs in {name!r}"
                break
        if differs:
            raise InputError(
                f"The tables do not match: number {number} {differs}. Pool the same question from "
                "each imputed data set, with the same `times`, `cuts` and `levels` given to each."
            )


def _stacked(tables: Sequence[pd.DataFrame], name: str) -> Floats:
    return np.array([table[name].to_numpy(dtype=float) for table in tables])


def _risk_scales(table: pd.DataFrame) -> list[tuple[np.ndarray, _Scale]]:
    """The rows of `survival`, `incidence` or `marginal` that are on each scale."""
    everything, default = (
        np.ones(len(table), dtype=bool),
        "incidence" if "cause" in table else "survival",
    )
    measure = table["measure"].to_numpy() if "measure" in table else np.repeat(default, len(table))
    if "probability" in table:
        return [(measure == "quantile", _RATIO), (measure != "quantile", _PLAIN)]
    if "reference" in table:
        is_ratio = table.attrs.get("comparison") == "ratio" or "risk" in measure
        return [(everything, _RATIO if is_ratio else _PLAIN)]
    length = table["time"].to_numpy() - table.attrs.get("start", 0.0)
    whole = np.select([measure == "incidence", measure == "survival"], [-1.0, 1.0], length)
    return [(everything, _log_log(1.0 * (measure == "incidence"), whole))]


def _effects_scale(tables: Sequence[pd.DataFrame]) -> _Scale:
    for scale in (_PLAIN, _HAZARD_RATIO, _EFFICACY):
        if np.allclose(
            _stacked(tables, "estimate"), scale.back(_stacked(tables, "theta")), 1e-9, 0
        ):
            return scale
    raise _thresholded("These `effects` are")


def _on_scale(
    tables: Sequence[pd.DataFrame], name: str, scale: _Scale, se: Floats, df: float
) -> dict[str, Floats]:
    """The pooled columns. A value at the edge of its range is pooled as it stands."""
    values, lower, upper = (_stacked(tables, column) for column in (name, "lower", "upper"))
    there, errors = scale.to(values), se * scale.slope(values)
    level = tables[0].attrs.get("level")
    if level is None:  # the table's own intervals tell it
        multiples = np.abs(scale.to(upper) - scale.to(lower)) / (2 * errors)
        level = 2 * ndtr(pd.DataFrame(multiples).median().fillna(ndtri(0.975)).to_numpy()) - 1
    pooled, plain = rubin(there, errors, df), rubin(values, se, df)
    estimate, reach = scale.back(pooled.estimate), pooled.reach(level)
    ends = np.sort(
        [scale.back(pooled.estimate - reach), scale.back(pooled.estimate + reach)], axis=0
    )
    found = estimate, pooled.se / scale.slope(estimate), *ends, pooled.p_value, pooled.fmi
    widest = np.min(lower, axis=0), np.max(upper, axis=0)
    edge = plain.estimate, plain.se, *widest, plain.p_value, plain.fmi
    names = name, "se", "lower", "upper", "p_value", "fmi"
    inside = np.isfinite(there).all(axis=0) & np.isfinite(errors).all(axis=0)
    columns = dict(zip(names, np.where(inside, found, edge), strict=True))
    if "theta" in tables[0]:  # the chances that an estimate has each sign
        positive = ndtr(pooled.estimate / pooled.se)
        columns |= {"p_positive": positive, "p_negative": 1 - positive}
    return columns


def _has_exact_zeros(table: pd.DataFrame) -> bool:
    """Whether a posterior's median or limits fall on its draws of exactly no effect."""
    is_ratio = "hazard_ratio" in table or table.attrs.get("comparison") == "ratio"
    if table.attrs.get("curves") != "posterior" or not (is_ratio or "reference" in table):
        return False
    values = table.filter(["hazard_ratio", "estimate", "lower", "upper"]).to_numpy()
    return bool(np.any((values == is_ratio).any(axis=1) & table["se"].between(1e-300, 1e300)))


def _estimates(tables: Sequence[pd.DataFrame], df: float) -> dict[str, Floats]:
    first = tables[0]
    name = next(name for name in ("hazard_ratio", "efficacy", "estimate") if name in first)
    se = _stacked(tables, "se")
    if name != "estimate":
        return _on_scale(
            tables, name, _HAZARD_RATIO if name == "hazard_ratio" else _EFFICACY, se, df
        )
    if "theta" in first:
        return _on_scale(tables, name, _effects_scale(tables), se, df)
    columns: dict[str, Floats] = {}
    for rows, scale in _risk_scales(first):
        for key, values in _on_scale(tables, name, scale, se, df).items():
            columns[key] = np.where(rows, values, columns.get(key, np.nan))
    if "note" in first:
        columns["p_value"] = np.where(first["measure"] == "quantile", np.nan, columns["p_value"])
    return columns


def _summary(tables: Sequence[pd.DataFrame], df: float) -> dict[str, Floats]:
    cox = rubin(_stacked(tables, "cox_estimate"), _stacked(tables, "cox_se"), df)
    columns = {"cox_estimate": cox.estimate, "cox_se": cox.se}
    if "hazard_ratio" not in tables[0]:
        if "alpha" in tables[0] and _stacked(tables, "alpha").any():
            raise _thresholded("This `summary` has no constant term, and its averages are")
        return columns | {"fmi": cox.fmi}
    se = np.log(_stacked(tables, "upper") / _stacked(tables, "lower")) / (2 * ndtri(0.975))
    for name in {"average", "alpha", "zero_share"} & set(tables[0]):
        columns[name] = np.where(np.isnan(se[0]), np.nan, _stacked(tables, name).mean(axis=0))
    return columns | _on_scale(tables, "hazard_ratio", _HAZARD_RATIO, se, df)


def _tests(tables: Sequence[pd.DataFrame]) -> dict[str, Floats]:
    columns: dict[str, Floats] = {}
    for test in ("no_effect", "constant"):
        df = np.max([table[f"df_{test}"] for table in tables], axis=0)
        statistic, p_value, fmi = pool_tests(_stacked(tables, f"p_{test}"), df)
        columns |= {f"chi2_{test}": statistic, f"p_{test}": p_value, f"df_{test}": df}
        columns[f"fmi_{test}"] = fmi
    return columns | {"fmi": np.fmax(columns.pop("fmi_no_effect"), columns.pop("fmi_constant"))}


def pool_tables(tables: Sequence[pd.DataFrame], df: float | None = None) -> pd.DataFrame:
    """`sttv_prob.pool`, for two or more frames."""
    _check_alike(tables)
    first = tables[0]
    if any(table.attrs.get("thresholded") for table in tables):
        raise _thresholded('With curves="fitted" the estimates are')
    if "se" in first and any(map(_has_exact_zeros, tables)):
        raise _thresholded("This comparison is of posterior curves that are")
    if "p_zero" in first or "p_ends" in first or set(first) == {"term", "start", "end"}:
        raise _thresholded("The curves behind this table are")
    if first.attrs.get("simultaneous"):
        raise InputError("Rubin's rules give pointwise intervals. Pool with simultaneous=False.")
    df = min(table.attrs.get("df", np.inf) for table in tables) if df is None else df
    sizes = {"hazard_ratio", "efficacy", "estimate"} & set(first)
    with np.errstate(all="ignore"):  # at the edge of a scale, or where a row has no estimate
        if {"p_no_effect", "df_no_effect", "p_constant", "df_constant"} <= set(first):
            columns = _tests(tables)
        elif {"cox_estimate", "cox_se"} <= set(first):
            columns = _summary(tables, df)
        elif (
            sizes
            and {"se", "lower", "upper"} <= set(first)
            and {"time", "start", "note"} & set(first)
        ):
            columns = _estimates(tables, df)
        else:
            raise InputError(
                f"A table with the columns {list(first)} cannot be pooled. {_WHAT_TO_POOL} Keep "
                "each table's columns."
            )
    table = first.copy()
    for name in (name for name in first if name not in _LABELS):
        if name == "supported":
            table[name] = np.all([one[name] for one in tables], axis=0)
        elif name == "note":
            table[name] = [max(notes) for notes in zip(*(one[name] for one in tables), strict=True)]
        elif first[name].dtype.kind == "f":
            table[name] = _stacked(tables, name).mean(axis=0)
    if "start" in first and (lacking := np.isnan(columns["se"]).sum()):
        warn(
            f"{lacking} of the periods lack an estimate in some imputed data set, and so have no "
            "pooled one. Give fewer `cuts`.",
            SttvWarning,
        )
    return table.assign(**{k: v for k, v in columns.items() if k in first or k in ("se", "fmi")})
