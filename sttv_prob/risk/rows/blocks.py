"""The linear-time engine: a low-rank form for each block, checked, and split if it fails."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Floats, Ints, matrix_root
from sttv_prob.progress import tick
from sttv_prob.risk.rows.exact import Exact
from sttv_prob.risk.rows.low_rank import Kriging, LowRank, krige
from sttv_prob.risk.rows.sets import Features, RiskSets, columns_of


class Accuracy(NamedTuple):
    """What the engine must meet, and from what size it pays."""

    shift: float  # of any estimate, in standard errors
    exact_pairs: int  # "auto" sums exactly up to this many pairs of slot and row at risk


FINE = Accuracy(0.005, 5_000_000)
ROUGH = Accuracy(0.05, 600_000)  # for the folds of a cross-validation
# Below either size, exact sums cost less than a low-rank form and its check.
_FEW_SLOTS, _FEW_PAIRS = 16, 40_000
_WIDEST = 0.8  # from a block's centre, in SDs of the linear predictor
_MARGIN = 0.03  # of the first try at a block, as a share of the squared error allowed
_FINEST = 1e-14  # below this, the kriging's residual is rounding error
_SAMPLED_ROWS = 2000


class Blocks:
    """Risk-set sums to a given accuracy.

    Blocks are split and never rejoined, so they settle. The attributes other than ``splits``
    describe the latest pass.
    """

    def __init__(self, sets: RiskSets, accuracy: Accuracy, dispersion: float) -> None:
        self.sets, self._dispersion = sets, dispersion
        self._pairs = np.append(0, np.cumsum(sets.sizes))
        # By Cauchy-Schwarz, no estimate moves by more standard errors than the root of the sum of
        # `LowRank.error` over events.
        self._allowed = accuracy.shift**2 * dispersion / sets.event_weight.sum()
        self._blocks: list[tuple[int, int, float]] = []
        for start, stop in pairwise(sets.stratum_edges.tolist()):
            # Small strata share a block, which is summed exactly.
            if self._blocks and self._is_small(self._blocks[-1][0], stop):
                start = self._blocks.pop()[0]
            self._blocks.append((start, stop, max(_MARGIN * self._allowed, _FINEST)))
        self.splits = self.interpolated = self.exact_slots = 0
        self.squared_shift = self.log_error = 0.0

    def _is_small(self, start: int, stop: int) -> bool:
        return stop - start <= _FEW_SLOTS or self._pairs[stop] - self._pairs[start] <= _FEW_PAIRS

    def fill(
        self, sums: Floats, features: Features, beta: Floats, moving: Ints
    ) -> list[Exact | LowRank]:
        """As `Exact.fill`, for ``beta`` whose rows ``moving`` vary. Returns the blocks."""
        self.interpolated = self.exact_slots = 0
        self.squared_shift = self.log_error = 0.0
        root = matrix_root(self.sets.covariance[np.ix_(moving, moving)]).T if len(moving) else None
        waiting, settled, blocks = self._blocks[::-1], [], []
        while waiting:
            tick()
            start, stop, tolerance = waiting.pop()
            own, error = beta[:, start:stop], (0.0, 0.0)
            block: Exact | LowRank | int
            if self._is_small(start, stop):
                block = Exact(self.sets, start, own)
            elif root is None:
                level = Kriging(np.zeros(1, int), np.ones((1, stop - start)), np.zeros(0))
                block = LowRank(self.sets, start, own, np.zeros(stop - start), level)
            else:
                block, error, tolerance = self._attempt(start, own, moving, root, tolerance)
            if isinstance(block, int) or not block.fill(sums[:, start:stop], features):
                margin = (stop - start) // 8
                cut = start + block if isinstance(block, int) else (start + stop) // 2
                cut = min(max(cut, start + margin), stop - margin)
                waiting += [(cut, stop, tolerance), (start, cut, tolerance)]
                self.splits += 1
                continue
            settled.append((start, stop, tolerance))
            if isinstance(block, Exact) or root is None:
                self.exact_slots += stop - start
            else:
                weight = self.sets.event_weight[start:stop].sum()
                self.interpolated += 1
                self.squared_shift += weight * error[0] / self._dispersion
                self.log_error += weight * error[1]
            blocks.append(block)
        self._blocks = settled
        return blocks

    def _typical_row(self, slot: int, beta: Floats) -> Floats:
        """About the mean of a slot's risk set."""
        rows = self.sets.rows_in(slot, slot + 1)
        step = 1 + self.sets.sizes[slot] // _SAMPLED_ROWS
        rows = slice(rows.start, rows.stop, step) if isinstance(rows, slice) else rows[::step]
        covariates = columns_of(self.sets.covariates, rows)
        exponent = beta @ covariates
        risk = self.sets.weight[rows] * np.exp(exponent - exponent.max())
        return covariates @ risk / risk.sum()

    def _attempt(
        self, start: int, beta: Floats, moving: Ints, root: Floats, tolerance: float
    ) -> tuple[LowRank | int, tuple[float, float], float]:
        """A block's low-rank form, or else where in it to split; its errors; and its tolerance."""
        path = root @ beta[moving]
        path -= (path.max(axis=1) + path.min(axis=1))[:, None] / 2
        squared = np.einsum("je,je->e", path, path)
        if squared.max() <= _WIDEST**2:
            middle, shift = len(squared) // 2, squared
            shift += self._typical_row(start + middle, beta[:, middle]) @ beta
            trying, thirds = tolerance, [len(shift) * k // 3 for k in range(4)]
            while kriging := krige(path, trying):
                low_rank = LowRank(self.sets, start, beta, shift, kriging)
                probes = [a + kriging.residual[a:b].argmax() for a, b in pairwise(thirds)]
                error = low_rank.error(beta, np.array(probes))
                if error[0] <= self._allowed:
                    return low_rank, error, trying
                # Long tails need more anchors than normal covariates do.
                trying = min(trying, kriging.residual.max()) * self._allowed / error[0] / 10
                if not trying >= _FINEST:
                    tolerance = max(tolerance / 10, _FINEST)
                    break
        travelled = np.cumsum(np.linalg.norm(np.diff(path), axis=0))
        return int(np.searchsorted(travelled, travelled[-1] / 2)) + 1, (np.inf, np.inf), tolerance
