"""A fit's record as tables in the user's units."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from sttv_prob.arrays import Bools, Floats, time_slack
from sttv_prob.curves.threshold import soft_threshold
from sttv_prob.errors import (
    ConvergenceWarning,
    InputError,
    check_choice,
    check_level,
    warn,
)
from sttv_prob.frequentist.estimator import Curves
from sttv_prob.frequentist.inference.intervals import (
    sign_probabilities,
)
from sttv_prob.frequentist.inference.support import Gap
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.clocks import TermClock, by_clock, read_times
from sttv_prob.results.record import Record
from sttv_prob.settings import as_names

_BOUNDED = ["estimate", "lower", "upper"]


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


def as_ratio(log_ratio: Any) -> Any:
    """A hazard ratio from its logarithm."""
    with np.errstate(over="ignore"):  # a separated term's bound may be infinite
        return np.exp(log_ratio)


def by_term_and_time(record: Record, times: Floats, **columns: np.ndarray) -> pd.DataFrame:
    """A tidy table from arrays that broadcast to (terms, times)."""
    terms = np.array(record.schema.encoding.terms, dtype=object)
    columns = {"term": terms[:, None], "time": times} | columns
    shape = (len(terms), len(times))
    return pd.DataFrame({name: np.broadcast_to(v, shape).ravel() for name, v in columns.items()})


def as_efficacy(table: pd.DataFrame, column: str = "estimate") -> pd.DataFrame:
    """A table of hazard ratios as one less them, so that `lower` comes from `upper`."""
    flipped = {column: column, "lower": "upper", "upper": "lower"}
    return table.assign(**{name: 1 - table[source] for name, source in flipped.items()})


def periods_as_efficacy(table: pd.DataFrame) -> pd.DataFrame:
    """The table of `Fit.periods`, with `efficacy` in place of `hazard_ratio`."""
    return as_efficacy(table, "hazard_ratio").rename(columns={"hazard_ratio": "efficacy"})


def supported(record: Record, times: Floats, gaps: Iterable[Gap] | None = None) -> Bools:
    """Whether the data support each term at each time on its clock, shape (terms, times)."""
    flags = np.ones((len(record.schema.scale), len(times)), dtype=bool)
    ends = np.empty(len(flags))
    for clock, terms in by_clock(record, list(range(len(flags)))):
        slack, ends[terms] = time_slack(times, clock.extent), clock.scale.end
        flags[terms] &= times + slack >= clock.scale.origin
        if clock.is_lag:
            flags[terms] &= times - slack <= clock.scale.end
    for gap in record.gaps if gaps is None else gaps:
        flags[gap.term] &= (times < gap.start) | (np.minimum(times, ends[gap.term]) > gap.end)
    return flags


def checked_times(record: Record, times: ArrayLike, terms: list[int]) -> Floats:
    """The user's times for these terms: up to tau, or to the longest lag if that is later."""
    values = read_times(times)
    end = max(record.schema.tau, *(clock.scale.end for clock, _ in by_clock(record, terms)))
    outside = ~((values >= 0) & (values <= end + time_slack(end, end - record.schema.origin)))
    if outside.any():
        name = "[0, tau] = " * (end == record.schema.tau)
        raise InputError(
            f"`times` must lie in {name}[0, {end:.10g}], where the effects are estimated, but "
            f"holds {values[outside][:5].tolist()}. Ask for times in that range."
        )
    return values


def _fitted(
    analysis: Analysis, times: Floats, level: float, simultaneous: bool
) -> tuple[Floats, ...]:
    """The estimate, its bounds, theta, its standard error and the threshold, per SD."""
    record = analysis.record
    alpha, (theta, se) = record.model.alpha[:, None], record.theta.at(times)
    curves = Curves(record.theta, alpha, record.unthresholded)
    if simultaneous:
        lower, upper = record.estimator.band(curves, analysis.unthresholded(), times, level)
    else:
        lower, upper = record.estimator.interval(curves, times, level)
    return soft_threshold(theta, alpha), lower, upper, theta, se, alpha


def _smooth(
    analysis: Analysis, times: Floats, level: float, simultaneous: bool
) -> tuple[Floats, ...]:
    """The same for the curves of `contrast`."""
    spline = analysis.smooth_curves() if simultaneous else analysis.pointwise_curves()
    theta, se = spline.at(times)
    reach = se * (spline.tube_multiples(level)[:, None] if simultaneous else ndtri((1 + level) / 2))
    return theta, theta - reach, theta + reach, theta, se, np.zeros(1)


def _effects_on(
    analysis: Analysis, clock: TermClock, times: Floats, level: float, simultaneous: bool,
    smooth: bool,
) -> pd.DataFrame:  # fmt: skip
    """Every term's rows. Only those of the terms on ``clock`` have a meaning."""
    found = (_smooth if smooth else _fitted)(analysis, times, level, simultaneous)
    record, (estimate, lower, upper, theta, se, alpha) = analysis.record, found
    positive, negative = sign_probabilities(theta, se, alpha)
    if record.averaged is not None and not smooth:
        averaged, varying = record.averaged.signs(times), record.model.varying[:, None]
        positive, negative = np.where(varying, averaged, (positive, negative))
    scale, earliest = record.schema.scale[:, None], times - time_slack(times, clock.extent)
    flags = supported(record, times, analysis.smooth_gaps() if smooth else None)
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
        at_risk=np.append(clock.cohort.at_risk, 0.0)[
            np.searchsorted(clock.cohort.risk_times, earliest)
        ],
        supported=flags & (earliest <= clock.scale.end),
    )


def effects(
    analysis: Analysis,
    times: ArrayLike | None,
    level: float,
    simultaneous: bool = False,
    terms: Any = None,
    hazard_ratio: bool = False,
    efficacy: bool = False,
    curves: str = "fitted",
) -> pd.DataFrame:
    """`Fit.effects`."""
    check_choice("curves", curves, ("fitted", "smooth"))
    if not isinstance(efficacy, bool | np.bool_) or (efficacy and hazard_ratio):
        raise InputError("`efficacy` must be True or False, and not True with `hazard_ratio`.")
    record, level = analysis.record, check_level(level)
    chosen, parts = chosen_terms(record, terms), dict[int, pd.DataFrame]()
    asked = None if times is None else checked_times(record, times, chosen)
    for clock, own in by_clock(record, chosen):
        at = clock.scale.grid(101) if asked is None else asked
        table = _effects_on(analysis, clock, at, level, simultaneous, curves == "smooth")
        parts |= {term: table.iloc[term * len(at) : (term + 1) * len(at)] for term in own}
    table = pd.concat([parts[term] for term in chosen], ignore_index=True)
    if hazard_ratio or efficacy:
        table[_BOUNDED] = as_ratio(table[_BOUNDED])
    return as_efficacy(table) if efficacy else table


def effect_probabilities(analysis: Analysis, times: Floats, terms: list[int]) -> pd.DataFrame:
    """The averaged `p_positive` and `p_negative` of those terms that vary, for any method."""
    record = analysis.record
    positive, negative = (record.averaged or analysis.evidence().average).signs(times)
    table = by_term_and_time(record, times, p_positive=positive, p_negative=negative)
    kept = record.model.varying & np.isin(np.arange(len(positive)), terms)
    return table[np.repeat(kept, len(times))]


def zero_regions(record: Record) -> pd.DataFrame:
    """`Fit.zero_regions`."""
    model = record.model
    rows = [
        (term, *region)
        for at, term in enumerate(term_index(record))
        for region in model.basis_of(at).zero_regions(record.theta.gamma[at], model.alpha[at])
    ]
    return pd.DataFrame(rows, columns=["term", "start", "end"]).astype(
        {"start": float, "end": float}
    )


def unsupported(record: Record, gaps: Iterable[Gap] | None = None) -> pd.DataFrame:
    """`Fit.unsupported`, or the same table of other ``gaps``."""
    terms, gaps = term_index(record), record.gaps if gaps is None else gaps
    rows = [(terms[gap.term], gap.start, gap.end, gap.reason) for gap in gaps]
    return pd.DataFrame(rows, columns=["term", "start", "end", "reason"]).astype(
        {"start": float, "end": float}
    )


def constant_effects(record: Record, level: float = 0.95) -> dict[str, Floats]:
    """The hazard ratio, interval and Wald p-value of each constant term; NaN for the others."""
    start, scale, model = np.array([record.schema.origin]), record.schema.scale, record.model
    curves = Curves(record.theta, model.alpha[:, None], record.unthresholded)
    lower, upper = record.estimator.interval(curves, start, level)
    # The adaptive interval joins those of two fits, so it omits no effect only if both do.
    splines = [record.theta, record.unthresholded if record.estimator.smoothed else None]
    fits = [spline.at(start) for spline in filter(None, splines)]
    z = np.array([centre / np.maximum(se, 1e-300) for centre, se in fits])[..., 0]
    ratios = {"hazard_ratio": fits[0][0], "lower": lower, "upper": upper}
    columns = {name: as_ratio(values[:, 0] / scale) for name, values in ratios.items()}
    columns["p_value"] = 2 * ndtr(-np.maximum(z.min(axis=0), -z.max(axis=0)).clip(0))
    return {name: np.where(model.varying, np.nan, values) for name, values in columns.items()}


def summary(record: Record) -> pd.DataFrame:
    """`Fit.summary`."""
    model, scale, terms = record.model, record.schema.scale, term_index(record)
    regions = zero_regions(record)
    zero_time = (regions["end"] - regions["start"]).groupby(regions["term"]).sum()
    average, extent = np.empty((2, len(terms)))
    for clock, own in by_clock(record, list(range(len(terms)))):
        times, weights = clock.cohort.event_times, clock.cohort.event_weights
        beta, counted = model.effects(record.theta.gamma, times)[own], supported(record, times)[own]
        counted[~counted.any(axis=1)] = True
        average[own], extent[own] = np.average(beta, 1, weights * counted), clock.extent
    table = pd.DataFrame(
        {
            "varying": model.varying,
            "cox_estimate": record.cox_estimate / scale,
            "cox_se": record.cox_se / scale,
            "average": average / scale,
            "alpha": model.alpha / scale,
            "zero_share": zero_time.reindex(terms, fill_value=0.0).to_numpy() / extent,
            **({"monte_carlo_error": record.averaged.error} if record.averaged else {}),
            **(constant_effects(record) if not model.varying.all() else {}),
        },
        index=terms,
    )
    table.attrs["df"] = record.residual_df  # for `pool`
    return table


def tests(analysis: Analysis, by: str = "term", data: Any = None) -> pd.DataFrame:
    """`Fit.tests`."""
    check_choice("by", by, ("term", "variable"))
    encoding = analysis.record.schema.encoding
    names = encoding.terms if by == "term" else list(encoding.variables)
    table = analysis.tests(by, data)
    table = table.set_axis(pd.Index(names, name=by))
    doubtful, table = table.index[~table["converged"]], table.drop(columns="converged")
    for term in doubtful:
        warn(
            f"A null fit for {term!r} did not converge: its tests are not reliable.",
            ConvergenceWarning,
        )
    return table
