"""A first guess at coordinates that suit a study's posterior, from the fit's Gaussian sketch."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, eigh
from scipy.special import ndtr

from sttv_prob.arrays import Floats, Ints
from sttv_prob.curves.basis import Basis
from sttv_prob.curves.spline import standard_errors
from sttv_prob.curves.tuning import correlation, tuning_from
from sttv_prob.models.prior import NORMALS, GaussianPrior, TuningPrior
from sttv_prob.models.sampler.coordinates import Centred, Lengths, PartlyCentred
from sttv_prob.models.target import Target, inverse_root

# Lengths are tabulated out to this many prior SDs.
_REACH, _LENGTHS = 6.0, 241
# Axes that suit a long correlation suit a short one too, but not the reverse.
_AXES_LENGTH = 3.0
# A size is large beside this many standard errors of a constant effect.
_LARGE_SIZE = 10.0
# The width of the guide's corners for one varying term, in the same standard errors.
_ROUNDING = 3.0
# The tuning's scale at the start, and at most: its rare tails are steeper than warm-up sees.
TUNING_SD = 0.5


class Chart(NamedTuple):
    """Coordinates whose positions are about ``centre + root @ z`` for a standard normal z."""

    coordinates: Centred | PartlyCentred
    centre: Floats  # (terms, width)
    root: Floats  # (terms, width, free)
    attention: Floats  # (free,): each coordinate's weight in deciding that a path has turned

    def owners(self) -> Ints:
        """The term that each z moves most, shape (free,)."""
        return np.abs(self.root).max(axis=1).argmax(axis=0)

    def tuning_scales(self) -> Floats:
        """How far each z moves each term's tuning, shape (terms, free)."""
        start = -NORMALS if isinstance(self.coordinates, PartlyCentred) else self.root.shape[1]
        return self.root[:, start:].sum(axis=1)


def chart_of(target: Target) -> Chart:
    """The coordinates that suit the target's prior."""
    model, prior = target.record.model, target.prior
    if isinstance(prior, GaussianPrior):
        centred = Centred(
            prior.precision * model.varying[:, None, None], model.alpha, _rounding(target)
        )
        root = target.root[model.parameter]
        return Chart(centred, model.gamma(target.estimate), root, np.ones(root.shape[-1]))
    coordinates = _partly_centred(target, prior)
    centre = coordinates.position_of(model.gamma(target.estimate), prior.normals)
    centre[model.varying, :-NORMALS] = 0.0
    root = _root(target, prior, coordinates)
    return Chart(coordinates, centre, root, np.ones(root.shape[-1]))


def _constant_se(target: Target) -> Floats:
    """Of each term, were it constant and the others known."""
    return 1 / np.sqrt(np.maximum(target.point.expansion.information.diagonal().sum(axis=1), 1e-12))


def _rounding(target: Target) -> Floats:
    """Corners as wide as the model will mostly accept, and no sharper than its own."""
    model = target.record.model
    affordable = _ROUNDING * _constant_se(target) / np.sqrt(max(int(model.varying.sum()), 1))
    return np.maximum(affordable, 4 / np.pi * model.eta)


def _lengths(basis: Basis, axes: Floats) -> Lengths:
    ends = tuning_from(np.outer([-_REACH, _REACH], np.ones(NORMALS))).length
    logs = np.linspace(np.log(ends[0]), np.log(ends[1]), _LENGTHS)
    root = np.linalg.cholesky(correlation(basis.spans, basis.degree, np.exp(logs)))
    whitener = np.linalg.inv(root)
    stiffness = np.sum((whitener @ axes[:, None]) ** 2, axis=2)
    return Lengths(logs, whitener, np.log(np.einsum("laa->la", whitener)), np.log(stiffness))


def _partly_centred(target: Target, prior: TuningPrior) -> PartlyCentred:
    model, design, about = target.record.model, target.objective.design, target.point.expansion
    basis, (terms, size) = model.basis, model.parameter.shape
    # One Newton step from the fit gives the unthresholded curves, and how sure each sign is.
    covariance = target.root @ target.root.T
    linear = target.objective.linear_part(about, 0 * target.estimate)[1]
    smooth = covariance @ linear
    se = standard_errors(basis, model.spread(covariance), target.likelihood.times)
    sign = 2 * ndtr(design.curves(model.gamma(smooth)) / se) - 1
    shift = design.linear_sum(about.information.diagonal() * sign).reshape(terms, size)
    score = linear - target.information @ smooth

    axes = np.tile(np.eye(size), (terms, 1, 1))
    information, pull, pull_per_alpha = np.ones((terms, size)), *np.zeros((2, terms, size))
    stiffness = np.linalg.inv(correlation(basis.spans, basis.degree, _AXES_LENGTH))
    for term in np.flatnonzero(model.varying):
        own = model.parameter[term]
        block = target.information[np.ix_(own, own)]
        values, axes[term] = eigh(block, stiffness)
        information[term] = np.maximum(values, 0.0)
        pull[term] = (score[own] + block @ smooth[own]) @ axes[term]
        pull_per_alpha[term] = shift[term] @ axes[term]
    coordinates = PartlyCentred(
        1.0 * model.varying[:, None], prior.given_alpha, _rounding(target),
        _LARGE_SIZE * _constant_se(target), None, axes, information,
        pull, pull_per_alpha, _lengths(basis, axes),
    )  # fmt: skip
    return coordinates.expecting(tuning_from(prior.normals, prior.given_alpha).alpha)


def _root(target: Target, prior: TuningPrior, coordinates: PartlyCentred) -> Floats:
    """Whitens what is left at the typical tuning: chiefly the correlation between terms."""
    model, axes = target.record.model, coordinates.axes
    precision = coordinates.information + np.einsum("jab,jac,jcb->jb", axes, prior.precision, axes)
    scaled = zip(axes / np.sqrt(precision)[:, None], model.varying, strict=True)
    to_free = block_diag(*(one if varies else 1.0 for one, varies in scaled))
    spline = inverse_root(to_free.T @ (target.information + prior.hessian(target.record)) @ to_free)
    (terms, size), free = model.parameter.shape, len(spline)
    tuning = np.eye(terms * NORMALS)[:, np.repeat(model.varying, NORMALS)]
    root = np.zeros((terms, size + NORMALS, free + tuning.shape[1]))
    root[:, :size, :free] = spline[model.parameter]
    root[:, size:, free:] = TUNING_SD * tuning.reshape(terms, NORMALS, -1)
    return root
