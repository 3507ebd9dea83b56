"""The adaptive method's choice of one term's threshold and penalty.

Each candidate is fitted to the binned likelihood. That costs nothing per subject, and all
candidates are solved at once.
"""

from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Floats
from sttv_prob.curves.basis import Basis
from sttv_prob.curves.threshold import SmoothThreshold, soft_threshold
from sttv_prob.frequentist.adaptive.binned import TermBins
from sttv_prob.frequentist.inference.smoothing import LENGTHS, Prior

# Thresholds as multiples of theta's prior SD. A low one lets an effect change sign without a pause,
# but finds few zeros, so it must win by a margin of log evidence.
_ALPHA_PER_SIZE, _MARGIN = np.array([1.5, 0.5, 0.1]), np.array([0.0, 1.0, 2.0])
_SIZE_MULTIPLES = np.geomspace(0.35, 7.5, 9)
# No more log evidence than this is given up for the sake of more zeros.
_MOST_SACRIFICE = 3.0
_ETA_PER_ALPHA = (0.3, 0.2, 0.1, 0.1, 0.05, 0.05, 0.03, 0.03, 0.02, 0.02)


class Choice(NamedTuple):
    """A term's prior and threshold, and the spline coefficients to start from."""

    prior: Prior
    alpha: float
    gamma: Floats


def _least_evidence(events: float) -> float:
    """A term is zero throughout unless some candidate beats no effect by this log evidence.

    It grows with the study, as BIC's penalty does, so that false effects become rare.
    """
    return 0.5 + 0.6 * np.log(max(events / 350, 1.0))


def _fit_candidates(
    term: TermBins, basis: Basis, precision: Floats, alpha: Floats
) -> tuple[Floats, Floats, Floats]:
    """Each candidate's gamma, its Laplace log evidence, and the share of bins where it is zero."""
    design, weight, linear, pilot = term
    outer = (design[:, :, None] * design[:, None]).reshape(len(design), -1)

    def curvature(weights: Floats) -> Floats:
        return precision + (weights @ outer).reshape(precision.shape)

    typical = Prior(0.5, 1.0).precision(basis) + (design.T * weight) @ design
    se = np.sqrt(np.sum(design @ np.linalg.inv(typical) * design, axis=1))
    # Start outside the dead zone wherever the smooth curve is clear of zero.
    theta = pilot + alpha * np.clip(pilot / (1.5 * se), -1, 1)
    for step, share in enumerate(_ETA_PER_ALPHA):
        smooth = SmoothThreshold(theta, alpha, share * np.minimum(alpha, 0.5))
        slope = np.clip(smooth.derivatives()[0], 0, 1)
        target = slope * (linear + weight * (slope * theta - smooth.value))
        gamma = np.linalg.solve(curvature(weight * slope**2), (target @ design)[..., None])[..., 0]
        # Short steps keep a bin at a kink from hopping in and out of the dead zone.
        theta += (1.0 if step < 2 else 0.7) * (gamma @ design.T - theta)
    beta = soft_threshold(gamma @ design.T, alpha)
    penalty = np.einsum("ca,cab,cb->c", gamma, precision, gamma)
    volume = np.linalg.slogdet(curvature(weight * (beta != 0)))[1] - np.linalg.slogdet(precision)[1]
    evidence = beta @ linear - (beta**2 @ weight + penalty + volume) / 2
    return gamma, evidence, np.mean(beta == 0, axis=1)


def choose(term: TermBins, basis: Basis, typical: Prior, alpha: float, events: float) -> Choice:
    """The sparsest of the candidates that the data like about equally well.

    Args:
        term: its likelihood.
        basis: of the spline.
        typical: the prior of the smooth unthresholded fit, which sets the range of sizes.
        alpha: the user's threshold, or NaN to let it follow each candidate's size.
        events: their effective number.
    """
    free = np.isnan(alpha)
    grid = np.indices((len(_SIZE_MULTIPLES), len(LENGTHS), len(_MARGIN) if free else 1))
    multiple, length, level = grid.reshape(3, -1)
    size = typical.size * _SIZE_MULTIPLES[multiple]
    shapes = np.array([Prior(one, 1.0).precision(basis) for one in LENGTHS])
    thresholds = _ALPHA_PER_SIZE[level] * size if free else np.full(len(size), alpha)
    gamma, evidence, zeros = _fit_candidates(
        term, basis, shapes[length] / size[:, None, None] ** 2, thresholds[:, None]
    )
    evidence[zeros == 1] = -np.inf
    # The middle threshold is the most sensitive to an effect on part of the time range.
    strength = evidence[level == (1 if free else 0)].max()
    if strength < _least_evidence(events):
        alpha = _ALPHA_PER_SIZE[0] * typical.size if free else alpha
        return Choice(typical, alpha, np.zeros(basis.size))
    evidence -= _MARGIN[level]
    evidence[evidence < evidence.max() - _MOST_SACRIFICE] = -np.inf
    # Zeros count for more in a large study, and for less in a weak effect, which they would erase.
    reward = min(strength, 60.0) * np.sqrt(events) / 40
    best = np.argmax(evidence + reward * zeros)
    return Choice(Prior(LENGTHS[length[best]], size[best]), thresholds[best], gamma[best])
