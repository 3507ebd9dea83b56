"""The linear-time engine: interpolate block by block, check each, and split those that fail."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Floats, pair_index
from sttv_prob.risk import exact, interpolate
from sttv_prob.risk.interpolate import Chord
from sttv_prob.risk.sets import Moments, RiskSets


class Accuracy(NamedTuple):
    """What a block must meet, and the longest block that stands a chance."""

    shift: float  # of any estimate, in standard errors
    covariance: float  # relative error of a risk set's covariance, at its worst
    chord: float  # log hazard ratio per SD
    offset: float
    exact_pairs: int  # "auto" sums exactly up to this many pairs of slot and row at risk


FINE = Accuracy(0.005, 0.01, 0.8, 0.08, 5_000_000)
ROUGH = Accuracy(0.05, 0.05, 1.3, 0.2, 600_000)  # for the folds of a cross-validation
_EXPOSURE_TOLERANCE = 0.001
# Below either size, exact sums cost less than interpolating and checking.
_FEW_SLOTS, _FEW_PAIRS = 12, 90_000


class Blocks:
    """Risk-set sums to a given accuracy.

    Blocks are split and never rejoined, so they settle, and the optimiser sees a smooth function.
    The attributes other than ``splits`` describe the latest pass.
    """

    def __init__(self, sets: RiskSets, accuracy: Accuracy) -> None:
        self.sets, self._accuracy = sets, accuracy
        self._pairs = np.append(0, np.cumsum(sets.sizes))
        self._total_weight = sets.event_weight.sum()
        self._blocks: list[tuple[int, int]] = []
        for start, stop in pairwise(sets.stratum_edges.tolist()):
            # Small strata share a block, which is summed exactly.
            if self._blocks and self._is_small(self._blocks[-1][0], stop):
                start = self._blocks.pop()[0]
            self._blocks.append((start, stop))
        self.splits = self.interpolated = self.exact_slots = 0
        self.squared_shift = self.log_error = 0.0

    def _is_small(self, start: int, stop: int) -> bool:
        return stop - start <= _FEW_SLOTS or self._pairs[stop] - self._pairs[start] <= _FEW_PAIRS

    def moments(self, beta: Floats) -> Moments:
        """Moments of every slot, for effects ``beta`` (terms, slots)."""
        result = Moments.empty(*beta.shape)
        self.interpolated = self.exact_slots = 0
        self.squared_shift = self.log_error = 0.0
        waiting, self._blocks = self._blocks[::-1], []
        while waiting:
            start, stop = waiting.pop()
            block, cut = result.take(slice(start, stop)), None
            if self._is_small(start, stop):
                block.put(slice(None), exact.moments(self.sets, beta, start, stop))
                self.exact_slots += stop - start
            else:
                cut = self._attempt(block, beta, start, stop)
            if cut is None:
                self._blocks.append((start, stop))
            else:
                margin = (stop - start) // 5
                cut = min(max(start + cut, start + margin), stop - margin)
                waiting += [(cut, stop), (start, cut)]
                self.splits += 1
        return result

    def _attempt(self, block: Moments, beta: Floats, start: int, stop: int) -> int | None:
        """Interpolate into ``block``. If that fails the check, return where in it to split."""
        chord = Chord.through(beta[:, start:stop])
        offset = np.einsum("je,je->e", chord.offset, chord.offset)
        farthest, middle = int(offset.argmax()), int(np.abs(chord.position - 0.5).argmin())
        length = chord.direction @ chord.direction
        # A kink shows as an offset that is large for the chord; the best cut is at the kink.
        cut = farthest if offset[farthest] > length / 100 else middle
        if length > self._accuracy.chord**2 or offset[farthest] > self._accuracy.offset**2:
            return cut
        hardest = interpolate.fill(block, self.sets, chord, start, stop)
        if hardest is None:
            return (stop - start) // 2
        if length == 0 and offset[farthest] == 0:
            self.exact_slots += stop - start
            return None

        probes = np.array(sorted({farthest, hardest}))
        truth = exact.moments_at(self.sets, beta[:, start + probes], start + probes)
        found = block.take(probes)
        index = pair_index(self.sets.terms)
        covariance = truth.covariance.T[:, index] + 1e-7 * np.eye(self.sets.terms)
        mean_error = (found.mean - truth.mean).T
        inverse = np.linalg.inv(covariance)
        distance = np.einsum("ej,ejk,ek->e", mean_error, inverse, mean_error).max()
        relative = inverse @ (found.covariance - truth.covariance).T[:, index]
        spread = np.einsum("ejk,ekj->e", relative, relative).max()
        # By Cauchy-Schwarz, no estimate moves by more standard errors than the root of the sum,
        # over events, of this squared Mahalanobis distance.
        if not (
            distance * self._total_weight <= self._accuracy.shift**2
            and spread <= self._accuracy.covariance**2
        ):
            return cut
        weight = self.sets.event_weight[start:stop].sum()
        self.interpolated += 1
        self.squared_shift += weight * distance
        self.log_error += weight * np.abs(found.log_total - truth.log_total).max()
        return None

    def add_exposure(self, total: Floats, beta: Floats, log_total: Floats, values: Floats) -> None:
        """As `exact.add_exposure`, over all slots."""
        waiting = list(self._blocks)
        while waiting:
            start, stop = waiting.pop()
            arguments = (total, self.sets, beta, log_total, values, start, stop)
            if self._is_small(start, stop):
                exact.add_exposure(*arguments)
            elif not interpolate.add_exposure(*arguments, _EXPOSURE_TOLERANCE):
                waiting += [(start, (start + stop) // 2), ((start + stop) // 2, stop)]
