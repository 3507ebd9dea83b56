"""A smooth fit without a threshold, each term's penalty chosen by marginal likelihood.

It is the first stage of the adaptive method, and holds the other terms in every score test.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import softmax

from sttv_prob.arrays import Bools, Floats, packed_times, symmetric_inverse
from sttv_prob.basis import Basis
from sttv_prob.frequentist.cox import CoxFit
from sttv_prob.frequentist.newton import Optimum, maximise
from sttv_prob.frequentist.objective import Objective, Point
from sttv_prob.model import Model
from sttv_prob.penalty import smoothness_precision
from sttv_prob.risk.likelihood import Likelihood

SPANS = 12
# The clock on which curves are smooth runs this much by events, and the rest by time.
_EVENT_SHARE = 0.5
LENGTHS = np.geomspace(0.08, 2.5, 9)
SIZES = np.geomspace(0.05, 8.0, 23)


def balanced_basis(tau: float, spans: int, degree: int, times: Floats, weights: Floats) -> Basis:
    """Knots between the uniform and the quantile ones: close where events are, and never absent."""
    distinct, index = np.unique(times, return_inverse=True)
    weight = np.bincount(index, weights)
    inside = (distinct > 0) & (distinct < tau)
    moments = np.concatenate([[0.0], distinct[inside], [tau]])
    share = np.concatenate([[0.0], (np.cumsum(weight) - weight / 2)[inside] / weight.sum(), [1.0]])
    clock = _EVENT_SHARE * share + (1 - _EVENT_SHARE) * moments / tau
    return Basis(np.interp(np.linspace(0, 1, spans + 1), clock, moments), degree)


@cache
def _prior_roots(spans: int, degree: int) -> Floats:
    precisions = [smoothness_precision(spans, degree, length) for length in LENGTHS]
    return np.linalg.cholesky(np.linalg.inv(precisions))


def term_likelihoods(objective: Objective, point: Point) -> list[tuple[Floats, Floats]]:
    """Each varying term's Gaussian likelihood, b'gamma - gamma'A gamma / 2, as (A, b).

    The other terms are integrated out under their current priors.
    """
    model, about = objective.model, point.expansion
    linear = objective.design.linear_sum(about.score + packed_times(about.information, about.beta))
    covariance = symmetric_inverse(objective.information(about.information) + model.penalty)
    mean, dispersion = covariance @ model.collapse(linear), objective.likelihood.study.dispersion
    likelihoods = []
    for term in np.flatnonzero(model.varying):
        own = model.parameter[term]
        precision = symmetric_inverse(covariance[np.ix_(own, own)])
        likelihoods.append(
            ((precision - model.precision[term]) / dispersion, precision @ mean[own] / dispersion)
        )
    return likelihoods


def log_evidence(basis: Basis, information: Floats, linear: Floats) -> Floats:
    """The marginal likelihood of each prior (LENGTHS, SIZES), relative to that of no effect."""
    roots = _prior_roots(basis.spans, basis.degree)
    values, vectors = np.linalg.eigh(roots.mT @ information @ roots)
    projected = np.einsum("a,lab,lbc->lc", linear, roots, vectors)
    shrink = 1 + SIZES[:, None] ** 2 * np.maximum(values, 0.0)[:, None]
    return np.sum((SIZES[:, None] * projected[:, None]) ** 2 / shrink - np.log(shrink), axis=-1) / 2


def typical_prior(evidence: Floats) -> tuple[float, float]:
    """The posterior geometric mean of length and size. Unlike the mode, it is never extreme."""
    weight = softmax(evidence)
    return np.exp(weight.sum(axis=1) @ np.log(LENGTHS)), np.exp(weight.sum(axis=0) @ np.log(SIZES))


def fit_smooth(
    likelihood: Likelihood, basis: Basis, varying: Bools, cox: CoxFit
) -> tuple[Objective, Optimum]:
    """The penalised fit, alternating with the choice of each term's penalty."""

    def penalised(priors: list[tuple[float, float]]) -> Model:
        precision = np.zeros((len(varying), basis.size, basis.size))
        for term, (length, size) in zip(np.flatnonzero(varying), priors, strict=True):
            precision[term] = smoothness_precision(basis.spans, basis.degree, length) / size**2
        return replace(
            Model.plain(basis, varying), precision=precision * likelihood.study.dispersion
        )

    likelihood.forget_blocks()
    objective = Objective(likelihood, penalised([(0.4, 1.0)] * varying.sum()))
    free = cox.start(objective.model)
    point = (
        objective.at(0 * free) if cox.separating.any() else objective.at(free, cox.point.expansion)
    )
    point = maximise(objective, point, 0.1).point
    for _ in range(2):
        terms = term_likelihoods(objective, point)
        objective = objective.with_model(
            penalised([typical_prior(log_evidence(basis, *term)) for term in terms])
        )
    return objective, maximise(objective, objective.at(point.free, point.expansion), 1e-6)
