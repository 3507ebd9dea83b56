"""Where the data say too little about an effect for its estimate or its interval to be used."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Bools, Floats, runs, totals_by
from sttv_prob.curves.basis import Basis, bin_of
from sttv_prob.curves.spline import standard_errors
from sttv_prob.frequentist.inference.blocks import Blocks
from sttv_prob.frequentist.inference.companions import Plan
from sttv_prob.risk.protocol import Likelihood, Objective, Point

# At this standard error of a contrast, a 95% interval spans hazard ratios a factor of 50 apart.
WIDEST_SE = 1.0
IMPRECISE = "too few informative events"
LEVEL_ABSENT = "a level that it compares has nobody at risk"
CANNOT_FOLLOW = "the spline cannot follow the data"


@dataclass(frozen=True)
class Gap:
    """A range of time in which a term's estimate has no support."""

    term: int
    start: float
    end: float
    reason: str


class FineBins(NamedTuple):
    """The varying terms' scores at a fit, and their information within each of many bins."""

    edges: Floats  # (terms, bins + 1)
    events: Floats  # (bins, terms)
    score: Floats  # (bins, terms)
    information: Floats  # (bins, terms, terms)

    @classmethod
    def at(cls, objective: Objective, point: Point, plan: Plan) -> "FineBins":
        """By at most one pass."""
        likelihood, terms = objective.likelihood, np.flatnonzero(objective.model.varying)
        edges = [scales.fine_edges for scales in plan.scales]
        counts = [
            totals_by(bin_of(own, clock.times), clock.weight, len(own) - 1)
            for own, clock in zip(edges, likelihood.clocks, strict=True)
        ]
        on = np.array(likelihood.clock)[terms]
        by_term, events = np.array(edges)[on], np.array(counts)[on].T
        score, information = objective.binned(point, by_term)
        place = np.arange(events.size).reshape(events.T.shape).T
        return cls(by_term, events, score[place], information[place[:, :, None], place[:, None]])


def _compared_ranges(objective: Objective, point: Point, plan: Plan) -> dict[int, Floats]:
    """For terms that others can stand in for, the times between which they cannot.

    Once a reference level has gone, the other levels still vary, but only against each other.
    """
    terms = np.flatnonzero(objective.model.varying)
    related = (plan.blocks.within | plan.blocks.within.T)[np.ix_(terms, terms)]
    if np.count_nonzero(related) == len(terms):
        return {}
    fine, ranges = FineBins.at(objective, point, plan), {}
    for group in map(np.flatnonzero, np.unique(related[related.sum(axis=1) > 1], axis=0)):
        information = fine.information[:, group[:, None], group]
        size = fine.events[:, group[0]] + np.abs(information).max(axis=(1, 2))
        floor = 1e-9 * size[:, None] + objective.likelihood.information_floor
        covariance = np.linalg.inv(information + floor[..., None] / 100 * np.eye(len(group)))
        apart = np.abs(np.einsum("bjj->bj", covariance)) * floor < 1
        confounded = (np.einsum("bjj->bj", information) > floor) & ~apart
        for number, known, lost in zip(group, apart.T, confounded.T, strict=True):
            if known.any() and related[number].sum() == len(group):
                # The level left, or came, somewhere within the outermost bin that has it.
                first, last = np.flatnonzero(known)[[0, -1]]
                bounds = fine.edges[number, [first + 1, last]]
                beyond = [lost[:first].any(), lost[last:].any()]
                ranges[terms[number]] = np.where(beyond, bounds, [-np.inf, np.inf])
    return ranges


def _contrasts(likelihood: Likelihood, blocks: Blocks) -> Floats:
    """The difference that each term's effect is read across, in SDs.

    The SD of a product grows as its factors leave zero, so it is judged by its residual on them: as
    the step between the two levels of an indicator that has the same spread and skewness.
    """
    contrasts = likelihood.typical_contrasts()
    for term in np.flatnonzero(blocks.marginal_to.any(axis=0)).tolist():
        residual = blocks.tested([term])
        variance = (residual.T @ blocks.covariance @ residual).item()
        if np.count_nonzero(residual) > 1:
            contrasts[term] = np.sqrt(4 * variance + likelihood.third_moments(residual)[0] ** 2)
    return contrasts


def _nobody_at_risk(times: Floats, at_risk: Floats, grid: Floats) -> Bools:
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
    contrasted: Sequence[Bools], compared: dict[int, Floats], smoothed: bool,
) -> Iterator[Gap]:  # fmt: skip
    model, likelihood = objective.model, objective.likelihood
    terms = [term for term, own in enumerate(likelihood.clock) if own == clock]
    basis, times = model.basis_of(terms[0]), likelihood.clocks[clock].times
    grid = np.union1d(basis.grid(20), times[[0, -1]])
    imprecise = standard_errors(model.basis, covariance, grid) * contrasts[:, None] > WIDEST_SE
    for term in terms:
        if not model.varying[term] and imprecise[term].any():
            yield Gap(term, basis.origin, basis.tau, IMPRECISE)
    if not model.varying[terms].any():
        return
    empty = _eventless(basis, times, grid, smoothed)
    unfollowed = _nobody_at_risk(*likelihood.at_risk(clock), grid)
    # One subject left at risk is the usual end of a cohort, and no fault of the term.
    alone = not np.any([contrasted[term] for term in terms], axis=0).all()
    for term in filter(model.varying.__getitem__, terms):
        first, last = times[contrasted[term]][[0, -1]]
        uniform = np.zeros(len(grid), dtype=bool)
        if np.count_nonzero(times > last) > alone:
            uniform |= grid > last
        if first > times[0]:
            uniform |= grid < first
        low, high = compared.get(term, (-np.inf, np.inf))
        causes = {
            "nobody is followed": unfollowed,
            "it does not vary among those at risk": uniform,
            LEVEL_ABSENT: (grid < low) | (grid > high),
            "no events": empty,
            IMPRECISE: imprecise[term],
        }
        for start, stop in runs(np.any(list(causes.values()), axis=0)):
            reason = max(causes, key=lambda text: causes[text][start:stop].sum())
            yield Gap(term, grid[max(start - 1, 0)], grid[min(stop, len(grid) - 1)], reason)


def find_gaps(objective: Objective, point: Point, smoothed: bool, plan: Plan) -> tuple[Gap, ...]:
    """The unsupported ranges of every term, the constant ones first.

    ``smoothed`` says that a roughness penalty bridges spans without events, and that its variance
    is in the intervals.
    """
    likelihood, varying = objective.likelihood, objective.model.varying
    contrasted = likelihood.contrasted() if varying.any() else []
    compared, contrasts = (
        _compared_ranges(objective, point, plan),
        _contrasts(likelihood, plan.blocks),
    )
    known = _covariance(objective, point), contrasts, contrasted, compared, smoothed
    gaps = (gap for clock in set(likelihood.clock) for gap in _gaps_on(clock, objective, *known))
    return tuple(sorted(gaps, key=lambda gap: (varying[gap.term], gap.term)))
