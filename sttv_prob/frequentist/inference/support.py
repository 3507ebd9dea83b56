"""Where the data say too little about an effect for its estimate or its interval to be used."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from sttv_prob.arrays import Bools, Floats, runs
from sttv_prob.curves.basis import Basis
from sttv_prob.curves.spline import standard_errors
from sttv_prob.risk.protocol import Objective, Point

# At this standard error of a contrast, a 95% interval spans hazard ratios a factor of 50 apart.
WIDEST_SE = 1.0


@dataclass(frozen=True)
class Gap:
    """A range of time in which a term's estimate has no support."""

    term: int
    start: float
    end: float
    reason: str


def _deserted(times: Floats, at_risk: Floats, grid: Floats) -> Bools:
    """Times, before follow-up ends, at which nobody is at risk."""
    just_after = np.append(at_risk, 0.0)[np.searchsorted(times, grid, side="right")]
    return (just_after == 0) & (grid < times[-1])


def _eventless(basis: Basis, times: Floats, grid: Floats, smoothed: bool) -> Bools:
    # A round tau a little past the last event is no extrapolation to speak of.
    empty = (grid > times[-1]) & (basis.tau - times[-1] > (basis.tau - basis.breaks[-2]) / 2)
    if smoothed:
        return empty
    span_of = partial(np.searchsorted, basis.breaks[1:-1], side="right")
    return empty | (np.bincount(span_of(times), minlength=basis.spans)[span_of(grid)] == 0)


def _covariance(objective: Objective, point: Point) -> Floats:
    """Without the threshold, since the sandwich shrinks to nothing in a dead zone."""
    precision = objective.information(point) + objective.model.penalty
    values, vectors = np.linalg.eigh(precision / objective.likelihood.dispersion)
    floor = 1e-13 * max(values[-1], 1.0)
    return objective.model.spread((vectors / np.maximum(values, floor)) @ vectors.T)


def _gaps_on(
    clock: int, objective: Objective, covariance: Floats, contrasts: Floats,
    contrasted: Sequence[Bools], smoothed: bool,
) -> Iterator[Gap]:  # fmt: skip
    model, likelihood = objective.model, objective.likelihood
    terms = [term for term, own in enumerate(likelihood.clock) if own == clock]
    basis, times = model.basis_of(terms[0]), likelihood.clocks[clock].times
    grid = np.union1d(basis.grid(20), times[[0, -1]])
    imprecise = standard_errors(model.basis, covariance, grid) * contrasts[:, None] > WIDEST_SE
    for term in terms:
        if not model.varying[term] and imprecise[term].any():
            yield Gap(term, basis.origin, basis.tau, "too few informative events")
    if not model.varying[terms].any():
        return
    empty = _eventless(basis, times, grid, smoothed)
    deserted = _deserted(*likelihood.at_risk(clock), grid)
    # One subject left at risk is the usual end of a cohort, and no fault of the term.
    alone = not np.any([contrasted[term] for term in terms], axis=0).all()
    for term in filter(model.varying.__getitem__, terms):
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
            yield Gap(term, grid[max(start - 1, 0)], grid[min(stop, len(grid) - 1)], reason)


def find_gaps(objective: Objective, point: Point, smoothed: bool) -> tuple[Gap, ...]:
    """The unsupported ranges of every term, the constant ones first.

    ``smoothed`` says that a roughness penalty bridges spans without events, and that its variance
    is in the intervals.
    """
    likelihood, varying = objective.likelihood, objective.model.varying
    contrasted = likelihood.contrasted() if varying.any() else []
    known = _covariance(objective, point), likelihood.typical_contrasts(), contrasted, smoothed
    gaps = (gap for clock in set(likelihood.clock) for gap in _gaps_on(clock, objective, *known))
    return tuple(sorted(gaps, key=lambda gap: (varying[gap.term], gap.term)))
