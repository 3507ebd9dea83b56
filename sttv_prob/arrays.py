"""Array types, and the packed storage of many small symmetric matrices."""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpocon, dpotrf, dpotri, dpotrs

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]


@cache
def pairs(size: int) -> tuple[Ints, Ints]:
    """Row and column of each packed entry: the upper triangle, row by row."""
    rows, columns = np.triu_indices(size)
    return rows, columns


@cache
def pair_index(size: int) -> Ints:
    """Positions (size, size) such that ``packed[pair_index(size)]`` is the full matrix."""
    rows, columns = pairs(size)
    index = np.empty((size, size), dtype=np.intp)
    index[rows, columns] = index[columns, rows] = np.arange(len(rows))
    return index


def packed_outer(vectors: Floats) -> Floats:
    """Outer product of each column of ``vectors`` (size, count) with itself, packed."""
    size = len(vectors)
    product = np.empty((size * (size + 1) // 2, *vectors.shape[1:]))
    for row, start in enumerate(pair_index(size).diagonal()):
        np.multiply(vectors[row], vectors[row:], out=product[start : start + size - row])
    return product


def totals_by(group: Ints, values: Floats, groups: int = 0) -> Floats:
    """Sum ``values`` within groups, of which there are at least ``groups``."""
    return np.asarray(np.bincount(group, values, groups), dtype=float)


def sum_by(group: Ints, values: Floats, groups: int) -> Floats:
    """Sum the columns of ``values`` (size, count) within groups, giving (size, groups)."""
    sums = np.empty((len(values), groups))
    for row, value in enumerate(values):
        sums[row] = np.bincount(group, value, groups)
    return sums


def runs(flags: Bools) -> list[tuple[int, int]]:
    """Start and exclusive stop of every run of true flags."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def _balanced(matrix: Floats) -> tuple[Floats, Floats, Floats | None]:
    """Row scales, the matrix with a unit diagonal, and its Cholesky factor if well conditioned."""
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scale[scale == 0] = 1.0
    matrix = matrix / scale / scale[:, None]
    factor, indefinite = dpotrf(matrix)
    usable = not indefinite and dpocon(factor, np.abs(matrix).sum(axis=0).max())[0] > 1e-11
    return scale, matrix, factor if usable else None


def symmetric_inverse(matrix: Floats) -> Floats:
    """Generalised inverse of a symmetric matrix whose rows may differ greatly in scale."""
    scale, matrix, factor = _balanced(matrix)
    if factor is None:
        return np.linalg.pinv(matrix, rtol=1e-13, hermitian=True) / np.outer(scale, scale)
    upper = dpotri(factor)[0]
    return (upper + np.triu(upper, 1).T) / np.outer(scale, scale)


def symmetric_solve(matrix: Floats, columns: Floats) -> Floats:
    """`symmetric_inverse` of the matrix, times ``columns``."""
    scale, _, factor = _balanced(matrix)
    if factor is None:
        return symmetric_inverse(matrix) @ columns
    return dpotrs(factor, columns / scale[:, None])[0] / scale[:, None]


def matrix_root(covariance: Floats) -> Floats:
    """A matrix R with R R' = ``covariance``, which may be singular."""
    scale = np.sqrt(np.maximum(covariance.diagonal(), 1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return scale[:, None] * (vectors * np.sqrt(np.maximum(values, 0.0))) @ vectors.T


def time_slack(times: Floats | float, extent: float) -> Floats:
    """How far off times may be from rounding alone, in a study that lasts ``extent``."""
    return 1e-10 * np.minimum(times, extent) + 4 * np.spacing(times)
