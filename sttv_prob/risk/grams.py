"""Weighted sums of outer products, packed, by whichever route suits their shape."""

from itertools import pairwise

import numpy as np

from sttv_prob.arrays import Floats, Ints, packed_outer, pairs

# Up to this many weightings, a matrix product for each beats forming the outer products once.
_FEW = 2
_LONG_RUN = 16_384


def weighted_grams(vectors: Floats, weights: Floats) -> Floats:
    """A sum over the columns of ``vectors`` for each row of ``weights``: (pairs, weightings)."""
    if len(weights) > _FEW:
        return packed_outer(vectors) @ weights.T
    return np.array([((vectors * row) @ vectors.T)[pairs(len(vectors))] for row in weights]).T


def grams_by_run(
    vectors: Floats, weights: Floats, edges: Ints, order: Ints | slice = slice(None)
) -> Floats:
    """A sum for each run between ``edges`` of the columns ``order``: (pairs, runs).

    ``weights`` are already in that order, and no run is empty.
    """
    runs = len(edges) - 1
    if len(weights) <= 4 * runs:
        products = packed_outer(vectors[:, order])
        products *= weights
        return products if runs == len(weights) else np.add.reduceat(products, edges[:-1], axis=1)
    sums = np.zeros((runs, len(vectors), len(vectors)))
    for total, (start, stop) in zip(sums, pairwise(edges.tolist()), strict=True):
        for low in range(start, stop, _LONG_RUN):
            part = slice(low, min(low + _LONG_RUN, stop))
            chosen = vectors[:, part if isinstance(order, slice) else order[part]]
            total += (chosen * weights[part]) @ chosen.T
    return sums[:, *pairs(len(vectors))].T
