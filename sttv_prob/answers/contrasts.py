"""The log hazard ratio of one set of covariates against another, over time."""

from bisect import bisect_left
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from sttv_prob.answers.sources import Draws
from sttv_prob.arrays import Floats, symmetric_inverse
from sttv_prob.curves.basis import Basis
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


class Part(NamedTuple):
    """What one term adds to a log hazard ratio at time t: ``weight`` × beta(t - ``delay``)."""

    term: int
    weight: float  # in SDs
    delay: float = 0.0  # if positive, it is that of a later onset, before which it adds nothing

    def weights(self, times: Floats) -> Floats:
        """At each time."""
        return np.where((self.delay <= 0) | (times > self.delay), self.weight, 0.0)


class Contrast(NamedTuple):
    """A log hazard ratio over time, as a linear function of its terms' spline coefficients."""

    basis: Basis
    parts: list[Part]
    clock: int | None  # a term on whose lag the times are, or None for the study's clock

    def grid(self, per_span: int) -> Floats:
        """As `Basis.grid`."""
        return (self.basis if self.clock is None else self.basis.of(self.clock)).grid(per_span)

    def __call__(self, times: Floats) -> Floats:
        """The slopes in the coefficients of each part's term, (times, parts × size)."""
        blocks = [
            part.weights(times)[:, None] * self.basis.of(part.term)(times - part.delay)
            for part in self.parts
        ]
        return np.hstack([np.empty((len(times), 0)), *blocks])

    def of_draws(self, draws: Draws, times: Floats) -> Floats:
        """Its draws, (draws, times)."""
        each = (
            one.weights(times) * draws.of_term(one.term, times - one.delay) for one in self.parts
        )
        return sum(each, np.zeros((len(draws.gamma), len(times))))


def from_spline(
    spline: Spline, contrast: Contrast, times: Floats, level: float, simultaneous: bool
) -> Floats:
    """The estimate, its standard error and the ends of its normal interval, (4, times)."""
    contrast = contrast._replace(basis=spline.basis)
    terms, design = [part.term for part in contrast.parts], contrast(times)
    covariance = spline.covariance[terms][:, :, terms].reshape(design.shape[1], design.shape[1])
    estimate = design @ spline.gamma[terms].ravel()
    se = np.sqrt(np.maximum(np.sum(design @ covariance * design, axis=1), 0.0))
    multiple = ndtri((1 + level) / 2)
    if simultaneous and covariance.any():
        multiple = tube_multiple(contrast, covariance, level)  # type: ignore[arg-type]
    return np.array([estimate, se, estimate - multiple * se, estimate + multiple * se])


def _band_tail(curves: Floats, level: float) -> float:
    """The largest pointwise tail for which ``level`` of the curves lie wholly inside the band."""
    ordered, count = np.sort(curves, axis=0), len(curves)

    def too_narrow(rank: int) -> bool:
        inside = (curves >= ordered[rank]) & (curves <= ordered[-1 - rank])
        return bool(inside.all(axis=1).mean() < level)

    rank = bisect_left(range(count // 2), True, key=too_narrow) - 1
    return min(rank / (count - 1), (1 - level) / 2)


def from_draws(
    draws: Draws, contrast: Contrast, times: Floats, level: float, simultaneous: bool
) -> Floats:
    """The median, the SD and the ends of the equal-tailed interval, (4, times)."""
    tail, found = (1 - level) / 2, []
    if simultaneous:
        grid = contrast.grid(-(-_BAND_POINTS // draws.basis.spans))
        tail = _band_tail(contrast.of_draws(draws, grid), level)
    for at in np.array_split(times, 1 + len(times) // 1000):
        curves = contrast.of_draws(draws, at)
        median, lower, upper = np.quantile(curves, [0.5, tail, 1 - tail], axis=0)
        found.append([median, curves.std(axis=0, ddof=1), lower, upper])
    return np.hstack(found)
