"""A smooth fit without a threshold, each term's penalty chosen by marginal likelihood.

It is the first stage of the adaptive method. Undersmoothed, it gives that method its intervals and
every method its simultaneous band, and holds the other terms in every score test.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from sttv_prob.arrays import Bools, Floats, symmetric_inverse
from sttv_prob.curves.basis import Basis
from sttv_prob.curves.model import Model
from sttv_prob.curves.penalty import smoothness_precision
from sttv_prob.curves.spline import Spline
from sttv_prob.frequentist.solver.cox import CoxFit
from sttv_prob.frequentist.solver.newton import Optimum, maximise
from sttv_prob.frequentist.solver.sandwich import sandwich
from sttv_prob.risk.protocol import Likelihood, Objective, Point

SPANS = 12
LENGTHS = np.geomspace(0.08, 2.5, 9)
_SIZES = np.geomspace(0.05, 8.0, 29)


class Prior(NamedTuple):
    """A term's penalty, as the Gaussian process that theta is taken to be."""

    length: float  # of its correlation, as a share of the spans
    size: float  # its SD, in log hazard ratio per SD

    def precision(self, basis: Basis) -> Floats:
        """The precision of the spline coefficients."""
        return smoothness_precision(basis.spans, basis.degree, self.length) / self.size**2


class Smooth(NamedTuple):
    """A rough smooth fit, and the prior that it favours for each varying term."""

    objective: Objective
    point: Point
    priors: list[Prior]


@cache
def _prior_roots(spans: int, degree: int) -> Floats:
    precisions = [smoothness_precision(spans, degree, length) for length in LENGTHS]
    return np.linalg.cholesky(np.linalg.inv(precisions))


def _term_likelihoods(
    objective: Objective, information: Floats, linear: Floats
) -> list[tuple[Floats, Floats]]:
    """Each varying term's Gaussian likelihood, b'gamma - gamma'A gamma / 2, as (A, b).

    The arguments give that of all the terms. The others are integrated out under their priors.
    """
    model = objective.model
    covariance = symmetric_inverse(information + model.penalty)
    mean, dispersion = covariance @ linear, objective.likelihood.dispersion
    likelihoods = []
    for term in np.flatnonzero(model.varying):
        own = model.parameter[term]
        precision = symmetric_inverse(covariance[np.ix_(own, own)])
        likelihoods.append(
            ((precision - model.precision[term]) / dispersion, precision @ mean[own] / dispersion)
        )
    return likelihoods


def _log_evidence(basis: Basis, information: Floats, linear: Floats) -> Floats:
    """The marginal likelihood of each prior (LENGTHS, _SIZES), relative to that of no effect."""
    roots = _prior_roots(basis.spans, basis.degree)
    values, vectors = np.linalg.eigh(roots.mT @ information @ roots)
    projected = np.einsum("a,lab,lbc->lc", linear, roots, vectors)
    shrink = 1 + _SIZES[:, None] ** 2 * np.maximum(values, 0.0)[:, None]
    return (
        np.sum((_SIZES[:, None] * projected[:, None]) ** 2 / shrink - np.log(shrink), axis=-1) / 2
    )


def _typical_prior(evidence: Floats) -> Prior:
    """The posterior geometric mean of length and size. Unlike the mode, it is never extreme."""
    weight = softmax(evidence)
    return Prior(
        np.exp(weight.sum(axis=1) @ np.log(LENGTHS)), np.exp(weight.sum(axis=0) @ np.log(_SIZES))
    )


def penalised(objective: Objective, priors: Sequence[Prior]) -> Objective:
    """The objective with these priors on its varying terms."""
    model = objective.model
    precision = np.zeros_like(model.precision)
    for term, prior in zip(np.flatnonzero(model.varying), priors, strict=True):
        precision[term] = prior.precision(model.basis) * objective.likelihood.dispersion
    return objective.with_model(replace(model, precision=precision))


def _first_priors(objective: Objective) -> Objective:
    return penalised(objective, [Prior(0.4, 1.0)] * int(objective.model.varying.sum()))


def choose_priors(objective: Objective, point: Point) -> tuple[Objective, list[Prior]]:
    """The penalties that the expansion at ``point`` favours, and the objective with them."""
    objective = _first_priors(objective)
    information = objective.information(point)
    zero = 0 * point.free
    surrogate = objective.surrogate(point, information, zero)
    linear = surrogate.derivatives(surrogate.at(zero))[0]
    for _ in range(2):
        terms = _term_likelihoods(objective, information, linear)
        priors = [_typical_prior(_log_evidence(objective.model.basis, *term)) for term in terms]
        objective = penalised(objective, priors)
    return objective, priors


def fit_smooth(likelihood: Likelihood, basis: Basis, varying: Bools, cox: CoxFit) -> Smooth:
    """A fit under a typical penalty, and from it the choice of each term's own."""
    objective = _first_priors(likelihood.objective(Model.plain(basis, varying), busy=True))
    free = cox.start(objective.model)
    if cox.separating.any():
        point = maximise(objective, objective.at(0 * free, rough=True), 0.1).point
    else:
        point = maximise(objective, cox.point_of(objective), 0.1).point
    objective, priors = choose_priors(objective, point)
    return Smooth(objective, point, priors)


def loosened(objective: Objective, priors: Sequence[Prior]) -> Objective:
    """The objective under looser priors, so that its bias is small beside its standard errors."""
    return penalised(
        objective, [Prior(min(length, 0.5), max(2 * size, 0.8)) for length, size in priors]
    )


def undersmooth(smooth: Smooth) -> tuple[Objective, Optimum]:
    """The fit under the `loosened` penalty."""
    objective, point = loosened(smooth.objective, smooth.priors), smooth.point
    return objective, maximise(objective, objective.again(point, point.free), 1e-9)


def as_spline(objective: Objective, point: Point, robust: bool) -> Spline:
    """A smooth fit with a covariance that counts the penalty's bias as variance."""
    covariance = sandwich(objective, point, robust=robust, with_prior=True)
    return Spline(objective.model.basis, objective.model.gamma(point.free), covariance)
