"""Where the data say too little about an effect for its estimate or its interval to be used."""

from dataclasses import dataclass

import numpy as np

from sttv_prob.arrays import Bools, Floats, runs
from sttv_prob.curves.spline import standard_errors
from sttv_prob.data.study import Study
from sttv_prob.data.subjects import exits_and_shares
from sttv_prob.risk.rows.likelihood import Likelihood
from sttv_prob.risk.rows.objective import Objective, Point

# At this standard error of a contrast, a 95% interval spans hazard ratios a factor of 50 apart.
WIDEST_SE = 1.0
_LEAST_CONTRAST = 1e-6  # in SDs


@dataclass(frozen=True)
class Gap:
    """A range of time in which a term's estimate has no support."""

    term: int
    start: float
    end: float
    reason: str


def _contrast(values: Floats, study: Study) -> float:
    """The difference that a term's effect is read across, in SDs.

    It is the mean distance from the median level to the other levels, and at least one SD. So for
    an indicator it is level against level, however rare either is.
    """
    sample = values[:: 1 + len(values) // 4000]
    if len(np.unique(sample)) > 0.9 * len(sample):  # a measurement, which needs no sorting
        return 1.0
    mass = study.weight * exits_and_shares(study.subject, study.entry, study.time)[1]
    median = np.quantile(values, 0.5, weights=mass, method="inverted_cdf")
    distance = np.abs(values - median)
    return max(np.average(distance, weights=mass * (distance > 1e-9)), 1.0)


def _deserted(study: Study, grid: Floats) -> Bools:
    """Times, before follow-up ends, at which nobody is at risk."""
    if not np.any(study.entry > study.origin):
        return np.zeros(len(grid), dtype=bool)
    times, at_risk = study.at_risk()
    just_after = np.append(at_risk, 0.0)[np.searchsorted(times, grid, side="right")]
    return (just_after < study.weight.min() / 2) & (grid < times[-1])


def _contrasted(likelihood: Likelihood) -> Bools:
    """Whether each term varies within each risk set, shape (terms, slots)."""
    sets = likelihood.sets
    entering = np.argsort(sets.first, kind="stable")
    entered = sets.sizes + sets.row_start[:-1]

    def at_risk(values: np.ndarray) -> np.ndarray:
        gone = np.append(0, np.cumsum(values))[sets.row_start[:-1]]
        return np.cumsum(values[entering])[entered - 1] - gone

    # Whole numbers keep every digit of a difference of running sums, even if those overflow.
    levels = (np.rint(values / _LEAST_CONTRAST).astype(np.int64) for values in sets.covariates)
    flags = np.array([sets.sizes * at_risk(level**2) != at_risk(level) ** 2 for level in levels])
    return flags[:, likelihood.by_time]


def _imprecise(objective: Objective, point: Point, grid: Floats) -> Bools:
    """Judged without the threshold, since the sandwich shrinks to nothing in a dead zone."""
    model = objective.model
    precision = objective.information(point.expansion.information) + model.penalty
    values, vectors = np.linalg.eigh(precision / objective.likelihood.study.dispersion)
    covariance = (vectors / np.maximum(values, 1e-13 * max(values[-1], 1.0))) @ vectors.T
    study = objective.likelihood.study
    contrasts = np.array([_contrast(values, study) for values in study.covariates])
    se = standard_errors(model.basis, model.spread(covariance), grid)
    return se * contrasts[:, None] > WIDEST_SE


def find_gaps(objective: Objective, point: Point, smoothed: bool) -> tuple[Gap, ...]:
    """The unsupported ranges of every term.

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
    contrasted = _contrasted(likelihood) if model.varying.any() else np.zeros((0, len(times)), bool)
    # One subject left at risk is the usual end of a cohort, and no fault of the term.
    alone = not contrasted.any(axis=0).all()
    imprecise = _imprecise(objective, point, grid)
    deserted = _deserted(likelihood.study, grid)
    gaps = [
        Gap(term, basis.origin, basis.tau, "too few informative events")
        for term in np.flatnonzero(~model.varying & imprecise.any(axis=1)).tolist()
    ]
    for term in np.flatnonzero(model.varying).tolist():
        first, last = times[contrasted[term]][[0, -1]]
        uniform = np.zeros(len(grid), dtype=bool)
        if np.count_nonzero(times > last) > alone:
            uniform |= grid > last
        if first > times[0]:
            uniform |= grid < first
        causes = {
            "nobody is followed": deserted,
            "it does not vary among those at risk": uniform,
            "no events": empty,
            "too few informative events": imprecise[term],
        }
        for start, stop in runs(deserted | uniform | empty | imprecise[term]):
            reason = max(causes, key=lambda text: causes[text][start:stop].sum())
            gaps.append(Gap(term, grid[max(start - 1, 0)], grid[min(stop, len(grid) - 1)], reason))
    return tuple(gaps)
