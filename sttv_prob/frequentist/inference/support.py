"""Where the data say too little about an effect for its estimate or its interval to be used."""

from dataclasses import dataclass

import numpy as np

from sttv_prob.arrays import Bools, Floats, pair_index, runs
from sttv_prob.curves.spline import standard_errors
from sttv_prob.frequentist.solver.cox import CoxFit
from sttv_prob.frequentist.solver.objective import Objective, Point

# At this standard error per SD, a 95% interval spans hazard ratios a factor of 50 apart.
_WIDEST_SE = 1.0
_LEAST_VARIANCE = 1e-9


@dataclass(frozen=True)
class Gap:
    """A range of time in which a term's estimate has no support."""

    term: int
    start: float
    end: float
    reason: str


def _imprecise(objective: Objective, point: Point, grid: Floats) -> Bools:
    """Judged without the threshold, since the sandwich shrinks to nothing in a dead zone."""
    model = objective.model
    precision = objective.information(point.expansion.information) + model.penalty
    values, vectors = np.linalg.eigh(precision / objective.likelihood.study.dispersion)
    covariance = (vectors / np.maximum(values, 1e-13 * max(values[-1], 1.0))) @ vectors.T
    return standard_errors(model.basis, model.spread(covariance), grid) > _WIDEST_SE


def find_gaps(objective: Objective, point: Point, cox: CoxFit, smoothed: bool) -> tuple[Gap, ...]:
    """The unsupported ranges of every varying term.

    ``smoothed`` says that a roughness penalty bridges spans without events, and that its variance
    is in the intervals.
    """
    model, likelihood = objective.model, objective.likelihood
    basis, times = model.basis, likelihood.times
    grid = np.union1d(basis.grid(20), times[[0, -1]])
    # A round tau a little past the last event is no extrapolation to speak of.
    empty = (grid > times[-1]) & (basis.tau - times[-1] > (basis.tau - basis.breaks[-2]) / 2)
    if not smoothed:
        span_of = np.searchsorted(basis.breaks[1:-1], grid, side="right")
        events = np.bincount(
            np.searchsorted(basis.breaks[1:-1], times, "right"), minlength=basis.spans
        )
        empty |= events[span_of] == 0
    variance = (
        cox.null_information[pair_index(len(model.alpha)).diagonal()] / likelihood.event_weight
    )
    imprecise = _imprecise(objective, point, grid)
    gaps = []
    for term in np.flatnonzero(model.varying).tolist():
        contrasted = times[variance[term] > _LEAST_VARIANCE]
        # One subject left at risk is the usual end of a cohort, and no fault of the term.
        alone = times[variance.max(axis=0) <= _LEAST_VARIANCE]
        uniform = np.zeros(len(grid), dtype=bool)
        if np.count_nonzero(times > contrasted[-1]) > min(len(alone), 1):
            uniform |= grid > contrasted[-1]
        if contrasted[0] > times[0]:
            uniform |= grid < contrasted[0]
        causes = {
            "it does not vary among those at risk": uniform,
            "no events": empty,
            "too few informative events": imprecise[term],
        }
        for start, stop in runs(uniform | empty | imprecise[term]):
            reason = max(causes, key=lambda text: causes[text][start:stop].sum())
            gaps.append(Gap(term, grid[max(start - 1, 0)], grid[min(stop, len(grid) - 1)], reason))
    return tuple(gaps)
