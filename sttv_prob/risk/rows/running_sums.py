"""Running sums of a low-rank matrix times values, as small matrix products.

Risk sets are nested, so a sum over each of them is a product with a triangular matrix. Short tiles
along its diagonal are multiplied out, and all that lies past a tile is carried in its factors.
"""

from itertools import pairwise

import numpy as np

from sttv_prob.arrays import Floats, Ints

_TILE = 16
_LONG_ROW = 128  # from here on, adding whole rows is up to seven times as quick as NumPy's cumsum
_UPPER = np.triu(np.ones((_TILE, _TILE)))


def _tiles(columns: Floats, places: Ints | slice, tiles: int) -> Floats:
    """``columns`` at their places among zeros, as (tiles, size, _TILE)."""
    padded = np.zeros((len(columns), tiles * _TILE))
    padded[:, places] = columns
    return padded.reshape(-1, tiles, _TILE).swapaxes(0, 1)


def tail_products(
    queries: Floats, keys: Floats, values: Floats, starts: Ints, carried: Floats
) -> tuple[Floats, Floats]:
    """For each query e, the sum over i >= starts[e] of (queries[:, e] · keys[:, i]) values[:, i].

    Args:
        queries: (rank, count).
        keys: (rank, length).
        values: (size, length).
        starts: (count,), in rising order and below ``length``.
        carried: (rank, size), the product ``keys @ values.T`` of any later columns.

    Returns:
        The sums (size, count), and ``carried`` with these columns added.
    """
    # Each query needs a place of its own, so a repeated start pushes the later keys along.
    length, repeated = keys.shape[1], starts[1:][starts[1:] == starts[:-1]]
    places: Ints | slice = slice(length)
    if len(repeated):
        places = np.arange(length) + np.cumsum(np.bincount(repeated, minlength=length))
        starts = starts + np.append(0, np.cumsum(starts[1:] == starts[:-1]))
    tiles = -(-(length + len(repeated)) // _TILE)
    asking = _tiles(queries, starts, tiles).mT
    keys, values = _tiles(keys, places, tiles), _tiles(values, places, tiles).mT
    later = np.empty((tiles + 1, *carried.shape))
    later[0] = carried
    np.matmul(keys[::-1], values[::-1], out=later[1:])
    if carried.size < _LONG_ROW:
        np.cumsum(later, axis=0, out=later)
    else:
        for done, row in pairwise(later):
            row += done
    within = asking @ keys
    within *= _UPPER
    sums = within @ values
    sums += asking @ later[-2::-1]
    return sums.reshape(-1, carried.shape[1]).take(starts, axis=0).T, later[-1]
