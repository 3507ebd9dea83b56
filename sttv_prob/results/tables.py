"""A fit's record as tables in the user's units."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr

from sttv_prob.arrays import Bools, Floats, time_slack
from sttv_prob.curves.threshold import soft_threshold
from sttv_prob.errors import (
    ConvergenceWarning,
    InputError,
    check_choice,
    check_level,
    pandas_turn,
    warn,
)
from sttv_prob.frequentist.estimator import Curves
from sttv_prob.frequentist.inference.intervals import (
    sign_probabilities,
)
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.record import Record
from sttv_prob.settings import as_names


def term_index(record: Record) -> pd.Index:
    """The terms, to index a table by."""
    return pd.Index(record.schema.encoding.terms, name="term")


def chosen_terms(record: Record, terms: Any) -> list[int]:
    """The places of the terms that the user names; by default, of all."""
    encoding = record.schema.encoding
    if terms is None:
        return list(range(len(encoding.terms)))
    if not as_names(terms):
        raise InputError("`terms` is empty. Name a term, or leave it out for them all.")
    return list(dict.fromkeys(at for name in as_names(terms) for at in encoding.find(name)))


def _ratio(log_ratio: Any) -> Any:
    with np.errstate(over="ignore"):  # a separated term's bound may be infinite
        return np.exp(log_ratio)


@pandas_turn()
def by_term_and_time(record: Record, times: Floats, **columns: np.ndarray) -> pd.DataFrame:
    """A tidy table from arrays that broadcast to (terms, times)."""
    terms = np.array(record.schema.encoding.terms, dtype=object)
    columns = {"term": terms[:, None], "time": times} | columns
    shape = (len(terms), len(times))
    return pd.DataFrame({name: np.broadcast_to(v, shape).ravel() for name, v in columns.items()})


def supported(record: Record, times: Floats) -> Bools:
    """Whether the data support each term at each time, shape (terms, times)."""
    flags = np.ones((len(record.schema.scale), len(times)), dtype=bool)
    schema = record.schema
    flags &= times + time_slack(times, schema.tau - schema.origin) >= schema.origin
    for gap in record.gaps:
        flags[gap.term] &= (times < gap.start) | (np.minimum(times, record.schema.tau) > gap.end)
    return flags


def effects(
    analysis: Analysis,
    times: ArrayLike | None,
    level: float,
    simultaneous: bool,
    terms: Any = None,
    hazard_ratio: bool = False,
) -> pd.DataFrame:
    """`Fit.effects`."""
    record = analysis.record
    chosen = chosen_terms(record, terms)
    times, level = record.model.basis.checked_times(times), check_level(level)
    scale, alpha = record.schema.scale[:, None], record.model.alpha[:, None]
    theta, se = record.theta.at(times)
    estimate, curves = (
        soft_threshold(theta, alpha),
        Curves(record.theta, alpha, record.unthresholded),
    )
    if simultaneous:
        lower, upper = record.estimator.band(curves, analysis.unthresholded(), times, level)
    else:
        lower, upper = record.estimator.interval(curves, times, level)
    positive, negative = sign_probabilities(theta, se, alpha)
    if record.averaged is not None:
        averaged, varying = record.averaged.signs(times), record.model.varying[:, None]
        positive, negative = np.where(varying, averaged, (positive, negative))
    cohort = record.cohort
    at_risk = np.append(cohort.at_risk, 0.0)[
        np.searchsorted(
            cohort.risk_times, times - time_slack(times, np.ptp(record.model.basis.breaks))
        )
    ]
    shown = _ratio if hazard_ratio else np.asarray
    table = by_term_and_time(
        record,
        times,
        estimate=shown(estimate / scale),
        lower=shown(lower / scale),
        upper=shown(upper / scale),
        theta=theta / scale,
        se=se / scale,
        p_positive=positive,
        p_negative=negative,
        at_risk=at_risk,
        supported=supported(record, times),
    )
    rows = len(times) * np.array(chosen)[:, None] + np.arange(len(times))
    return table.iloc[rows.ravel()].reset_index(drop=True)


def effect_probabilities(analysis: Analysis, times: Floats) -> pd.DataFrame:
    """The averaged `p_positive` and `p_negative` of each varying term, for any method."""
    record = analysis.record
    positive, negative = (record.averaged or analysis.evidence().average).signs(times)
    table = by_term_and_time(record, times, p_positive=positive, p_negative=negative)
    return table[np.repeat(record.model.varying, len(times))]


@pandas_turn()
def zero_regions(record: Record) -> pd.DataFrame:
    """`Fit.zero_regions`."""
    model = record.model
    rows = [
        (term, *region)
        for term, gamma, alpha in zip(
            term_index(record), record.theta.gamma, model.alpha, strict=True
        )
        for region in model.basis.zero_regions(gamma, alpha)
    ]
    return pd.DataFrame(rows, columns=["term", "start", "end"]).astype(
        {"start": float, "end": float}
    )


@pandas_turn()
def unsupported(record: Record) -> pd.DataFrame:
    """`Fit.unsupported`."""
    rows = [(term_index(record)[gap.term], gap.start, gap.end, gap.reason) for gap in record.gaps]
    return pd.DataFrame(rows, columns=["term", "start", "end", "reason"]).astype(
        {"start": float, "end": float}
    )


def _constant_effects(record: Record) -> dict[str, Floats]:
    """The hazard ratio, 95% interval and Wald p-value of each constant term; NaN for the others."""
    start, scale, model = np.array([record.schema.origin]), record.schema.scale, record.model
    curves = Curves(record.theta, model.alpha[:, None], record.unthresholded)
    lower, upper = record.estimator.interval(curves, start, 0.95)
    # The adaptive interval joins those of two fits, so it omits no effect only if both do.
    splines = [record.theta, record.unthresholded if record.estimator.smoothed else None]
    fits = [spline.at(start) for spline in filter(None, splines)]
    z = np.array([centre / np.maximum(se, 1e-300) for centre, se in fits])[..., 0]
    ratios = {"hazard_ratio": fits[0][0], "lower": lower, "upper": upper}
    columns = {name: _ratio(values[:, 0] / scale) for name, values in ratios.items()}
    columns["p_value"] = 2 * ndtr(-np.maximum(z.min(axis=0), -z.max(axis=0)).clip(0))
    return {name: np.where(model.varying, np.nan, values) for name, values in columns.items()}


@pandas_turn()
def summary(record: Record) -> pd.DataFrame:
    """`Fit.summary`."""
    model, scale, cohort, terms = (
        record.model,
        record.schema.scale,
        record.cohort,
        term_index(record),
    )
    regions = zero_regions(record)
    zero_time = (regions["end"] - regions["start"]).groupby(regions["term"]).sum()
    beta = model.effects(record.theta.gamma, cohort.event_times)
    counted = supported(record, cohort.event_times)
    counted[~counted.any(axis=1)] = True
    return pd.DataFrame(
        {
            "varying": model.varying,
            "cox_estimate": record.cox_estimate / scale,
            "cox_se": record.cox_se / scale,
            "average": np.average(beta, axis=1, weights=cohort.event_weights * counted) / scale,
            "alpha": model.alpha / scale,
            "zero_share": zero_time.reindex(terms, fill_value=0.0).to_numpy()
            / np.ptp(model.basis.breaks),
            **(_constant_effects(record) if not model.varying.all() else {}),
        },
        index=terms,
    )


def tests(analysis: Analysis, by: str = "term", data: Any = None) -> pd.DataFrame:
    """`Fit.tests`."""
    check_choice("by", by, ("term", "variable"))
    encoding = analysis.record.schema.encoding
    names = encoding.terms if by == "term" else list(encoding.variables)
    table = analysis.tests(by, data)
    with pandas_turn():
        table = table.set_axis(pd.Index(names, name=by))
        doubtful, table = table.index[~table["converged"]], table.drop(columns="converged")
    for term in doubtful:
        warn(
            f"A null fit for {term!r} did not converge: its tests are not reliable.",
            ConvergenceWarning,
        )
    return table
