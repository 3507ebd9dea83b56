"""Weighted sums of outer products, packed, by whichever route suits their shape."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from sttv_prob.arrays import Floats, Ints, packed_outer, pairs

_CACHED_COLUMNS = 1024

Grams = Callable[[Floats, Floats], Floats]


def weighted_grams(vectors: Floats, weights: Floats) -> Floats:
    """A sum over the columns of ``vectors`` for each row of ``weights``: (pairs, weightings)."""
    size = len(vectors)
    # Forming the outer products pays once enough weightings share them.
    if len(weights) > max(size // 2, 1):
        return packed_outer(vectors) @ weights.T
    grams = np.empty((len(weights), size, size))
    for gram, row, least in zip(grams, weights, weights.min(axis=1), strict=True):
        if least >= 0:  # BLAS sees the symmetry, and halves the work
            scaled = vectors * np.sqrt(row)
            np.matmul(scaled, scaled.T, out=gram)
        else:
            np.matmul(vectors * row, vectors.T, out=gram)
    return grams[:, *pairs(size)].T


def gram_rows(chosen: Ints, vectors: Floats, weights: Floats) -> Floats:
    """As `weighted_grams`, for the ``chosen`` rows of each matrix: (chosen × size, weightings)."""
    return np.vstack([vectors @ (weights * vectors[row]).T for row in chosen])


def grams_by_run(
    vectors: Floats, weights: Floats, edges: Ints, order: Ints | slice = slice(None)
) -> Floats:
    """A sum for each run between ``edges`` of the columns ``order``: (pairs, runs).

    ``weights`` are already in that order, and no run is empty.
    """
    runs = len(edges) - 1
    if runs == len(weights):
        return packed_outer(vectors[:, order]) * weights
    sums = np.zeros((len(pairs(len(vectors))[0]), runs))
    for start in range(0, len(weights), _CACHED_COLUMNS):
        part = slice(start, min(start + _CACHED_COLUMNS, len(weights)))
        chosen = vectors[:, part if isinstance(order, slice) else order[part]]
        low, high = edges.searchsorted([part.start + 1, part.stop])
        opens = np.maximum(edges[low - 1 : high] - start, 0)
        if len(opens) > len(vectors):
            sums[:, low - 1 : high] += np.add.reduceat(
                packed_outer(chosen) * weights[part], opens, 1
            )
            continue
        for run, (a, b) in enumerate(pairwise([*opens.tolist(), None]), start=low - 1):
            sums[:, run] += weighted_grams(chosen[:, a:b], weights[None, part][:, a:b])[:, 0]
    return sums
