"""Blocks of terms, orthogonalised so that a prior on them does not depend on their coding.

A block is the terms that are made from the same columns, such as the levels of a categorical. It is
replaced by its residual on the blocks that are marginal to it, as x:year is on x and year, and then
whitened. Moving a variable's zero or changing its reference level only rotates these coordinates
within a block, and a prior that a block shares is blind to that.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sttv_prob.arrays import Bools, Floats, Ints, symmetric_solve


@dataclass(frozen=True, eq=False)
class Blocks:
    """A model's terms, by what they are made from."""

    varying: Bools
    covariance: Floats  # (terms, terms), within risk sets
    within: Bools  # (terms, terms): the first is on the second's clock, and reads no other column
    source: Ints  # each term's variable in the formula

    @classmethod
    def of(
        cls,
        varying: Bools,
        covariance: Floats,
        clock: Sequence[int],
        reads: Sequence[Sequence[str]],
        sources: Sequence[str],
    ) -> "Blocks":
        """From each term's clock, the columns that it reads, and its variable."""
        columns = sorted({name for names in reads for name in names})
        uses = np.array([np.isin(columns, names) for names in reads], dtype=float)
        within = (uses @ (1 - uses).T == 0) & np.equal.outer(clock, clock)
        return cls(varying, covariance, within, np.unique(sources, return_inverse=True)[1])

    @classmethod
    def apart(cls, varying: Bools) -> "Blocks":
        """Each term alone."""
        alone = np.eye(len(varying))
        return cls(varying, alone, alone == 1, np.arange(len(varying)))

    @property
    def marginal_to(self) -> Bools:
        """(terms, terms): the first is marginal to the second, as x is to x:year."""
        return self.within & ~self.within.T

    @cached_property
    def _all(self) -> list[Ints]:
        together = self.within & self.within.T & np.equal.outer(self.varying, self.varying)
        return [np.flatnonzero(together[first]) for first in np.unique(together.argmax(axis=1))]

    @cached_property
    def members(self) -> list[Ints]:
        """The terms of each varying block."""
        return [block for block in self._all if self.varying[block[0]]]

    def _residuals(self, terms: Sequence[int] | Ints, on: Bools) -> Floats:
        combinations, on = np.zeros((len(on), len(terms))), on.copy()
        combinations[terms, range(len(terms))], on[terms] = 1.0, False
        if on.any():
            rows = self.covariance[on]
            combinations[on] = -symmetric_solve(rows[:, on], rows[:, terms])
        return combinations

    def _marginal(self, terms: Sequence[int] | Ints) -> Bools:
        """What can take up a change in these terms. A constant cannot, for one that varies."""
        return self.within[:, terms].any(axis=1) & (self.varying | ~self.varying[terms].any())

    def tested(self, terms: Sequence[int]) -> Floats:
        """The combinations (all terms, terms) along which a test of ``terms`` looks."""
        return self._residuals(
            terms, self._marginal(terms) & (self.source != self.source[terms[0]])
        )

    @cached_property
    def axes(self) -> Floats:
        """The terms' effects (rows) for one unit of each orthogonal coordinate (columns)."""
        axes = np.eye(len(self.varying))
        for block in self._all:
            residuals = self._residuals(block, self._marginal(block))
            if np.count_nonzero(residuals) > 1:  # a term on its own keeps its unit SD
                values, vectors = np.linalg.eigh(residuals.T @ self.covariance @ residuals)
                axes[:, block] = residuals @ (vectors / np.sqrt(values.clip(1e-14))) @ vectors.T
        return axes

    @cached_property
    def mixing(self) -> Floats | None:
        """The inverse of `axes`, for `Model`; None if every varying coordinate is a term."""
        alone = np.eye(len(self.varying))[self.varying]
        if np.array_equal(self.axes[self.varying], alone):
            return None
        return np.linalg.inv(self.axes) * self.within

    def held_margins(self) -> Bools:
        """(terms, terms): the first is constant, and marginal to the second, which varies."""
        return self.marginal_to & np.outer(~self.varying, self.varying)

    def extrapolation(self) -> Floats:
        """How many SDs from the data's centre each term's effect is read, in its interactions."""
        own = np.linalg.norm(self.axes * (self.within & self.within.T), axis=1)
        return np.linalg.norm(self.axes * self.marginal_to, axis=1) / own
