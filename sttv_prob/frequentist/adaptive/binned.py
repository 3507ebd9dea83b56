"""The log likelihood to second order, for curves that are level within a few dozen bins of time."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Bools, Floats, Ints, sum_by, symmetric_inverse, time_slack
from sttv_prob.risk.rows.objective import Objective, Point
from sttv_prob.risk.rows.residuals import Residuals

_BINS = 48
# While one term is looked at, the mean of each other curve may stray this far per SD.
_STRAY = 1.0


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
    edges: Floats  # (bins + 1,)
    times: Floats  # (bins,): the mean event time
    pilot: Floats  # (varying terms, bins): the curves about which it is taken
    joint: Quadratic  # in the flattened (varying terms, bins)
    intercept: Floats  # the constant terms are best at intercept + slope @ curves
    slope: Floats

    def own(self, term: int) -> slice:
        """A varying term's part of `joint`."""
        return slice(term * len(self.times), (term + 1) * len(self.times))

    @cached_property
    def marginals(self) -> list[Quadratic]:
        """Each varying term's likelihood, with the other curves all but free."""
        (information, linear), pilot = self.joint, self.pilot.ravel()
        ridge = 1 / (_STRAY**2 * len(self.times))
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


def _robust_variances(
    objective: Objective, point: Point, place: Ints, information: Floats
) -> tuple[Floats, float]:
    """The robust covariance of the terms' total scores, and the design effect on curves' shapes."""
    residuals, varying = (
        Residuals(objective.likelihood, point.expansion.beta),
        objective.model.varying,
    )
    totals, robust, plain = [], 0.0, 0.0
    for term, weight in enumerate(np.einsum("bjj->jb", information).clip(0)):
        rank = (np.cumsum(weight) - weight / 2) / max(weight.sum(), 1e-300)
        shapes = np.polynomial.legendre.legvander(2 * rank - 1, 3 * varying[term])
        shapes[:, 1:] -= weight @ shapes[:, 1:] / max(weight.sum(), 1e-300)
        scores = residuals.cluster_scores(term, shapes[place])
        totals.append(scores[0])
        robust += np.sum(scores[1:] ** 2)
        plain += weight @ np.sum(shapes[:, 1:] ** 2, axis=1)
    scores, total = np.array(totals), information.sum(axis=0)
    terms, clusters = scores.shape
    # Few clusters cannot give a whole covariance: lean on the model's, as one cluster a term would.
    dispersion = objective.likelihood.study.dispersion
    typical = max(np.sum(symmetric_inverse(total) @ scores * scores) / terms, dispersion)
    share = terms / (terms + clusters)
    shape = robust / plain if plain > 1e-9 else typical
    return (
        (1 - share) * scores @ scores.T + share * typical * total,
        (1 - share) * shape + share * typical,
    )


def _coordinates(varying: Bools, bins: int) -> Ints:
    """Where (bin, term) lies in a vector of the varying terms' bins, and then the constants."""
    place = np.empty((bins, len(varying)), dtype=np.intp)
    count = int(varying.sum()) * bins
    place[:, varying] = np.arange(count).reshape(-1, bins).T
    place[:, ~varying] = count + np.arange(np.count_nonzero(~varying))
    return place


def bin_likelihood(objective: Objective, point: Point, robust: bool) -> Binned:
    """The likelihood about a smooth, unthresholded fit.

    If ``robust``, it is split into the curves' levels and their shapes. The levels get the Cox
    model's robust covariance, and the shapes one design effect.
    """
    model, likelihood = objective.model, objective.likelihood
    edges = model.basis.grid(max(round(_BINS / model.basis.spans), 2))
    slots, count, bins = likelihood.times, likelihood.event_weight, len(edges) - 1
    # The nudge keeps rounding error from deciding the bin of an event on an edge.
    place = np.searchsorted(edges[1:-1], slots + 10 * time_slack(slots, np.ptp(edges)), "right")
    events, moment = sum_by(place, np.array([count, count * (slots - edges[place])]), bins)
    times = edges[:-1] + np.divide(moment, events, out=np.diff(edges) / 2, where=events > 0)
    by_bin = objective.binned_information(point, place, bins)
    curves = model.basis.curves(model.gamma(point.free), times)

    where = _coordinates(model.varying, bins)
    size = where.max() + 1
    information, score, pilot = np.zeros((size, size)), np.zeros(size), np.zeros(size)
    np.add.at(information, (where[:, :, None], where[:, None]), by_bin)
    np.add.at(score, where, sum_by(place, point.expansion.score, bins).T)
    pilot[where] = curves.T
    if robust:
        variance, effect = _robust_variances(objective, point, place, by_bin)
        level = np.zeros((size, len(curves)))
        level[where, np.arange(len(curves))] = 1.0
        shared = information @ level
        change = symmetric_inverse(variance) - symmetric_inverse(by_bin.sum(axis=0)) / effect
        score = score / effect + shared @ change @ (score @ level)
        information = information / effect + shared @ change @ shared.T

    linear, split = score + information @ pilot, int(model.varying.sum()) * bins
    cross, inverse = information[split:, :split], np.zeros((0, 0))
    if split < size:
        inverse = symmetric_inverse(information[split:, split:])
    intercept, slope = inverse @ linear[split:], -inverse @ cross
    joint = Quadratic(
        information[:split, :split] + cross.T @ slope, linear[:split] - cross.T @ intercept
    )
    return Binned(model.varying, edges, times, curves[model.varying], joint, intercept, slope)
