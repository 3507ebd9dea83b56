"""The limiting distribution of the estimate, and sparse intervals (Theorems 3 and 4)."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr, ndtri

from sttv_prob.arrays import Floats
from sttv_prob.curves.threshold import soft_threshold
from sttv_prob.errors import InputError, check_level

Interval = tuple[Floats, Floats]


def _checked(theta: ArrayLike, se: ArrayLike, alpha: ArrayLike) -> tuple[Floats, ...]:
    arrays = np.broadcast_arrays(*(np.asarray(part, dtype=float) for part in (theta, se, alpha)))
    if not np.isfinite(arrays).all() or np.any(arrays[1] < 0) or np.any(arrays[2] < 0):
        raise InputError("`theta`, `se` and `alpha` must be finite; `se` and `alpha` at least 0.")
    return tuple(arrays)


def _below(bound: Floats, se: Floats, *, strictly: bool = True) -> Floats:
    """P(N(0, se²) < bound), also for se = 0."""
    with np.errstate(all="ignore"):
        return np.where(se > 0, ndtr(bound / se), bound > 0 if strictly else bound >= 0)


def limiting_cdf(x: ArrayLike, theta: ArrayLike, se: ArrayLike, alpha: ArrayLike) -> Floats:
    """Theorem 3: G(x) = P(estimate <= x) when the estimate of theta is N(theta, se²).

    G jumps at zero by the probability of an exact zero.

    Parameters
    ----------
    x : array_like
        A value of the thresholded estimate.
    theta, se : array_like
        The unthresholded effect, and its standard error.
    alpha : array_like
        The threshold. All broadcast, and share one unit: log hazard ratio per covariate unit.

    Examples
    --------
    With no effect and a threshold of one standard error, 68% of estimates are exactly zero.

    >>> sttv.limiting_cdf([-1e-9, 0.0], theta=0.0, se=1.0, alpha=1.0).round(2)
    array([0.16, 0.84])
    """
    theta, se, alpha = _checked(theta, se, alpha)
    x = np.asarray(x, dtype=float)
    if np.isnan(x).any():
        raise InputError("`x` must not hold NaN.")
    return _below(x + np.where(x >= 0, alpha, -alpha) - theta, se, strictly=False)


def sign_probabilities(theta: ArrayLike, se: ArrayLike, alpha: ArrayLike) -> tuple[Floats, Floats]:
    """P+ and P-: the probabilities that the estimate is positive, and negative.

    Parameters
    ----------
    theta, se : array_like
        The unthresholded effect, and its standard error.
    alpha : array_like
        The threshold. All broadcast, and share one unit: log hazard ratio per covariate unit.

    Examples
    --------
    >>> np.round(sttv.sign_probabilities(theta=0.5, se=0.5, alpha=0.5), 3)
    array([0.5  , 0.023])
    """
    theta, se, alpha = _checked(theta, se, alpha)
    return _below(theta - alpha, se), _below(-theta - alpha, se)


def sparse_interval(
    theta: ArrayLike, se: ArrayLike, alpha: ArrayLike, level: float = 0.95
) -> tuple[Floats, Floats]:
    """The lower and upper end of the sparse confidence interval (the paper's Section 3.2).

    It is [0, 0], [lower, 0], [0, upper] or the ordinary interval, by P+ and P-. With ``alpha = 0``
    it is always the ordinary one.

    Parameters
    ----------
    theta, se : array_like
        The unthresholded effect, and its standard error.
    alpha : array_like
        The threshold. All broadcast, and share one unit: log hazard ratio per covariate unit.
    level : float
        The confidence level.

    Examples
    --------
    >>> lower, upper = sttv.sparse_interval(theta=[0.0, 1.5], se=0.1, alpha=0.5)
    >>> lower.round(2), upper.round(2)
    (array([0. , 0.8]), array([0. , 1.2]))
    """
    xi = 1 - check_level(level)
    theta, se, alpha = _checked(theta, se, alpha)
    estimate = soft_threshold(theta, alpha)
    positive, negative = sign_probabilities(theta, se, alpha)
    zero = (positive + negative <= xi) & (alpha > 0)
    # The paper's "P- < 1 - xi/2", written so that it keeps its digits.
    below = (positive < xi / 2) & (_below(theta + alpha, se, strictly=False) > xi / 2)
    above = (negative < xi / 2) & (_below(alpha - theta, se, strictly=False) > xi / 2)
    down, up, both = (
        -se * ndtri(xi - np.minimum(other, xi / 2)) for other in (positive, negative, xi / 2)
    )
    cases = [zero, below, above]
    return (
        np.select(cases, [0.0, estimate - down, 0.0], estimate - both),
        np.select(cases, [0.0, 0.0, estimate + up], estimate + both),
    )


def join(one: Interval, other: Interval) -> Interval:
    """The shortest intervals that hold both."""
    return np.minimum(one[0], other[0]), np.maximum(one[1], other[1])


def guarded_interval(
    theta: Floats, se: Floats, alpha: Floats, smooth: Floats, smooth_se: Floats, level: float
) -> tuple[Floats, Floats]:
    """The adaptive method's interval: the sparse one, joined with that of an unthresholded fit.

    The sparse interval alone would ignore that alpha and the penalty were chosen from the data, and
    could be [0, 0] where a weak effect was set to zero. Where the estimate is zero the second
    interval is Pratt's, from zero to each one-sided bound: among valid intervals it is the shortest
    at no effect.
    """
    # Deep in the dead zone `se` is the prior's, and says nothing of what the data rule out.
    sparse = sparse_interval(theta, np.minimum(se, smooth_se), alpha, level)
    reach = smooth_se * ndtri(np.where(np.abs(theta) < alpha, max(level, 0.5), (1 + level) / 2))
    return join(sparse, (smooth - reach, smooth + reach))
