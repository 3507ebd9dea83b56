"""The log hazard ratio of one set of covariates against another, over time."""

from bisect import bisect_left
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from sttv_prob.answers.sources import Draws
from sttv_prob.arrays import Floats, symmetric_inverse
from sttv_prob.curves.spline import Spline, tube_multiple
from sttv_prob.risk.protocol import Objective, Point

_BAND_POINTS = 160


def calibrated(spline: Spline, smooth: Objective, point: Point, robust: bool) -> Spline:
    """The undersmoothed ``spline``, with a covariance for one time rather than for a whole band.

    Its own covariance counts the bias that curves from the loosened prior would have. The prior
    that the data chose is at most half as wide, so a quarter of that variance is kept.
    """
    penalty = smooth.model.penalty
    bread = symmetric_inverse(smooth.information(point) + penalty)
    bias = (smooth.likelihood.dispersion if robust else 1.0) * bread @ penalty @ bread
    return replace(spline, covariance=spline.covariance - 0.75 * smooth.model.spread(bias))


def from_spline(
    spline: Spline, difference: Floats, times: Floats, level: float, simultaneous: bool
) -> Floats:
    """The estimate and the ends of its normal interval, (3, times), for ``difference`` (terms,)."""
    covariance = np.einsum("j,jakb,k->ab", difference, spline.covariance, difference)
    curve = Spline(spline.basis, (difference @ spline.gamma)[None], covariance[None, :, None])
    (estimate,), (se,) = curve.at(times)
    multiple = ndtri((1 + level) / 2)
    if simultaneous and covariance.any():
        multiple = tube_multiple(spline.basis, covariance, level)
    return np.array([estimate, estimate - multiple * se, estimate + multiple * se])


def _band_tail(curves: Floats, level: float) -> float:
    """The largest pointwise tail for which ``level`` of the curves lie wholly inside the band."""
    ordered, count = np.sort(curves, axis=0), len(curves)

    def too_narrow(rank: int) -> bool:
        inside = (curves >= ordered[rank]) & (curves <= ordered[-1 - rank])
        return bool(inside.all(axis=1).mean() < level)

    rank = bisect_left(range(count // 2), True, key=too_narrow) - 1
    return min(rank / (count - 1), (1 - level) / 2)


def from_draws(
    draws: Draws, difference: Floats, times: Floats, level: float, simultaneous: bool
) -> Floats:
    """The median and the ends of the equal-tailed interval, (3, times)."""

    def curves(at: Floats) -> Floats:
        parts = (difference[j] * draws.of_term(j, at) for j in np.flatnonzero(difference).tolist())
        return sum(parts, np.zeros((len(draws.gamma), len(at))))

    tail = (1 - level) / 2
    if simultaneous:
        tail = _band_tail(curves(draws.basis.grid(-(-_BAND_POINTS // draws.basis.spans))), level)
    pieces = np.array_split(times, 1 + len(times) // 1000)
    return np.hstack([np.quantile(curves(at), [0.5, tail, 1 - tail], axis=0) for at in pieces])
