"""The basis at the event times, and the sums over events that carry derivatives to gamma."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Floats, Ints, packed_outer, pair_index, pairs, totals_by
from sttv_prob.curves.basis import Basis
from sttv_prob.risk.rows.information import Information

# Long arrays are worked a piece at a time, which keeps the temporaries in the processor's cache.
_PIECE_CELLS = 48_000


class Piece(NamedTuple):
    """The basis at a run of consecutive event times."""

    slots: slice
    functions: slice  # the basis functions that are non-zero here
    values: Floats  # (functions, slots)
    products: Floats  # (slots, local pairs): B B' of each slot's own functions, packed
    edges: Ints  # between its spans, counted from its first slot


def _slices(edges: Ints) -> list[slice]:
    return [slice(a, b) for a, b in pairwise(edges.tolist())]


def _span_products(packed: Floats, products: Floats, spans: list[slice]) -> Floats:
    return np.array([packed[:, span] @ products[span] for span in spans])


class PieceInformation:
    """The information within one piece, laid out for repeated sums against the basis."""

    def __init__(self, piece: Piece, information: Information) -> None:
        self.piece, self.information = piece, information.of_slots(piece.slots)
        self._spans = _slices(piece.edges)
        if (share := self.information.share) is not None:
            # A run lies within one cell and one span.
            edges = np.union1d(piece.edges, self.information.edges)
            cell = self.information.edges.searchsorted(edges[:-1], side="right") - 1
            self._runs = Information(self.information.packed[:, cell], edges, share)
            self._run_spans = _slices(edges.searchsorted(piece.edges))
            self._run_products = self._runs.gather(piece.products.T).T

    @cached_property
    def _own(self) -> Floats:
        return self.information.diagonal()

    def span_sums(self, slope: Floats | None = None) -> Floats:
        """By span, the sum of (information × slope slope') ⊗ B B', for `assemble`."""
        information, products = self.information, self.piece.products
        if information.share is not None and slope is None:
            return _span_products(self._runs.packed, self._run_products, self._run_spans)
        packed = information.spread(information.packed)
        packed = packed if slope is None else packed * packed_outer(slope)
        return _span_products(packed, products, self._spans)

    def curvature_sums(self, slope: Floats, bend: Floats) -> Floats:
        """`span_sums` less ``bend`` on the diagonal. Between terms, a cell has its mean slopes."""
        information, products = self.information, self.piece.products
        diagonal = pair_index(information.terms).diagonal()
        if information.share is None:
            packed = information.packed * packed_outer(slope)
            packed[diagonal] -= bend
            return _span_products(packed, products, self._spans)
        runs = self._runs
        mean = runs.gather(slope) / runs.gather(np.ones(len(products)))
        sums = _span_products(runs.packed * packed_outer(mean), self._run_products, self._run_spans)
        sums[:, diagonal] = _span_products(self._own * slope**2 - bend, products, self._spans)
        return sums


class EventDesign:
    """B(t) at sorted event times, stored so that the cost of a sum does not grow with K."""

    def __init__(self, basis: Basis, times: Floats, varying: int) -> None:
        self.size, self.count = basis.size, len(times)
        width = basis.degree + 1
        left, right = pairs(width)
        self.pieces: list[Piece] = []
        step = min(max(1024, _PIECE_CELLS // max(varying * (varying + 1) // 2, 1)), 8192)
        spans = []
        for start in range(0, len(times), step):
            slots = slice(start, min(start + step, len(times)))
            span, local = basis.local(times[slots])
            values = np.zeros((span[-1] - span[0] + width, len(span)))
            edges = np.flatnonzero(np.diff(span, prepend=-1, append=-1))
            for a, b in pairwise(edges.tolist()):
                values[span[a] - span[0] :][:width, a:b] = local[a:b].T
                spans.append(span[a])
            functions = slice(span[0], span[-1] + width)
            products = local[:, left] * local[:, right]
            self.pieces.append(Piece(slots, functions, values, products, edges))
        # Where each span's local products go among the packed pairs of basis functions.
        first = np.array(spans)[:, None]
        self._target = pair_index(self.size)[first + left, first + right]
        self._layouts: dict[int, tuple[Ints, Ints]] = {}

    def curves(self, gamma: Floats) -> Floats:
        """theta at the event times, shape (terms, slots)."""
        return np.hstack([gamma[:, piece.functions] @ piece.values for piece in self.pieces])

    def assemble(self, span_sums: Sequence[Floats], terms: int) -> Floats:
        """The square matrix in the flattened gamma, from each piece's `span_sums`."""
        packed, blocks = self.size * (self.size + 1) // 2, terms * (terms + 1) // 2
        if terms not in self._layouts:
            target = self._target[:, None] + packed * np.arange(blocks)[:, None]
            unpack = packed * pair_index(terms)[:, None, :, None] + pair_index(self.size)[:, None]
            self._layouts[terms] = target.ravel(), unpack.reshape(terms * self.size, -1)
        target, unpack = self._layouts[terms]
        return totals_by(target, np.concatenate(span_sums).ravel(), packed * blocks)[unpack]

    def outer_sum(self, information: Information, slope: Floats | None = None) -> Floats:
        """The sum over slots of (information × slope slope') ⊗ B B', for slopes (terms, slots)."""
        sums = [
            PieceInformation(piece, information).span_sums(
                None if slope is None else slope[:, piece.slots]
            )
            for piece in self.pieces
        ]
        return self.assemble(sums, information.terms)

    def cross_sum(
        self, information: Information, rows: Ints, columns: Ints, slope: Floats | None = None
    ) -> Floats:
        """The sum over slots of information[rows, columns] × slope ⊗ B: (rows × size, columns)."""
        total = np.zeros((len(rows), self.size, len(columns)))
        for piece in self.pieces:
            local = information.of_slots(piece.slots)
            values = piece.values if slope is None else slope[:, None, piece.slots] * piece.values
            total[:, piece.functions] += local.gather(values) @ local.block(rows, columns).mT
        return total.reshape(len(rows) * self.size, -1)

    def linear_sum(self, vectors: Floats) -> Floats:
        """The sum over slots of v ⊗ B, flattened, for vectors v (terms, slots)."""
        total = np.zeros((len(vectors), self.size))
        for piece in self.pieces:
            total[:, piece.functions] += vectors[:, piece.slots] @ piece.values.T
        return total.ravel()
