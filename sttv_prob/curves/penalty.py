"""Quadratic penalties. Each is a precision matrix P: the penalty is gamma' P gamma / 2."""

from functools import lru_cache

import numpy as np

from sttv_prob.arrays import Floats
from sttv_prob.curves.basis import Basis


def gram(basis: Basis, times: Floats, weights: Floats) -> Floats:
    """The sum over times of weight × B(t) B(t)', shape (size, size)."""
    total = np.zeros((basis.size, basis.size))
    for start in range(0, len(times), 16_384):
        part = slice(start, start + 16_384)
        design = basis(times[part])
        total += (design.T * weights[part]) @ design
    return total


def _even_knots(spans: int, degree: int) -> Floats:
    return np.pad(np.linspace(0, 1, spans + 1), degree, mode="edge")


@lru_cache(maxsize=64)
def coefficient_places(spans: int, degree: int) -> Floats:
    """Where each coefficient acts (Greville's abscissae), on [0, 1] with equal spans."""
    knots = _even_knots(spans, degree)
    return np.array(
        [
            knots[k + 1 : k + degree + 1].mean() if degree else knots[k]
            for k in range(spans + degree)
        ]
    )


@lru_cache(maxsize=64)
def smoothness_precision(spans: int, degree: int, length: float) -> Floats:
    """Roughness plus ridge: the integral of theta² + 2 L² theta'² + L⁴ theta''², over 4 L.

    Time is counted in spans and scaled to [0, 1], so curves may turn faster where knots are closer.
    Derivatives are divided differences of the coefficients. Away from the ends this is the
    precision of a Matérn process of order 3/2 with unit variance and correlation length L =
    ``length``.
    """
    knots, size = _even_knots(spans, degree), spans + degree
    place = coefficient_places(spans, degree)
    width = (knots[degree + 1 :] - knots[:size]) / (degree + 1)
    operator, total = np.eye(size), np.diag(width)
    for weight in (2 * length**2, length**4):
        width = np.diff(place)
        operator = np.diff(operator, axis=0) / width[:, None]
        place = (place[:-1] + place[1:]) / 2
        total = total + weight * (operator.T * width) @ operator
    return total / (4 * length)
