"""The adaptive method's prior, which its average and the NumPyro twin both use.

For a covariate of unit SD, beta(t) = zeta(B(t)' gamma, alpha), with gamma ~ N(0, size² R(length)).
From three independent standard normals a, b and c, length = 0.4 exp(a), size = exp(b) and
alpha = size × max(1 + b + c, 0). ``xp`` is `numpy` or `jax.numpy`.
"""

from typing import Any, NamedTuple

import numpy as np

from sttv_prob.curves.penalty import coefficient_places

_TYPICAL_LENGTH = 0.4
_JITTER = 1e-8


class Tuning(NamedTuple):
    """What the adaptive method averages over."""

    length: Any  # of theta's correlation, as a share of the spans
    size: Any  # theta's SD, in log hazard ratio per SD
    alpha: Any


def signed_ratio(normals: Any) -> Any:
    """alpha / size where it is positive. Elsewhere there is no threshold."""
    # A small effect is seldom thresholded, since data could hardly tell that from no effect at all.
    return 1 + normals[..., 1] + normals[..., 2]


def tuning_from(normals: Any, given_alpha: Any = np.nan, xp: Any = np) -> Tuning:
    """The tuning for standard normals (..., 3). A ``given_alpha`` other than NaN is kept."""
    size = xp.exp(normals[..., 1])
    ratio = xp.maximum(signed_ratio(normals), 0.0)
    alpha = xp.where(xp.isnan(given_alpha), size * ratio, given_alpha)
    return Tuning(_TYPICAL_LENGTH * xp.exp(normals[..., 0]), size, alpha)


def correlation(spans: int, degree: int, length: Any, xp: Any = np) -> Any:
    """R (..., size, size): Matérn of order 3/2, with time counted in spans and scaled to [0, 1]."""
    place = coefficient_places(spans, degree)
    distance = np.abs(place[:, None] - place) / xp.asarray(length)[..., None, None]
    return (1 + distance) * xp.exp(-distance) + _JITTER * np.eye(len(place))
