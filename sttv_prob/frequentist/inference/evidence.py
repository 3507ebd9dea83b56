"""The marginal likelihood of a curve's smoothness and size, where the likelihood is Gaussian."""

from functools import cache

import numpy as np

from sttv_prob.arrays import Floats
from sttv_prob.curves.basis import Basis
from sttv_prob.curves.penalty import smoothness_precision

LENGTHS = np.geomspace(0.08, 2.5, 9)
SIZES = np.geomspace(0.05, 8.0, 29)


@cache
def _prior_roots(spans: int, degree: int) -> Floats:
    precisions = [smoothness_precision(spans, degree, length) for length in LENGTHS]
    return np.linalg.cholesky(np.linalg.inv(precisions))


class Spectrum:
    """Curves that share a prior, each with the log likelihood b'gamma - gamma'A gamma / 2.

    ``information`` is A, and ``linear`` (curves, size) has each one's b.
    """

    def __init__(self, basis: Basis, information: Floats, linear: Floats) -> None:
        roots = _prior_roots(basis.spans, basis.degree)
        values, vectors = np.linalg.eigh(roots.mT @ information @ roots)
        shrink = 1 + SIZES[:, None] ** 2 * np.maximum(values, 0.0)[:, None]
        self._axes = roots @ vectors
        self._variance, self._linear = SIZES[:, None] ** 2 / shrink, linear @ self._axes
        fit = self._variance * np.sum(self._linear**2, axis=1)[:, None]
        # Of each prior (LENGTHS, SIZES), relative to no effect.
        self.log_evidence = np.sum(fit - len(linear) * np.log(shrink), axis=-1) / 2

    @property
    def log_total(self) -> float:
        """The log of the evidence summed over the priors."""
        return np.logaddexp.reduce(self.log_evidence, axis=None)

    def log_factors(self, cross: Floats, information: Floats, linear: Floats) -> Floats:
        """The log Bayes factor for adding each of some shapes, with a standard normal coefficient.

        ``cross`` is (size, shapes), ``information`` (shapes,) and ``linear`` (curves, shapes).
        """
        cross = self._axes.mT @ cross
        precision = 1 + np.maximum(information - self._variance @ cross**2, 0.0)
        score = linear - (self._variance[:, :, None] * self._linear[:, None]) @ cross[:, None]
        gain = (np.sum(score**2, axis=2) / precision - len(linear) * np.log(precision)) / 2
        return np.logaddexp.reduce(self.log_evidence[..., None] + gain, (0, 1)) - self.log_total
