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
from sttv_prob.frequentist.inference.skewness import poisson_deviate, skew_corrected

# How quickly each window decays, as a share of the follow-up; see `_Scores.share`.
_DECAYS = np.array([0.02, 0.05, 0.125, 0.3, np.inf])[:, None]
# This share of the level goes to a test against any cubic, for effects that change sign.
_FOR_CUBICS = 0.1
_MOST_ASYMMETRY = 0.4


class Onwards(NamedTuple):
    """For each bin, what it and all later bins say."""

    p_value: Floats  # of no effect in them
    level: Floats  # the estimate of one effect for them all
    level_se: Floats


def _passed(share: Floats) -> Floats:
    """The share of the information between each first bin's start and each later bin's middle."""
    later = np.triu(np.tile(share, (len(share), 1)))
    return np.cumsum(later, axis=1) - later / 2


def _decaying(share: Floats) -> Floats:
    """The windows (first bin, decay, bin)."""
    return np.exp(-_passed(share)[:, None] / _DECAYS) * np.tri(len(share)).T[:, None]


class _Scores:
    """Scores of weighted windows (first bin, window, bin), with the earlier bins left free."""

    def __init__(self, likelihood: Quadratic, events: Floats, skewness: float) -> None:
        information, linear = likelihood
        ridge = 1e-9 * max(information.diagonal().max(), 1.0)
        self._root = np.linalg.cholesky(information + ridge * np.eye(len(linear)))
        self.white = solve_triangular(self._root, linear, lower=True)
        self._events, self._skewness = np.maximum(events, ridge), skewness
        self._later = np.tri(len(linear)).T[:, None]
        weight = np.maximum(information.diagonal(), ridge)
        # Half by bins, which are even on the chosen time scale.
        self.share = (weight / weight.sum() + 1 / len(weight)) / 2

    def directions(self, windows: Floats) -> Floats:
        """Each window as a direction in `white`, whose entries are independent standard normals."""
        return windows @ self._root * self._later

    def positive_share(self) -> Floats:
        """The share of the level for a positive effect: more if it was positive just before.

        Earlier scores are independent of later ones, so the level holds.
        """
        recent = np.triu(np.exp(-_passed(self.share) / _DECAYS[2]))[:-1, 1:]
        earlier = np.pad(recent.T, [(1, 0), (0, 1)]) * self._root.diagonal()
        z = earlier @ self.white / np.maximum(np.linalg.norm(earlier, axis=1), 1e-300)
        return 0.5 + _MOST_ASYMMETRY * np.tanh(z / 2)

    def p_of_largest(self, windows: Floats) -> Floats:
        """Of the largest score of either sign over a chain of windows, by Hunter's bound."""
        directions = self.directions(windows)
        directions /= np.linalg.norm(directions, axis=2, keepdims=True)
        z, events = (
            directions @ self.white,
            (windows @ self._events) ** 2 / (windows**2 @ self._events),
        )
        z = skew_corrected(z, events, self._skewness)
        largest = np.maximum([z.max(axis=1), -z.min(axis=1)], 0.0)
        cosines = np.sum(directions[:, 1:] * directions[:, :-1], axis=2)
        path = np.arccos(np.clip(cosines, -1, 1)).sum(axis=1)
        up, down = ndtr(-largest) + path / (2 * np.pi) * np.exp(-(largest**2) / 2)
        positive_share = self.positive_share()
        return np.minimum(up / positive_share, down / (1 - positive_share))

    def p_of_cubics(self) -> Floats:
        """Of the chi-square against any cubic in the rank of the information."""
        rank = _passed(self.share) / (self._later[:, 0] @ self.share)[:, None]
        cubics = np.polynomial.legendre.legvander(2 * rank - 1, 3).mT * self._later
        _, sizes, axes = np.linalg.svd(self.directions(cubics), full_matrices=False)
        kept = sizes > 1e-3 * sizes[:, :1]
        length, df = np.linalg.norm(axes @ self.white * kept, axis=1), kept.sum(axis=1)
        events = self._later[:, 0] @ self._events / df
        return chdtrc(df, poisson_deviate(length, events, self._skewness) ** 2)


def onwards(likelihood: Quadratic, events: Floats, skewness: float) -> Onwards:
    """The tests and levels from each bin on. Reverse the bins for those up to each.

    Args:
        likelihood: of the term's effect in each bin.
        events: the information in each bin, which is about its number of events.
        skewness: of the covariate.
    """
    scores = _Scores(likelihood, events, skewness)
    windows = _decaying(scores.share)
    p_windows = scores.p_of_largest(windows)
    p_value = np.minimum(p_windows / (1 - _FOR_CUBICS), scores.p_of_cubics() / _FOR_CUBICS)
    flat = scores.directions(windows)[:, -1]
    information = np.sum(flat**2, axis=1)
    return Onwards(np.minimum(p_value, 1.0), flat @ scores.white / information, information**-0.5)
