"""The log likelihood to second order, for curves that are level within a few dozen bins of time."""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Bools, Floats, sum_by, symmetric_inverse
from sttv_prob.curves.basis import bin_of
from sttv_prob.risk.protocol import Clock, Directions, Objective, Point

_BINS = 48
# While one term is looked at, the mean of each other curve has this prior SD.
_OTHERS_SD = 1.0


class Quadratic(NamedTuple):
    """The log likelihood linear' x - x' information x / 2."""

    information: Floats
    linear: Floats

    def __call__(self, x: Floats) -> Floats:
        """Its value at each row of ``x``."""
        return np.einsum("ma,ma->m", self.linear - x @ self.information / 2, x)


@dataclass(frozen=True, eq=False)
class Binned:
    """The likelihood of the varying terms' effects in each bin, constant terms integrated out."""

    varying: Bools
    edges: Floats  # (varying terms, bins + 1), each on its own clock
    times: Floats  # (varying terms, bins): the mean event time
    pilot: Floats  # (varying terms, bins): the curves about which it is taken
    joint: Quadratic  # in the flattened (varying terms, bins)
    intercept: Floats  # the constant terms are best at intercept + slope @ curves
    slope: Floats

    def own(self, term: int) -> slice:
        """A varying term's part of `joint`."""
        return slice(term * self.times.shape[1], (term + 1) * self.times.shape[1])

    @cached_property
    def marginals(self) -> list[Quadratic]:
        """Each varying term's likelihood, with the other curves all but free."""
        (information, linear), pilot = self.joint, self.pilot.ravel()
        ridge = 1 / (_OTHERS_SD**2 * self.times.shape[1])
        covariance = symmetric_inverse(information + ridge * np.eye(len(linear)))
        mean, found = covariance @ (linear + ridge * pilot), []
        for own in map(self.own, range(len(self.pilot))):
            precision = np.linalg.inv(covariance[own, own])
            found.append(
                Quadratic(
                    (precision + precision.T) / 2 - ridge * np.eye(len(precision)),
                    precision @ mean[own] - ridge * pilot[own],
                )
            )
        return found


def _in_bins(edges: Floats, values: Floats, times: Floats) -> Floats:
    return values[bin_of(edges, times)]


def _robust_variances(
    objective: Objective, point: Point, edges: Floats, by_bin: Floats, total: Floats
) -> tuple[Floats, float]:
    """The robust covariance of the terms' total scores, and the design effect on curves' shapes.

    ``by_bin`` is each varying term's own information, and ``total`` that about the levels.
    """
    likelihood, varying = objective.likelihood, objective.model.varying
    directions: Directions = dict.fromkeys(range(len(total)), lambda t: np.ones((len(t), 1)))
    plain = 0.0
    for term, own, weight in zip(
        np.flatnonzero(varying).tolist(), edges, by_bin.clip(0), strict=True
    ):
        rank = (np.cumsum(weight) - weight / 2) / max(weight.sum(), 1e-300)
        shapes = np.polynomial.legendre.legvander(2 * rank - 1, 3)
        shapes[:, 1:] -= weight @ shapes[:, 1:] / max(weight.sum(), 1e-300)
        directions[term] = partial(_in_bins, own, shapes)
        plain += weight @ np.sum(shapes[:, 1:] ** 2, axis=1)
    outer = objective.cluster_scores(point).moments(directions)[1]
    levels = np.cumsum(1 + 3 * varying) - 1 - 3 * varying
    robust, outer = np.delete(outer.diagonal(), levels).sum(), outer[np.ix_(levels, levels)]
    # Few clusters cannot give a whole covariance: lean on the model's, as one cluster a term would.
    typical = max(np.sum(symmetric_inverse(total) * outer) / len(total), likelihood.dispersion)
    share = len(total) / (len(total) + likelihood.clusters)
    shape = robust / plain if plain > 1e-9 else typical
    return (1 - share) * outer + share * typical * total, (1 - share) * shape + share * typical


def _mean_times(clock: Clock, edges: Floats) -> Floats:
    """Of the events in each bin, or else its middle."""
    place, count = bin_of(edges, clock.times), clock.weight
    parts = np.array([count, count * (clock.times - edges[place])])
    events, moment = sum_by(place, parts, len(edges) - 1)
    return edges[:-1] + np.divide(moment, events, out=np.diff(edges) / 2, where=events > 0)


def bin_likelihood(objective: Objective, point: Point, robust: bool) -> Binned:
    """The likelihood about a smooth, unthresholded fit.

    If ``robust``, it is split into the curves' levels and their shapes. The levels get the Cox
    model's robust covariance, and the shapes one design effect.
    """
    model, likelihood = objective.model, objective.likelihood
    gamma, varying = model.gamma(point.free), np.flatnonzero(model.varying).tolist()
    per_span = max(round(_BINS / model.basis.spans), 3)
    edges = np.array([model.basis_of(term).grid(per_span) for term in varying])
    times = np.array(
        [_mean_times(likelihood.clock_of(j), e) for j, e in zip(varying, edges, strict=True)]
    )
    curves = np.array(
        [model.basis.curves(gamma, at)[j] for j, at in zip(varying, times, strict=True)]
    )
    score, information = objective.binned(point, edges)
    pilot, split, size = np.append(curves, gamma[~model.varying, 0]), curves.size, len(score)
    if robust:
        term_of = np.append(np.repeat(varying, times.shape[1]), np.flatnonzero(~model.varying))
        level = np.eye(len(gamma))[term_of]
        shared, by_bin = information @ level, information.diagonal()[:split].reshape(times.shape)
        variance, effect = _robust_variances(objective, point, edges, by_bin, level.T @ shared)
        change = symmetric_inverse(variance) - symmetric_inverse(level.T @ shared) / effect
        score = score / effect + shared @ change @ (score @ level)
        information = information / effect + shared @ change @ shared.T

    linear = score + information @ pilot
    cross, inverse = information[split:, :split], np.zeros((0, 0))
    if split < size:
        inverse = symmetric_inverse(information[split:, split:])
    intercept, slope = inverse @ linear[split:], -inverse @ cross
    joint = Quadratic(
        information[:split, :split] + cross.T @ slope, linear[:split] - cross.T @ intercept
    )
    return Binned(model.varying, edges, times, curves, joint, intercept, slope)
