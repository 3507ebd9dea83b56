"""Fresh draws for the terms that are zero throughout.

Such a term's posterior is its prior, within a dead zone that may be hundreds of steps of NUTS wide.
"""

from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Bools, Floats
from sttv_prob.curves.basis import Basis
from sttv_prob.curves.tuning import correlation, tuning_from
from sttv_prob.models.prior import NORMALS

_BATCH = 256
_HOW_OFTEN = 0.5  # a proposal costs about as much as a short trajectory


class Proposal(NamedTuple):
    """A state, and the log of the odds by which its proposal is favoured over the reverse."""

    gamma: Floats
    normals: Floats
    log_odds: float


def is_zero(gamma: Floats, normals: Floats, given_alpha: Floats) -> Bools:
    """Whether every coefficient is in the dead zone, and so the whole spline."""
    return np.abs(gamma).max(axis=-1) < tuning_from(normals, given_alpha).alpha


class Refresher:
    """Proposes from the prior, given that a term is zero throughout."""

    def __init__(self, basis: Basis, given_alpha: Floats, rng: np.random.Generator) -> None:
        self._basis, self._given_alpha, self._rng = basis, given_alpha, rng
        self._stock: list[list[tuple[Floats, Floats]]] = [[] for _ in given_alpha]

    def _root(self, normals: Floats) -> Floats:
        length, size, _ = tuning_from(normals)
        shape = correlation(self._basis.spans, self._basis.degree, length)
        return size[:, None, None] * np.linalg.cholesky(shape)

    def _log_prior(self, gamma: Floats, normals: Floats) -> float:
        root = self._root(normals)
        squares = np.sum(np.linalg.solve(root, gamma[..., None]) ** 2) + np.sum(normals**2)
        return float(-squares / 2 - np.log(np.einsum("jaa->ja", root)).sum())

    def _restock(self, term: int) -> None:
        normals = self._rng.standard_normal((_BATCH, NORMALS))
        noise = self._rng.standard_normal((_BATCH, self._basis.size, 1))
        gamma = (self._root(normals) @ noise)[..., 0]
        zero = is_zero(gamma, normals, self._given_alpha[term])
        self._stock[term] = list(zip(gamma[zero], normals[zero], strict=True))

    def propose(self, gamma: Floats, normals: Floats) -> Proposal | None:
        """gamma and the normals with each such term replaced."""
        zero = np.flatnonzero(is_zero(gamma, normals, self._given_alpha))
        if not len(zero) or self._rng.random() > _HOW_OFTEN:
            return None
        gamma, normals = gamma.copy(), normals.copy()
        before = self._log_prior(gamma[zero], normals[zero])
        for term in zero.tolist():
            if not self._stock[term]:
                self._restock(term)
            if self._stock[term]:
                gamma[term], normals[term] = self._stock[term].pop()
        return Proposal(gamma, normals, self._log_prior(gamma[zero], normals[zero]) - before)
