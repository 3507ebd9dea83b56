"""The adaptive method's prior, which its average and the NumPyro twin both use.

For a covariate of unit SD, beta(t) = zeta(B(t)' gamma, alpha), with gamma ~ N(0, size² R(length)).
The tuning (length, size, alpha) is a function of three independent standard normals. ``xp`` is
`numpy` or `jax.numpy`.
"""

from typing import Any, NamedTuple

import numpy as np

from sttv_prob.curves.penalty import coefficient_places

# Each is a normal distribution, as (mean, SD).
LOG_LENGTH = (np.log(0.4), 1.0)
LOG_SIZE = (np.log(0.5), 1.0)
ALPHA_PER_SIZE = (0.5, 1.0)  # a negative value means no threshold
_JITTER = 1e-8


class Tuning(NamedTuple):
    """What the adaptive method averages over."""

    length: Any  # of theta's correlation, as a share of the spans
    size: Any  # theta's SD, in log hazard ratio per SD
    alpha: Any


def tuning_from(normals: Any, given_alpha: Any = np.nan, xp: Any = np) -> Tuning:
    """The tuning for standard normals (..., 3). A ``given_alpha`` other than NaN is kept."""
    log_length, log_size, ratio = (
        mean + sd * normals[..., k]
        for k, (mean, sd) in enumerate((LOG_LENGTH, LOG_SIZE, ALPHA_PER_SIZE))
    )
    size = xp.exp(log_size)
    alpha = xp.where(xp.isnan(given_alpha), size * xp.maximum(ratio, 0.0), given_alpha)
    return Tuning(xp.exp(log_length), size, alpha)


def correlation(spans: int, degree: int, length: Any, xp: Any = np) -> Any:
    """R (..., size, size): Matérn of order 3/2, with time counted in spans and scaled to [0, 1]."""
    place = coefficient_places(spans, degree)
    distance = np.abs(place[:, None] - place) / xp.asarray(length)[..., None, None]
    return (1 + distance) * xp.exp(-distance) + _JITTER * np.eye(len(place))
