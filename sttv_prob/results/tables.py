"""A fit's record as tables in the user's units."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sttv_prob.arrays import Bools, Floats, time_slack
from sttv_prob.curves.threshold import soft_threshold
from sttv_prob.errors import ConvergenceWarning, check_choice, check_level, warn
from sttv_prob.frequentist.estimator import Curves
from sttv_prob.frequentist.inference.intervals import (
    sign_probabilities,
)
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.record import Record


def term_index(record: Record) -> pd.Index:
    """The terms, to index a table by."""
    return pd.Index(record.schema.encoding.terms, name="term")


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
    analysis: Analysis, times: ArrayLike | None, level: float, simultaneous: bool
) -> pd.DataFrame:
    """`Fit.effects`."""
    record = analysis.record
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
    cohort = record.cohort
    at_risk = np.append(cohort.at_risk, 0.0)[
        np.searchsorted(
            cohort.risk_times, times - time_slack(times, np.ptp(record.model.basis.breaks))
        )
    ]
    return by_term_and_time(
        record,
        times,
        estimate=estimate / scale,
        lower=lower / scale,
        upper=upper / scale,
        theta=theta / scale,
        se=se / scale,
        p_positive=positive,
        p_negative=negative,
        at_risk=at_risk,
        supported=supported(record, times),
    )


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


def unsupported(record: Record) -> pd.DataFrame:
    """`Fit.unsupported`."""
    rows = [(term_index(record)[gap.term], gap.start, gap.end, gap.reason) for gap in record.gaps]
    return pd.DataFrame(rows, columns=["term", "start", "end", "reason"])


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
        },
        index=terms,
    )


def tests(analysis: Analysis, by: str = "term", data: Any = None) -> pd.DataFrame:
    """`Fit.tests`."""
    check_choice("by", by, ("term", "variable"))
    encoding = analysis.record.schema.encoding
    names = encoding.terms if by == "term" else list(encoding.variables)
    table = analysis.tests(by, data).set_axis(pd.Index(names, name=by))
    for term in table.index[~table["converged"]]:
        warn(
            f"A null fit for {term!r} did not converge: its tests are not reliable.",
            ConvergenceWarning,
        )
    return table.drop(columns="converged")
