"""A fit's record as tables in the user's units."""

import numpy as np
import pandas as pd
from scipy.special import erf

from sttv_prob.arrays import Bools, Floats
from sttv_prob.frequentist.bands import Spline
from sttv_prob.frequentist.intervals import guarded_interval, sign_probabilities, sparse_interval
from sttv_prob.frequentist.record import Record
from sttv_prob.threshold import soft_threshold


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
    for gap in record.gaps:
        flags[gap.term] &= (times < gap.start) | (np.minimum(times, record.schema.tau) > gap.end)
    return flags


def _widened(record: Record, whole: Spline, times: Floats, level: float) -> tuple[Floats, Floats]:
    """The band of the smooth fit ``whole``; for the paper's methods, joined with their own."""
    multiples, (centre, se) = whole.tube_multiples(level), whole.at(times)
    lower, upper = centre - multiples[:, None] * se, centre + multiples[:, None] * se
    if record.settings.method != "adaptive":
        own = zip(*record.theta.at(times), record.model.alpha, erf(multiples / 2**0.5), strict=True)
        low, high = np.swapaxes([sparse_interval(*term) for term in own], 0, 1)
        lower, upper = np.minimum(lower, low), np.maximum(upper, high)
    return lower, upper


def effects(record: Record, times: Floats, level: float, whole: Spline | None) -> pd.DataFrame:
    """`Fit.effects`. ``whole`` is the unthresholded fit if the band is to be simultaneous."""
    scale, alpha = record.schema.scale[:, None], record.model.alpha[:, None]
    theta, se = record.theta.at(times)
    estimate = soft_threshold(theta, alpha)
    if record.settings.method == "adaptive" and record.unthresholded is not None:
        lower, upper = guarded_interval(theta, se, alpha, *record.unthresholded.at(times), level)
    else:
        lower, upper = sparse_interval(theta, se, alpha, level)
    if whole is not None:
        low, high = _widened(record, whole, times, level)
        lower, upper = np.minimum(lower, low), np.maximum(upper, high)
    positive, negative = sign_probabilities(theta, se, alpha)
    cohort = record.cohort
    at_risk = np.append(cohort.at_risk, 0.0)[
        np.searchsorted(cohort.risk_times, times * (1 - 1e-10))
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
            "zero_share": zero_time.reindex(terms, fill_value=0.0).to_numpy() / model.basis.tau,
        },
        index=terms,
    )
