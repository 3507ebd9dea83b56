"""Stalls in the dead zone.

Where |theta| < alpha the objective is flat, so an optimiser can stop with an effect at zero that is
far from zero. The score of the unthresholded likelihood on the zero region still sees the effect.
"""

from functools import partial

import numpy as np
from scipy.special import chdtrc

from sttv_prob.arrays import Floats
from sttv_prob.curves.model import Model
from sttv_prob.curves.threshold import SmoothThreshold
from sttv_prob.frequentist.solver.ascent import resolution
from sttv_prob.frequentist.solver.newton import Optimum, maximise, maximise_gradually
from sttv_prob.risk.protocol import Objective, Point

_ESCAPE_BELOW, STALLED_BELOW = 1e-3, 1e-5


class _DeadZones:
    """The ways in which a term's effect could change where it is zero, and then a constant."""

    def __init__(self, model: Model, gamma: Floats) -> None:
        self._model, self._gamma = model, gamma
        self._times: Floats = np.empty(0)
        self._design: Floats = np.empty(0)

    def __call__(self, term: int, times: Floats) -> Floats:
        if times is not self._times or self._model.basis.lags:  # or else the terms share it
            self._times, self._design = times, self._model.basis_of(term)(times)
        inside = np.abs(self._design @ self._gamma[term]) < self._model.alpha[term]
        acting = np.flatnonzero(inside @ self._design)
        ways = np.ones((len(acting) + 1, len(times)))
        np.multiply(self._design.T[acting], inside, out=ways[:-1])
        return ways.T


def at_events(objective: Objective, point: Point) -> list[Floats]:
    """By term, h(theta) at the event times of its clock."""
    model, found = objective.model, []
    for term, gamma in enumerate(model.gamma(point.free)):
        theta = model.basis_of(term).curves(gamma[None], objective.likelihood.clock_of(term).times)
        found.append(SmoothThreshold(theta[0], model.alpha[term], model.eta[term]).value)
    return found


def zero_region_p_values(
    objective: Objective, point: Point, inflation: Floats | None = None
) -> Floats:
    """For each term, the score test that its effect is zero where it is estimated to be.

    ``inflation`` is each term's design effect; by default, that of the weights.
    """
    model, likelihood = objective.model, objective.likelihood
    ways, p_values = _DeadZones(model, model.gamma(point.free)), np.ones(len(model.alpha))
    for term in np.flatnonzero(model.alpha).tolist():
        score, information, _ = objective.along(point, {term: partial(ways, term)})
        score, (values, vectors) = score[:-1], np.linalg.eigh(information[:-1, :-1])
        # A direction that rests on less than about one event has no normal score.
        scale = information[-1, -1] / likelihood.clock_of(term).weight.sum()
        kept = values > max(scale, likelihood.information_floor)
        if kept.any():
            statistic = np.sum((score @ vectors[:, kept]) ** 2 / values[kept])
            excess = likelihood.dispersion if inflation is None else inflation[term]
            p_values[term] = chdtrc(kept.sum(), statistic / excess)
    return p_values


def lifted_start(objective: Objective, point: Point) -> Floats:
    """gamma (terms, size) whose thresholded curves are close to those of the unthresholded fit."""
    model = objective.model
    plain = objective.with_model(model.unthresholded())
    level = np.array(
        [np.full(model.basis.size, beta.mean()) for beta in at_events(objective, point)]
    )
    gamma = model.gamma(maximise(plain, plain.at(model.free(level)), 1e-3).point.free)
    return gamma + np.sign(gamma) * model.alpha[:, None]


def escape_stalls(objective: Objective, optimum: Optimum, tolerance: float) -> Optimum:
    """Restart stalled terms from the unthresholded fit, for as long as the objective rises."""
    model, lifted = objective.model, None
    for _ in range(3 * model.thresholded):
        stalled = zero_region_p_values(objective, optimum.point) < _ESCAPE_BELOW
        if not stalled.any():
            break
        lifted = lifted_start(objective, optimum.point) if lifted is None else lifted
        gamma = np.where(stalled[:, None], lifted, model.gamma(optimum.point.free))
        rival = maximise_gradually(objective, model.free(gamma), tolerance)
        beaten = optimum.point.value + max(1e-3, 10 * resolution(optimum.point.value))
        if not (rival.converged and rival.point.value > beaten):
            break
        optimum = rival._replace(passes=optimum.passes + rival.passes)
    return optimum
