"""One soft-thresholded spline for each term, in place of its draws."""

from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Floats
from sttv_prob.curves.basis import Basis
from sttv_prob.curves.penalty import smoothness_precision
from sttv_prob.curves.threshold import soft_threshold

_ALPHA_MULTIPLES = (1.0, 0.5, 0.25, 0.1, 0.0)
_TIE_BREAK = 1e-4


class Pointwise(NamedTuple):
    """The draws of beta. Each is (times,) for one term, or (terms, times)."""

    mean: Floats
    sd: Floats
    median: Floats
    positive: Floats
    negative: Floats


def pointwise(curves: Floats, weights: Floats) -> Pointwise:
    """One term's summaries, from its weighted draws (draws, times)."""
    mean, order = weights @ curves, np.argsort(curves.T, axis=1)
    middle = np.sum(np.cumsum(weights[order], axis=1) < 0.5, axis=1)
    columns = np.arange(len(mean))
    return Pointwise(
        mean,
        np.sqrt(weights @ (curves - mean) ** 2),
        curves[order[columns, middle], columns],
        weights @ (curves > 0),
        weights @ (curves < 0),
    )


def joint_summary(terms: Pointwise, covariance: Floats) -> Floats:
    """beta (terms, times): each term's median, given the values of those more likely zero.

    Medians taken apart would lose an effect that correlated terms share. ``covariance`` is
    (times, terms, terms).
    """
    # Ties are broken by the data, so that the order of the formula does not matter.
    surety = np.maximum(terms.positive, terms.negative).round(9)
    order = np.lexsort((np.abs(terms.mean) / np.maximum(terms.sd, 1e-9), surety), axis=0).T
    mean, sd, median, positive, negative = (np.take_along_axis(p.T, order, axis=1) for p in terms)
    sd, times = np.maximum(sd, 1e-9), np.arange(len(order))[:, None, None]
    covariance = covariance[times, order[:, :, None], order[:, None]]
    scale = np.sqrt(np.maximum(np.einsum("tjj->tj", covariance), 1e-18))
    linked = np.clip(covariance / scale[:, :, None] / scale[:, None], -1, 1)
    np.einsum("tjj->tj", linked)[:] = 1.0
    values, vectors = np.linalg.eigh(linked)  # Monte Carlo error can leave it indefinite
    root = np.linalg.cholesky(vectors * np.maximum(values, 1e-4)[:, None] @ vectors.mT)
    # The size of a draw that is not zero: a shift of the mean by so much moves all the probability.
    size = np.sqrt((mean**2 + sd**2) / np.maximum(positive + negative, 1e-9))
    summary, shocks = np.zeros((2, *order.shape))
    for rank in range(order.shape[1]):
        shift = sd[:, rank] * np.sum(root[:, rank] * shocks, axis=1)
        expected, spread = mean[:, rank] + shift, sd[:, rank] * root[:, rank, rank]
        moved = shift / size[:, rank]
        alone = median[:, rank] == 0
        zero = alone & (np.maximum(positive[:, rank] + moved, negative[:, rank] - moved) <= 0.5)
        skew = np.where(alone, 0.0, (median[:, rank] - mean[:, rank]) / sd[:, rank])
        shocks[:, rank] = np.where(zero, -expected / spread, skew)
        summary[:, rank] = np.where(zero, 0.0, expected + spread * skew)
    return np.take_along_axis(summary, np.argsort(order, axis=1), axis=1).T


def _closest_gamma(design: Floats, target: Floats, alpha: float, roughness: Floats) -> Floats:
    """Least squares, in which theta is free inside the dead zone wherever the target is zero."""
    zero, goal = target == 0, target + alpha * np.sign(target)
    weight = np.where(zero, _TIE_BREAK, 1.0)
    for _ in range(30):
        gamma = np.linalg.solve((design.T * weight) @ design + roughness, (weight * goal) @ design)
        theta = design @ gamma
        # A point that leaves is held just inside, so that no sliver of an effect appears.
        left = zero & (np.abs(theta) > alpha) & (weight < 1)
        if not left.any():
            break
        worst = np.argmax(left * np.abs(theta))
        weight[worst], goal[worst] = (
            1.0,
            np.sign(theta[worst]) * max(alpha - 0.01 * np.abs(target).max(), 0.8 * alpha),
        )
    return gamma.astype(float)


def closest_spline(
    basis: Basis, times: Floats, target: Floats, typical_alpha: float, given_alpha: float
) -> tuple[Floats, float]:
    """The gamma and alpha whose curve is closest to ``target``. A given alpha is kept."""
    free = np.isnan(given_alpha)
    alphas = typical_alpha * np.array(_ALPHA_MULTIPLES) if free else np.array([given_alpha])
    if not target.any():
        return np.zeros(basis.size), alphas[0]
    design = basis(times)
    roughness = 1e-3 * smoothness_precision(basis.spans, basis.degree, 0.1)
    gammas = np.array([_closest_gamma(design, target, alpha, roughness) for alpha in alphas])
    curves = soft_threshold(gammas @ design.T, alphas[:, None])
    loss = np.mean((curves - target) ** 2, axis=1) / np.mean(target**2)
    # The first, and so the most typical, of those that do about equally well.
    loss += 0.01 * np.mean((curves == 0) != (target == 0), axis=1)
    best = np.argmax(loss <= loss.min() + _TIE_BREAK)
    return gammas[best], alphas[best]
