"""The basis at the event times, and the sums over events that carry derivatives to gamma."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Floats, pair_index, pairs
from sttv_prob.curves.basis import Basis

# Long arrays are worked a piece at a time, which keeps the temporaries in the processor's cache.
_PIECE_CELLS = 48_000


class Piece(NamedTuple):
    """The basis at a run of consecutive event times."""

    slots: slice
    functions: slice  # the basis functions that are non-zero here
    values: Floats  # (functions, slots)
    products: list[tuple[slice, Floats]]  # by span: its slots, and their packed local B B'


class EventDesign:
    """B(t) at sorted event times, stored so that the cost of a sum does not grow with K."""

    def __init__(self, basis: Basis, times: Floats, terms: int) -> None:
        self.size, self.terms, self.count = basis.size, terms, len(times)
        width = basis.degree + 1
        left, right = pairs(width)
        self.pieces: list[Piece] = []
        step = max(512, _PIECE_CELLS // (terms * (terms + 1) // 2))
        spans = []
        for start in range(0, len(times), step):
            slots = slice(start, min(start + step, len(times)))
            span, local = basis.local(times[slots])
            values = np.zeros((span[-1] - span[0] + width, len(span)))
            products, by_span = local[:, left] * local[:, right], []
            for a, b in pairwise(np.flatnonzero(np.diff(span, prepend=-1, append=-1)).tolist()):
                values[span[a] - span[0] :][:width, a:b] = local[a:b].T
                by_span.append((slice(a, b), products[a:b]))
                spans.append(span[a])
            self.pieces.append(Piece(slots, slice(span[0], span[-1] + width), values, by_span))
        # Where each span's local products go among the packed pairs of basis functions.
        first = np.array(spans)[:, None]
        packed = self.size * (self.size + 1) // 2
        target = pair_index(self.size)[first + left, first + right]
        self._target = target[:, None] + packed * np.arange(terms * (terms + 1) // 2)[:, None]
        self._cells = packed * terms * (terms + 1) // 2
        unpack = packed * pair_index(terms)[:, None, :, None] + pair_index(self.size)[:, None]
        self._unpack = unpack.reshape(terms * self.size, -1)

    def curves(self, gamma: Floats) -> Floats:
        """theta at the event times, shape (terms, slots)."""
        return np.hstack([gamma[:, piece.functions] @ piece.values for piece in self.pieces])

    @staticmethod
    def span_sums(piece: Piece, packed: Floats) -> list[Floats]:
        """The piece's part of `outer_sum`, for `assemble`."""
        return [packed[:, slots] @ products for slots, products in piece.products]

    def assemble(self, span_sums: list[Floats]) -> Floats:
        """The square matrix in the flattened gamma, from the `span_sums` of all pieces in order."""
        return np.bincount(self._target.ravel(), np.ravel(span_sums), self._cells)[self._unpack]

    def outer_sum(self, packed: Floats) -> Floats:
        """The sum over slots of M ⊗ B B', for packed matrices M (pairs, slots)."""
        return self.assemble(
            [
                part
                for piece in self.pieces
                for part in self.span_sums(piece, packed[:, piece.slots])
            ]
        )

    def identity_sum(self, weights: Floats) -> Floats:
        """`outer_sum` for M = weight × I, without storing an M for each slot."""
        identity = np.equal(*pairs(self.terms))[:, None]
        sums = (self.span_sums(piece, weights[None, piece.slots]) for piece in self.pieces)
        return self.assemble([identity * part for parts in sums for part in parts])

    def linear_sum(self, vectors: Floats) -> Floats:
        """The sum over slots of v ⊗ B, flattened, for vectors v (terms, slots)."""
        total = np.zeros((self.terms, self.size))
        for piece in self.pieces:
            total[:, piece.functions] += vectors[:, piece.slots] @ piece.values.T
        return total.ravel()
