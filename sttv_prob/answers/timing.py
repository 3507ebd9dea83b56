"""When an effect begins and stops: what is shown, what is estimated, and what is unknown."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sttv_prob.answers.windows import onwards
from sttv_prob.arrays import Bools, Floats
from sttv_prob.curves.spline import Spline
from sttv_prob.frequentist.adaptive.average import average
from sttv_prob.frequentist.adaptive.binned import Binned, Quadratic, bin_likelihood
from sttv_prob.frequentist.inference.averages import Average
from sttv_prob.frequentist.inference.smoothing import as_spline
from sttv_prob.frequentist.solver.newton import Optimum
from sttv_prob.risk.protocol import Objective

_SEED = 0  # that of `fit`, so that a default adaptive fit's average serves


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that the timing needs at any level and margin, for unit-SD covariates.

    The tables are (terms, bins), between the times of `average`.
    """

    smooth: Spline  # the companion
    average: Average
    converged: bool  # the companion
    p_from: Floats  # of no effect from the bin's start on
    p_until: Floats  # of no effect up to its end
    level_from: Floats  # one effect from its start on, estimated without a penalty
    level_se: Floats
    p_constant: Floats | None = None  # (terms,), from the score tests; not in formats 1 and 2


def _window_tests(binned: Binned, skews: Floats) -> Floats:
    """The four tables of `Evidence`."""
    tables = np.zeros((4, len(binned.varying), binned.times.shape[1]))
    for number, term in enumerate(np.flatnonzero(binned.varying)):
        information, linear = marginal = binned.marginals[number]
        events = binned.joint.information.diagonal()[binned.own(number)]
        skewness = skews[term]
        later = onwards(marginal, events, skewness)
        earlier = onwards(Quadratic(information[::-1, ::-1], linear[::-1]), events[::-1], skewness)
        tables[:, term] = later.p_value, earlier.p_value[::-1], later.level, later.level_se
    return tables


def gather_evidence(
    objective: Objective,
    optimum: Optimum,
    robust: bool,
    known: Average | None,
    smooth: Spline | None,
    tests: pd.DataFrame,
) -> Evidence:
    """From the companion fit, with its ``smooth`` curves and an average if those are at hand.

    Each sequence of windows starts with the whole range, and that test is the one in ``tests``. So
    an effect is shown at some time exactly when `p_no_effect` is small enough.
    """
    binned, basis = bin_likelihood(objective, optimum.point, robust), objective.model.basis
    if (
        known is None
        or known.seed != _SEED
        or not np.isnan(known.given_alpha[binned.varying]).all()
    ):
        known = average(binned, basis, np.full(len(binned.varying), np.nan), _SEED)
    smooth = smooth or as_spline(objective, optimum.point, robust)
    p_from, p_until, level, level_se = _window_tests(binned, objective.likelihood.skewness())
    p_from[:, 0] = p_until[:, -1] = tests["p_no_effect"].to_numpy()
    converged = bool(optimum.converged and tests["converged"][binned.varying].all())
    p_constant = tests["p_constant"].to_numpy()
    return Evidence(smooth, known, converged, p_from, p_until, level, level_se, p_constant)


def _last_of_run(holds: np.ndarray, times: Floats) -> Floats:
    """For each row, the time of the last entry in its opening run of True. NaN if there is none."""
    length = np.logical_and.accumulate(holds, axis=1).sum(axis=1)
    return np.where(length > 0, times[np.arange(len(times)), length - 1], np.nan)


def shown_range(evidence: Evidence, level: float) -> tuple[Floats, Floats]:
    """Each term's `begins_by` and `lasts_until`."""
    edges = evidence.average.grid
    return (
        _last_of_run(evidence.p_until[:, ::-1] < 1 - level, edges[:, :0:-1]),
        _last_of_run(evidence.p_from < 1 - level, edges[:, :-1]),
    )


def changes_direction(evidence: Evidence, level: float) -> Bools:
    """Whether an effect that is shown to vary has each sign, at some time, with this chance."""
    positive, negative = evidence.average.positive, evidence.average.negative
    both = np.minimum(positive.max(axis=1), negative.max(axis=1)) > level
    return both if evidence.p_constant is None else both & (evidence.p_constant < 1 - level)


def estimated_ends(evidence: Evidence) -> tuple[Floats, Floats]:
    """Each term's probability of an end and, where that passes a half, its median given one."""
    grid, ended = evidence.average.grid, evidence.average.ended
    chance = ended[:, -1].clip(0, 1)
    ends = [np.interp(row[-1] / 2, row, times) for row, times in zip(ended, grid, strict=True)]
    return chance, np.where(chance > 0.5, ends, np.nan)


def _clear_of(smooth: Spline, term: int, times: Floats) -> float:
    """The first of ``times`` whose estimate is correlated under a half with that at their start."""
    design = smooth.basis_of(term)(times)
    covariance = design @ smooth.covariance[term, :, term] @ design.T
    clear = 2 * covariance[0] < np.sqrt(covariance[0, 0] * covariance.diagonal())
    return times[clear.argmax()] if clear.any() else np.nan


def negligible_from(evidence: Evidence, level: float, bound: Floats) -> Floats:
    """The earliest time from which each |beta| is shown to stay below its ``bound``.

    Both one-sided bounds must hold at every later time. As an intersection of tests, that needs no
    simultaneous band. The unpenalised level must pass too, or the penalty alone could show it.

    A smooth curve starts to fall before an abrupt drop does. So a run that opens after the origin
    counts only from half the smoother's width later.
    """
    edges, z = evidence.average.grid, ndtri(level)
    grid, terms = np.linspace(edges[:, :-1], edges[:, 1:], 4, axis=2), np.arange(len(edges))
    times, place = np.unique(grid.ravel(), return_inverse=True)
    centre, se = (
        part[terms[:, None], place.reshape(len(terms), -1)] for part in evidence.smooth.at(times)
    )
    inside = (np.abs(centre) + z * se < bound[:, None]).reshape(grid.shape).all(axis=2)
    inside = np.logical_and.accumulate(inside[:, ::-1], axis=1)[:, ::-1]
    inside &= np.abs(evidence.level_from) + z * evidence.level_se < bound[:, None]
    first = inside.argmax(axis=1)
    starts = np.where(inside.any(axis=1), edges[terms, first], np.nan)
    if evidence.p_constant is not None:  # files of formats 1 and 2 keep the answer that they gave
        for term in np.flatnonzero(first).tolist():
            starts[term] = _clear_of(evidence.smooth, term, edges[term, first[term] : -1])
    return starts


def negligible_throughout(constants: Spline, level: float, bound: Floats) -> Floats:
    """`negligible_from` for an ordinary Cox model."""
    origin = constants.basis.origin
    centre, se = (part[:, 0] for part in constants.at(np.array([origin])))
    return np.where(np.abs(centre) + ndtri(level) * se < bound, origin, np.nan)
