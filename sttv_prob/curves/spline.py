"""Spline curves with their covariance, and the width of a band that holds a whole curve."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr

from sttv_prob.arrays import Floats, matrix_root
from sttv_prob.curves.basis import Basis


@dataclass(frozen=True, eq=False)
class Spline:
    """Estimated spline curves for unit-SD covariates, with their covariance."""

    basis: Basis
    gamma: Floats  # (terms, size)
    covariance: Floats  # (terms, size, terms, size)

    def basis_of(self, term: int) -> Basis:
        """The basis on a term's own clock."""
        return self.basis.of(term)

    def on_lag(self, term: int) -> bool:
        """Whether that is the time since an onset."""
        return self.basis.on_lag(term)

    def at(self, times: Floats) -> tuple[Floats, Floats]:
        """The curves and their standard errors, each (terms, times)."""
        basis = self.basis
        return basis.curves(self.gamma, times), standard_errors(basis, self.covariance, times)

    def tube_multiples(self, level: float) -> Floats:
        """Each term's `tube_multiple`."""
        blocks = np.einsum("jajb->jab", self.covariance)
        return np.array(
            [tube_multiple(self.basis.of(j), block, level) for j, block in enumerate(blocks)]
        )


def tube_multiple(basis: Basis, covariance: Floats, level: float) -> float:
    """How many standard errors a Gaussian curve stays within over the whole time range.

    Rice's formula bounds the chance of leaving by that of starting outside plus the expected number
    of exits. The bound is tight at usual levels, and needs no simulation.
    """
    path = basis(basis.grid(40)) @ matrix_root(covariance)
    path /= np.maximum(np.linalg.norm(path, axis=1, keepdims=True), 1e-300)
    chords = np.linalg.norm(np.diff(path, axis=0), axis=1)
    length = 2 * np.arcsin(np.minimum(chords / 2, 1.0)).sum()
    return brentq(lambda c: 2 * ndtr(-c) + length / np.pi * np.exp(-c * c / 2) - (1 - level), 0, 40)


def standard_errors(basis: Basis, covariance: Floats, times: Floats) -> Floats:
    """sigma_j(t), the standard error of theta, shape (terms, times)."""
    design = basis(times)
    if basis.lags:
        design = np.array([basis.of(term)(times) for term in range(len(covariance))])
    variance = np.sum(design @ np.einsum("jajb->jab", covariance) * design, axis=-1)
    return np.sqrt(np.maximum(variance, 0.0))
