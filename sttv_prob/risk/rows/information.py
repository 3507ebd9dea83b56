"""The information about beta(t), kept for *cells*: runs of slots that are neighbours in time.

A matrix for every slot would cost rows × terms² in time and memory. A cell's sum is a few weighted
Gram products, and within a short cell the covariance of a risk set hardly changes.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Floats, Ints, pair_index, pairs
from sttv_prob.risk.protocol import EngineReport

_LEAST_PER_SPAN = 2
_FEW_SLOTS = 32  # a span with no more has a cell for each
# On the share of a span's information that a cell misplaces, times how far, in spans.
_TOLERANCE, _STRATIFIED_TOLERANCE = 4e-4, 3e-5
_MOST_CELLS = 1000


@dataclass(frozen=True, eq=False)
class Information:
    """Each slot's information is its ``share`` of the sum over its cell."""

    packed: Floats  # (pairs, cells)
    edges: Ints  # (cells + 1,): cell c has the slots edges[c]:edges[c + 1], in order of time
    share: Floats | None = None  # (slots,), or None if each slot is a cell

    @property
    def terms(self) -> int:
        """The order of the matrices."""
        return int((2 * len(self.packed)) ** 0.5)

    def total(self) -> Floats:
        """The sum over all slots, shape (terms, terms)."""
        return self.packed.sum(axis=1)[pair_index(self.terms)]

    def block(self, rows: Ints, columns: Ints) -> Floats:
        """Some entries of each cell's sum, shape (rows, columns, cells)."""
        return self.packed[pair_index(self.terms)[np.ix_(rows, columns)]]

    def of_terms(self, terms: Ints) -> "Information":
        """The information about some of the terms, given in rising order."""
        if len(terms) == self.terms:
            return self
        left, right = pairs(len(terms))
        return replace(self, packed=self.packed[pair_index(self.terms)[terms[left], terms[right]]])

    def of_slots(self, slots: slice) -> "Information":
        """The information in a run of slots."""
        if self.share is None:
            return Information(self.packed[:, slots], self.edges[: slots.stop - slots.start + 1])
        low, high = self.edges.searchsorted([slots.start + 1, slots.stop])
        edges = self.edges[low - 1 : high + 1] - slots.start
        edges[0], edges[-1] = 0, slots.stop - slots.start
        return Information(self.packed[:, low - 1 : high], edges, self.share[slots])

    def spread(self, by_cell: Floats) -> Floats:
        """Each slot's share of its cell's value, along the last axis."""
        if self.share is None:
            return by_cell
        return np.repeat(by_cell, np.diff(self.edges), axis=-1) * self.share

    def gather(self, by_slot: Floats) -> Floats:
        """The transpose of `spread`: each cell's mean."""
        if self.share is None:
            return by_slot
        return np.add.reduceat(by_slot * self.share, self.edges[:-1], axis=-1)

    def diagonal(self) -> Floats:
        """Each term's own information, shape (terms, slots)."""
        return self.spread(self.packed[pair_index(self.terms).diagonal()])

    def stiffened(self, added: Floats) -> "Information":
        """The information with ``added`` (slots,) on each slot's diagonal."""
        packed = self.packed.copy()
        packed[pair_index(self.terms).diagonal()] += np.add.reduceat(added, self.edges[:-1])
        return replace(self, packed=packed)

    @cached_property
    def _matrices(self) -> Floats:
        index = pair_index(self.terms)
        return self.packed[index] if self.share is None else self.packed.T.take(index, axis=1)

    def times(self, vectors: Floats) -> Floats:
        """Each slot's matrix times its column of ``vectors`` (terms, slots)."""
        if self.share is None:
            return np.einsum("jke,ke->je", self._matrices, vectors)
        rows = vectors.T.copy()
        product = np.empty(rows.shape)
        for matrix, (a, b) in zip(self._matrices, pairwise(self.edges.tolist()), strict=True):
            rows[a:b].dot(matrix, product[a:b])
        return np.multiply(product.T, self.share, order="C")


class Expansion(NamedTuple):
    """The log partial likelihood to second order about ``beta``. Slots are in order of time."""

    beta: Floats  # (terms, slots)
    value: float
    score: Floats  # (terms, slots)
    information: Information
    noise: float  # how far `value` may be off
    engine: EngineReport
    rough: bool = False  # the information does to steer by, but not for standard errors


class Pooling:
    """Cells short enough to pool the information in, for a spline with knots at ``breaks``.

    The `rough` ones do to steer by. For `edges` they are split where the covariance changes.
    """

    def __init__(
        self, times: Floats, weight: Floats, breaks: Floats | None, least: int, stratified: bool
    ) -> None:
        self._weight, self._spans = weight, 0 if breaks is None else len(breaks) - 1
        self.edges = self.rough = np.array([0, len(times)])
        self.varying: Ints | None = None  # if set, the other terms need only their total
        if breaks is None:  # constant effects need only the total
            return
        self._span = np.searchsorted(breaks[1:-1], times, side="right")
        self._place = np.interp(times, breaks, np.arange(len(breaks)))
        # Neighbours in time may belong to unlike strata, and scatter misplaces more than a trend.
        self._tolerance = _STRATIFIED_TOLERANCE if stratified else _TOLERANCE
        per_span = max(_LEAST_PER_SPAN, -(-least // self._spans))
        cell = np.minimum((self._place - self._span) * per_span, per_span - 1).astype(int)
        opens = np.diff(self._span * per_span + cell, prepend=-1) > 0
        opens[:: -(-4 * len(times) // least)] = True  # where events crowd, so do changes
        opens |= np.bincount(self._span)[self._span] <= _FEW_SLOTS
        self.edges = self.rough = np.append(np.flatnonzero(opens), len(times))

    def refine(self, information: Information) -> bool:
        """Set `edges` by splitting the cells of ``information``; say whether it needs them."""
        opens, closes = information.edges[:-1], information.edges[1:]
        if not self._spans or not 1 < len(opens) < _MOST_CELLS:
            return False
        own = information.packed[pair_index(information.terms).diagonal()]
        weight, span = np.add.reduceat(self._weight, opens), self._span[opens]
        # A trend across a cell moves its information in time, and so between basis functions.
        step = np.pad(np.abs(np.diff(own / weight)), ((0, 0), (1, 1)), mode="edge")
        moved = weight * (step[:, :-1] + step[:, 1:]) / 2
        scale = (np.abs(own) + 1e-9 * weight) @ (span[:, None] == span)
        error = (moved / scale).max(axis=0) * (self._place[closes - 1] - self._place[opens])
        error /= self._tolerance
        cuts = [information.edges]
        for cell in np.flatnonzero(error > 1):
            parts = min(int(np.cbrt(error[cell])) + 1, 16)
            places = np.linspace(self._place[opens[cell]], self._place[closes[cell] - 1], parts + 1)
            cuts.append(np.searchsorted(self._place, places[1:-1]))
        self.edges = np.unique(np.concatenate(cuts))
        return bool(error.max() > 3) and len(self.edges) > len(information.edges)
