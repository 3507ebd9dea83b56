"""The paper's measures of accuracy and of zero detection (its Section 4).

Each takes arrays that broadcast together, with the time grid on the last axis, such as
(terms, times), and reduces that axis. A share of no times at all is undefined: it is NaN, with a
warning.
"""

import numpy as np
from numpy.typing import ArrayLike

from sttv_prob.arrays import Bools, Floats
from sttv_prob.errors import InputError, SttvWarning, warn

__all__ = ["aise", "coverage", "etnr", "etpr", "ise", "itnr", "itpr"]


def _curves(*arrays: ArrayLike) -> tuple[Floats, ...]:
    try:
        curves = np.broadcast_arrays(*(np.array(array, dtype=float, ndmin=1) for array in arrays))
    except ValueError as error:
        raise InputError(f"The curves must be numbers on one grid: {error}") from None
    if not curves[0].size or np.isnan(curves).any():
        raise InputError("The curves must not be empty or hold NaN.")
    return tuple(curves)


def _share(hit: Bools, among: Bools, what: str) -> Floats:
    count = among.sum(axis=-1)
    if np.any(count == 0):
        warn(f"A true curve is nowhere {what}, so its share is undefined (NaN).", SttvWarning)
    return (hit & among).sum(axis=-1) / np.where(count, count, np.nan)


def ise(estimate: ArrayLike, truth: ArrayLike) -> Floats:
    """Integrated squared error: the mean squared difference over the grid.

    Parameters
    ----------
    estimate, truth : array_like
        Log hazard ratios, with the times on the last axis.

    Examples
    --------
    >>> float(sttv.metrics.ise([1, 2, 0, 0], [1, 1, 1, 0]))
    0.5
    """
    estimate, truth = _curves(estimate, truth)
    return np.mean((estimate - truth) ** 2, axis=-1)


def aise(estimate: ArrayLike, truth: ArrayLike) -> Floats:
    """`ise` averaged over the terms, which lie on the last axis but one.

    Parameters
    ----------
    estimate, truth : array_like
        Log hazard ratios, with the times on the last axis.

    Examples
    --------
    >>> float(sttv.metrics.aise([[1, 2], [0, 0]], [[1, 1], [0, 0]]))
    0.25
    """
    return np.atleast_1d(ise(estimate, truth)).mean(axis=-1)


def etpr(estimate: ArrayLike, truth: ArrayLike) -> Floats:
    """Estimation-based true positive ratio: the share of non-zero time estimated as non-zero.

    Parameters
    ----------
    estimate, truth : array_like
        Log hazard ratios, with the times on the last axis.

    Examples
    --------
    >>> float(sttv.metrics.etpr([0.8, 0, 0, 0], [1, 0.5, 0, 0]))
    0.5
    """
    estimate, truth = _curves(estimate, truth)
    return _share(estimate != 0, truth != 0, "non-zero")


def etnr(estimate: ArrayLike, truth: ArrayLike) -> Floats:
    """Estimation-based true negative ratio: the share of zero time estimated as zero.

    Parameters
    ----------
    estimate, truth : array_like
        Log hazard ratios, with the times on the last axis.

    Examples
    --------
    >>> float(sttv.metrics.etnr([0.8, 0.4, 0.1, 0], [1, 0.5, 0, 0]))
    0.5
    """
    estimate, truth = _curves(estimate, truth)
    return _share(estimate == 0, truth == 0, "zero")


def itpr(lower: ArrayLike, upper: ArrayLike, truth: ArrayLike) -> Floats:
    """Inference-based true positive ratio: the share of non-zero time whose interval omits zero.

    Parameters
    ----------
    lower, upper, truth : array_like
        The intervals' bounds and the true log hazard ratios, with the times on the last axis.

    Examples
    --------
    >>> float(sttv.metrics.itpr([0.2, -0.1], [1.4, 0.9], [1, 0.5]))
    0.5
    """
    lower, upper, truth = _curves(lower, upper, truth)
    return _share((lower > 0) | (upper < 0), truth != 0, "non-zero")


def itnr(lower: ArrayLike, upper: ArrayLike, truth: ArrayLike) -> Floats:
    """Inference-based true negative ratio: the share of zero time whose interval holds zero.

    Parameters
    ----------
    lower, upper, truth : array_like
        The intervals' bounds and the true log hazard ratios, with the times on the last axis.

    Examples
    --------
    >>> float(sttv.metrics.itnr([0.2, -0.1], [1.4, 0.9], [1, 0]))
    1.0
    """
    lower, upper, truth = _curves(lower, upper, truth)
    return _share((lower <= 0) & (upper >= 0), truth == 0, "zero")


def coverage(lower: ArrayLike, upper: ArrayLike, truth: ArrayLike, axis: int = -1) -> Floats:
    """The share of intervals that hold the truth, over ``axis``: times, or stacked replicates.

    Parameters
    ----------
    lower, upper, truth : array_like
        The intervals' bounds and the true log hazard ratios, with the times on the last axis.
    axis : int
        The axis to take the share over.

    Examples
    --------
    >>> float(sttv.metrics.coverage([0.2, 0.1], [1.4, 0.9], [1, 0]))
    0.5
    """
    lower, upper, truth = _curves(lower, upper, truth)
    return np.mean((lower <= truth) & (truth <= upper), axis=axis)
