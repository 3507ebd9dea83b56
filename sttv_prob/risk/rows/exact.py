"""Exact risk-set sums, a tile of slots at a time, so that memory stays linear."""

from collections.abc import Iterator

import numpy as np

from sttv_prob.arrays import Floats, Ints
from sttv_prob.progress import tick
from sttv_prob.risk.rows.grams import Grams
from sttv_prob.risk.rows.sets import Features, RiskSets, cached_parts, columns_of

# exp() of anything this size is far from both overflow and underflow.
SAFE_EXPONENT = 250.0


def may_overflow(sets: RiskSets, beta: Floats) -> bool:
    """Whether exp(Z·beta) needs a shift for any column of ``beta``."""
    return bool((sets.reach @ np.abs(beta)).max() > SAFE_EXPONENT)


class Exact:
    """The relative risks exp(Z·beta - shift) of a block of slots, for ``beta`` (terms, its slots).

    `fill` comes first, as it settles the `shift` of each slot.
    """

    def __init__(self, sets: RiskSets, start: int, beta: Floats) -> None:
        self.sets, self._beta = sets, beta
        self.start, self.stop = start, start + beta.shape[1]
        self.shift = np.zeros(beta.shape[1])

    def _risks(self, tile: slice, rows: slice | Ints, shifted: bool) -> Floats:
        """Shape (slots, rows), and zero where not at risk."""
        sets, slots = self.sets, np.arange(self.start + tile.start, self.start + tile.stop)
        risk = self._beta[:, tile].T @ columns_of(sets.covariates, rows)
        last, column = sets.last[rows], slots[:, None]
        leavers = np.searchsorted(last, slots[-1])
        masks = [(risk[:, :leavers], last[:leavers] < column)]
        if sets.delayed or sets.stratum[slots[0]] != sets.stratum[slots[-1]]:
            masks.append((risk, sets.first[rows] > column))
        if shifted:
            for part, absent in masks:
                np.copyto(part, -np.inf, where=absent)
            self.shift[tile] = risk.max(axis=1)
            risk -= self.shift[tile, None]
            np.maximum(risk, -SAFE_EXPONENT, out=risk)  # underflow is slow, and adds nothing
        np.exp(risk, out=risk)
        for part, absent in masks:
            np.copyto(part, 0.0, where=absent)
        return risk

    def _tiles(self) -> Iterator[tuple[slice, slice | Ints, Floats]]:
        for start, stop in self.sets.tiles(self.start, self.stop):
            tick()
            tile, rows = (
                slice(start - self.start, stop - self.start),
                self.sets.rows_in(start, stop),
            )
            shifted = may_overflow(self.sets, self._beta[:, tile])
            # A shift must be the same for all the rows, so they are then taken at once.
            for part in [rows] if shifted else cached_parts(rows):
                yield tile, part, self._risks(tile, part, shifted)

    def fill(self, sums: Floats, features: Features) -> bool:
        """Put the risk-set sums of ``features`` in ``sums`` (features, slots). It never fails."""
        sums[:] = 0.0
        for tile, rows, risk in self._tiles():
            sums[:, tile] += features(rows) @ risk.T
        return True

    def add_second_moments(self, total: Floats, hazard: Floats, cell: Ints, grams: Grams) -> None:
        """Add to each slot's ``cell``, a column of ``total``, its ``hazard`` × its sum of Z Z'."""
        for tile, rows, risk in self._tiles():
            cells = np.unique(cell[tile])
            weights = (hazard[tile] * (cell[tile] == cells[:, None])) @ risk
            weights *= self.sets.weight[rows]
            total[:, cells] += grams(columns_of(self.sets.covariates, rows), weights)

    def add_exposure(self, total: Floats, values: Floats) -> None:
        """Add to each row of ``total`` its relative risk × ``values``, summed over its slots."""
        for tile, rows, risk in self._tiles():
            total[rows] += risk.T @ values[tile]
