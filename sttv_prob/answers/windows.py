"""Tests of "no effect from this time on", for one term's binned likelihood.

The hypotheses are nested. Taken in order and stopped at the first that stands, they need no
correction for their number.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import chdtrc, ndtr

from sttv_prob.arrays import Floats
from sttv_prob.frequentist.adaptive.binned import Quadratic

# How quickly each window decays, as a share of the information.
_DECAYS = np.array([0.02, 0.05, 0.125, 0.3, np.inf])[:, None]
# This share of the level goes to a test against any cubic, for effects that change sign.
_FOR_CUBICS = 0.1


class Onwards(NamedTuple):
    """For each bin, what it and all later bins say."""

    p_value: Floats  # of no effect in them
    level: Floats  # the estimate of one effect for them all
    level_se: Floats


class _Scores:
    """Standardised scores of weighted windows, with the bins before a window left free."""

    def __init__(self, likelihood: Quadratic, events: Floats, skewness: float) -> None:
        information, linear = likelihood
        ridge = 1e-9 * max(information.diagonal().max(), 1.0)
        self._root = np.linalg.cholesky(information + ridge * np.eye(len(linear)))
        self._white = solve_triangular(self._root, linear, lower=True)
        self._events, self._skewness = np.maximum(events, ridge), skewness
        weight = np.maximum(information.diagonal(), ridge)
        self.share = weight / weight.sum()

    def directions(self, windows: Floats) -> Floats:
        """Each window over the last bins, as a direction among independent standard normals."""
        late = slice(-windows.shape[1], None)
        return windows @ self._root[late, late]

    def score(self, directions: Floats) -> Floats:
        """The score along each direction."""
        return directions @ self._white[-directions.shape[1] :]

    def _tamed(self, z: Floats | np.floating, events: Floats) -> Floats:
        """A positive z of a skewed covariate as a Poisson deviate: a few events can carry it."""
        expected = events / max(self._skewness**2, 1e-4)
        excess = z * np.sqrt(expected)
        deviance = (expected + excess) * np.log1p(excess / expected) - excess
        return np.sqrt(2 * np.maximum(deviance, 0.0))

    def p_value(self, windows: Floats) -> float:
        """The largest score over a chain of windows, by Hunter's bound; or a cubic's chi-square."""
        events, share = (part[-windows.shape[1] :] for part in (self._events, self.share))
        directions = self.directions(windows)
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        z = self.score(directions)
        tamed = self._tamed(np.abs(z), (windows @ events) ** 2 / (windows**2 @ events))
        largest = np.where(z * self._skewness > 0, tamed, np.abs(z)).max()
        path = np.arccos(np.clip(np.sum(directions[1:] * directions[:-1], axis=1), -1, 1)).sum()
        p_windows = 2 * ndtr(-largest) + path / np.pi * np.exp(-(largest**2) / 2)

        rank = (np.cumsum(share) - share / 2) / share.sum()
        cubics = self.directions(np.polynomial.legendre.legvander(2 * rank - 1, 3).T)
        _, sizes, axes = np.linalg.svd(cubics, full_matrices=False)
        z = self.score(axes[sizes > 1e-3 * sizes[0]])
        p_cubics = chdtrc(len(z), self._tamed(np.linalg.norm(z), events.sum() / len(z)) ** 2)
        return min(p_windows / (1 - _FOR_CUBICS), p_cubics / _FOR_CUBICS, 1.0)


def _decaying(share: Floats) -> Floats:
    first = np.argmax(share > 1e-6 * share.max())  # a window must not die out over empty bins
    passed = np.cumsum(share) - share / 2
    return np.exp(-np.maximum(passed - passed[first], 0.0) / _DECAYS)


def onwards(likelihood: Quadratic, events: Floats, skewness: float) -> Onwards:
    """The tests and levels from each bin on. Reverse the bins for those up to each.

    Args:
        likelihood: of the term's effect in each bin.
        events: the information in each bin, which is about its number of events.
        skewness: of the covariate.
    """
    scores, rows = _Scores(likelihood, events, skewness), []
    for first in range(len(events)):
        windows = _decaying(scores.share[first:])
        flat = scores.directions(windows[-1:])
        if first == 0:  # one test of the whole range serves both directions
            windows = np.vstack([windows, _decaying(scores.share[::-1])[-2::-1, ::-1]])
        information = np.sum(flat**2)
        rows.append(
            (scores.p_value(windows), scores.score(flat)[0] / information, information**-0.5)
        )
    return Onwards(*np.array(rows).T)
