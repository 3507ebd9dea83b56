"""The relative risks of one block of slots in low-rank form, for sums in linear time.

A row's relative risk exp(Z·beta) is smooth in the effects, whatever kinks they have in time. So its
value in every slot is close to one combination of its values in a few *anchor* slots, the same for
all rows. For normal covariates the best combination is kriging with a Gaussian kernel, and a
pivoted Cholesky factorisation of that kernel picks the anchors. `LowRank.error` then measures the
result on the real covariates.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from sttv_prob.arrays import Floats, Ints
from sttv_prob.risk.rows.exact import SAFE_EXPONENT, may_overflow
from sttv_prob.risk.rows.grams import Grams
from sttv_prob.risk.rows.running_sums import tail_products
from sttv_prob.risk.rows.sets import Features, RiskSets, columns_of

# A sum that is a smaller share than this of the numbers subtracted to get it has lost its digits.
_CANCELLATION = 1e-5
_MOST_ANCHORS = 24
_CACHED_ROWS, _CACHED_VALUES, _CACHED_NUMBERS = 4096, 30_000, 200_000


class Kriging(NamedTuple):
    """Each slot of a block as a combination of the anchors."""

    anchors: Ints  # slots, counted from the block's start
    weights: Floats  # (anchors, slots)
    residual: Floats  # (slots,): the squared relative error for normal covariates


def krige(path: Floats, tolerance: float) -> Kriging | None:
    """Anchors for a whitened ``path`` (dimensions, slots), or None if it needs too many."""
    half = np.einsum("je,je->e", path, path) / 2
    factor, residual = np.empty((_MOST_ANCHORS, len(half))), np.ones(len(half))
    anchors, pivot = [], 0
    for rank, row in enumerate(factor):
        np.matmul(path[:, pivot], path, out=row)
        row -= half
        row -= half[pivot]
        np.exp(row, out=row)
        row -= factor[:rank, pivot] @ factor[:rank]
        row *= residual[pivot] ** -0.5
        residual -= row * row
        anchors.append(pivot)
        pivot = int(residual.argmax())
        if residual[pivot] <= tolerance:
            factor = factor[: rank + 1]
            inverse = np.triu(dtrtri(factor[:, anchors])[0])
            return Kriging(np.array(anchors), inverse @ factor, residual)
    return None


class LowRank:
    """exp(Z_i·beta_e) as exp(shift_e) × by_row[:, i] · by_slot[:, e], in slots of one stratum.

    ``beta`` is (terms, slots of the block), and ``shift`` keeps the relative risks near one.
    """

    def __init__(
        self, sets: RiskSets, start: int, beta: Floats, shift: Floats, kriging: Kriging
    ) -> None:
        self.sets, self.start, self.stop = sets, start, start + len(shift)
        self._rows, self._by_slot = sets.rows_in(start, self.stop), kriging.weights
        self._anchors = beta[:, kriging.anchors].T
        if may_overflow(sets, self._anchors.T):
            exponent = self._anchors @ columns_of(sets.covariates, self._rows)
            shift = shift + (exponent.max(axis=1) - shift[kriging.anchors]).max()
        self.shift, self._anchor_shift = shift, shift[kriging.anchors]
        self._count = len(sets.last[self._rows])

    def _at(self, places: slice | Ints) -> slice | Ints:
        """The rows of `sets` at these places among the block's."""
        if not isinstance(self._rows, slice):
            return self._rows[places]
        first = self._rows.start
        if isinstance(places, slice):
            return slice(first + places.start, first + places.stop)
        return first + places

    def _runs(self, start: int, stop: int, length: int = _CACHED_ROWS) -> list[slice]:
        return [slice(low, min(low + length, stop)) for low in range(start, stop, length)]

    def _risks(self, beta: Floats, shift: Floats, places: slice) -> Floats:
        exponent = beta @ columns_of(self.sets.covariates, self._at(places))
        exponent -= shift[:, None]
        return np.exp(exponent, out=exponent)

    @cached_property
    def _by_row(self) -> Floats:
        by_row = np.empty((len(self._anchors), self._count))
        for run in self._runs(0, self._count):
            by_row[:, run] = self._risks(self._anchors, self._anchor_shift, run)
        return by_row

    def _release(self) -> None:
        """Large factors are worked out again when needed, so that only one block's is held."""
        if self._by_row.size > _CACHED_NUMBERS:
            del self._by_row

    def _sides(self) -> Iterator[tuple[Ints | None, Ints]]:
        """The block's rows and the slot where each ends; then those that enter, to be taken off.

        Each is given by its places (None for all), in the order of those slots.
        """
        yield None, np.minimum(self.sets.last[self._rows], self.stop - 1) - self.start
        if self.sets.delayed:
            before = self.sets.first[self._rows] - self.start - 1
            late = np.flatnonzero(before >= 0)
            late = late[np.argsort(before[late], kind="stable")]
            if len(late):
                yield late, before[late]

    def error(self, beta: Floats, probes: Ints) -> tuple[float, float]:
        """The largest chi-square distance from the true risk set, among the slots ``probes``.

        By Cauchy-Schwarz, it bounds the squared error of any mean over that risk set, in its SDs.
        The second result is the largest relative error of their totals.
        """
        sets, slots = self.sets, self.start + probes[:, None]
        effects, mixture = beta[:, probes].T, self._by_slot[:, probes].T
        distance, excess, total = np.zeros((3, len(probes)))
        for run in self._runs(0, self._count):
            rows = self._at(run)
            truth = self._risks(effects, self.shift[probes], run)
            gap = mixture @ self._by_row[:, run] - truth
            weight = np.broadcast_to(sets.weight[rows], truth.shape)
            if sets.delayed or sets.last[rows][0] < slots[-1]:
                weight = weight * ((sets.first[rows] <= slots) & (sets.last[rows] >= slots))
            excess += np.vecdot(weight, gap)
            gap *= gap / (truth + 1e-300)
            distance += np.vecdot(weight, gap)
            total += np.vecdot(weight, truth)
        total += 1e-300
        return float((distance / total).max()), float(np.abs(excess / total).max())

    def _side_sums(self, sums: Floats, features: Features, places: Ints | None, ends: Ints) -> None:
        starts = np.searchsorted(ends, np.arange(self.stop - self.start))
        carried = np.zeros((len(self._anchors), len(sums)))
        for run in self._runs(starts[-1], len(ends)):
            part = run if places is None else places[run]
            carried += columns_of(self._by_row, part) @ features(self._at(part)).T
        final = np.searchsorted(starts, starts[-1])
        sums[:, final:] = carried.T @ self._by_slot[:, final:]
        length = min(max(_CACHED_VALUES // len(sums), 512), _CACHED_ROWS)
        for run in reversed(self._runs(0, starts[-1], length)):
            part = run if places is None else places[run]
            slots = slice(*np.searchsorted(starts, [run.start, run.stop]))
            sums[:, slots], carried = tail_products(
                self._by_slot[:, slots], columns_of(self._by_row, part), features(self._at(part)),
                starts[slots] - run.start, carried,
            )  # fmt: skip

    def fill(self, sums: Floats, features: Features) -> bool:
        """As `Exact.fill`. It fails if rounding would spoil the sums."""
        (staying, *entering), floor = self._sides(), np.exp(-2 * SAFE_EXPONENT)
        self._side_sums(sums, features, *staying)
        for side in entering:
            absent, floor = np.empty(sums.shape), floor + _CANCELLATION * sums[0]
            self._side_sums(absent, features, *side)
            sums -= absent
        self._release()
        return bool(np.all(sums[0] > floor))

    def add_second_moments(self, total: Floats, hazard: Floats, cell: Ints, grams: Grams) -> None:
        """As `Exact.add_second_moments`."""
        sets, rank = self.sets, len(self._anchors)
        opens = np.flatnonzero(np.diff(cell, prepend=-1))
        place = np.searchsorted(opens, np.arange(len(cell)), side="right") - 1
        running = np.zeros((rank, len(cell) + 1))
        np.cumsum(self._by_slot * hazard, axis=1, out=running[:, 1:])
        whole = np.diff(running[:, np.append(opens, len(cell))]).T
        sums = np.zeros((len(total), len(opens)))
        for sign, (places, ends) in zip((1, -1), self._sides(), strict=False):
            stayers = int(np.searchsorted(ends, len(cell) - 1))
            length = min(max(stayers // len(opens) + 1, 512), 2048)
            for run in self._runs(0, stayers, length) + self._runs(stayers, len(ends), 2048):
                part, end = run if places is None else places[run], ends[run]
                rows = self._at(part)
                risk = columns_of(self._by_row, part) * sets.weight[rows]
                # These rows are at risk throughout the cells before `low`, and end before `high`.
                low, high = place[end[0]] + (run.start >= stayers), place[end[-1]] + 1
                weights = [risk if low > rank else whole[:low] @ risk]
                if low < high:
                    own = place[end]
                    partial = whole[low:high] @ risk * (np.arange(low, high)[:, None] < own)
                    so_far = running.take(end + 1, axis=1) - running.take(opens[own], axis=1)
                    partial[own - low, np.arange(len(own))] = np.einsum("ki,ki->i", so_far, risk)
                    weights.append(partial)
                found = sign * grams(columns_of(sets.covariates, rows), np.vstack(weights))
                head, tail = np.split(found, [len(weights[0])], axis=1)
                sums[:, :low] += head @ whole[:low].T if low > rank else head
                sums[:, low:high] += tail
        self._release()
        total[:, cell[opens]] += sums

    def add_exposure(self, total: Floats, values: Floats) -> None:
        """As `Exact.add_exposure`."""
        by_slot = self._by_slot
        for sign, (places, ends) in zip((1, -1), self._sides(), strict=False):
            stayers, signed = int(np.searchsorted(ends, len(values) - 1)), sign * values
            carried, done = np.zeros((len(by_slot), values.shape[1])), 0
            for run in self._runs(0, stayers, _CACHED_ROWS // 2) + self._runs(stayers, len(ends)):
                part, end = run if places is None else places[run], ends[run]
                risk, low, high = columns_of(self._by_row, part), end[0], end[-1] + 1
                carried, done = carried + by_slot[:, done:low] @ signed[done:low], low
                if high - low == 1:
                    added = risk.T @ (carried + by_slot[:, low:high] @ signed[low:high])
                else:  # in reverse, a row's slots are a tail
                    added = tail_products(
                        risk[:, ::-1], by_slot[:, low:high][:, ::-1], signed[low:high][::-1].T,
                        high - 1 - end[::-1], carried,
                    )[0].T[::-1]  # fmt: skip
                total[self._at(part)] += added
        self._release()
