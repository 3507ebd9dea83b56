"""Stalls in the dead zone.

Where |theta| < alpha the objective is flat, so an optimiser can stop with an effect at zero that is
far from zero. The score of the unthresholded likelihood on the zero region still sees the effect.
"""

import numpy as np
from scipy.special import chdtrc

from sttv_prob.arrays import Floats
from sttv_prob.frequentist.solver.newton import Optimum, maximise, maximise_gradually
from sttv_prob.risk.rows.information import Information
from sttv_prob.risk.rows.objective import Objective, Point

_ESCAPE_BELOW, STALLED_BELOW = 1e-3, 1e-5


def zero_region_p_values(
    objective: Objective, point: Point, inflation: Floats | None = None
) -> Floats:
    """For each term, the score test that its effect is zero where it is estimated to be.

    ``inflation`` is each term's design effect; by default, that of the weights.
    """
    model, design, expansion = objective.model, objective.design, point.expansion
    gamma, likelihood = model.gamma(point.free), objective.likelihood
    p_values = np.ones(len(gamma))
    for term in np.flatnonzero(model.alpha).tolist():
        dead = (np.abs(design.curves(gamma[[term]])) < model.alpha[term]).astype(float)
        score = design.linear_sum(expansion.score[term] * dead)
        own = expansion.information.of_terms(np.array([term]))
        weighted = Information(own.diagonal() * dead, np.arange(design.count + 1))
        values, vectors = np.linalg.eigh(design.outer_sum(weighted))
        # A direction that rests on less than about one event has no normal score.
        scale = own.packed.sum() / likelihood.event_weight.sum()
        kept = values > max(scale, likelihood.information_floor)
        if kept.any():
            statistic = np.sum((score @ vectors[:, kept]) ** 2 / values[kept])
            excess = likelihood.study.dispersion if inflation is None else inflation[term]
            p_values[term] = chdtrc(kept.sum(), statistic / excess)
    return p_values


def lifted_start(objective: Objective, point: Point) -> Floats:
    """gamma (terms, size) whose thresholded curves are close to those of the unthresholded fit."""
    model = objective.model
    plain = objective.with_model(model.unthresholded())
    level = np.repeat(point.expansion.beta.mean(axis=1)[:, None], model.basis.size, axis=1)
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
        if not (rival.converged and rival.point.value > optimum.point.value + 1e-3):
            break
        optimum = rival._replace(passes=optimum.passes + rival.passes)
    return optimum
