"""The three sources of curves, and how uncertain each leaves an answer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from sttv_prob.answers.intervals import Intervals, Steps
from sttv_prob.answers.life_table import HazardSlopes
from sttv_prob.arrays import Bools, Floats, matrix_root
from sttv_prob.curves.basis import Basis
from sttv_prob.curves.model import Model
from sttv_prob.curves.spline import Spline
from sttv_prob.curves.threshold import soft_threshold
from sttv_prob.parts import Parts
from sttv_prob.risk.baseline import (
    ClusterErrors,
    ClusterInfluence,
    StepErrors,
    free_slopes,
)
from sttv_prob.risk.protocol import Likelihood

_NORMAL_DRAWS, _NODES = 4000, 96


class Draws(NamedTuple):
    """Draws of the curves, for unit-SD covariates."""

    basis: Basis
    gamma: Floats  # (draws, terms, size)
    alpha: Floats  # (draws, terms)

    @classmethod
    def around(cls, theta: Spline, alpha: Floats, stream: int = 0) -> "Draws":
        """Theorem 3's limit: normal draws of theta. They are seeded, so an answer never changes."""
        root = matrix_root(theta.covariance.reshape(theta.gamma.size, -1))
        half = np.random.default_rng(stream).standard_normal((_NORMAL_DRAWS // 2, len(root)))
        if len(root) < len(half) / 2:  # so that their covariance is exact, like their mean
            half = np.linalg.solve(np.linalg.cholesky(half.T @ half / len(half)), half.T).T
        errors = (np.vstack([half, -half]) @ root.T).reshape(-1, *theta.gamma.shape)
        return cls(theta.basis, theta.gamma + errors, np.broadcast_to(alpha, errors.shape[:2]))

    def of_term(self, term: int, times: Floats) -> Floats:
        """One term's beta(t) on its own clock, shape (draws, times)."""
        theta = self.gamma[:, term] @ self.basis.of(term)(times).T
        return soft_threshold(theta, self.alpha[:, term, None])

    def thinned(self, most: int) -> "Draws":
        """At most this many, evenly spaced."""
        step = -(-len(self.gamma) // most)
        return Draws(self.basis, self.gamma[::step], self.alpha[::step])


def tail_probability(draws: Floats, axis: int) -> Floats:
    """Twice the share of draws on the rarer side of zero, which is never given as none."""
    rarer = np.minimum((draws <= 0).sum(axis=axis), (draws >= 0).sum(axis=axis))
    return np.minimum(2 * (rarer + 1) / (draws.shape[axis] + 1), 1.0)


class PosteriorDraws(NamedTuple):
    """A posterior: an answer is worked out for each draw."""

    likelihood: Likelihood
    draws: Draws
    seed: int

    def steps(self, draw: int, rng: np.random.Generator) -> Steps:
        """One draw of the hazard.

        The partial likelihood is the marginal likelihood under a vague gamma process on the
        baseline. Given the curves, each step is then Breslow's times a gamma variate with mean 1
        and the step's events as its shape.
        """
        basis, gamma, alpha = self.draws
        model = replace(Model.plain(basis, np.ones(alpha.shape[1], dtype=bool)), alpha=alpha[draw])
        baseline, clock = self.likelihood.baseline(model, gamma[draw]), self.likelihood.clocks[0]
        events = np.empty(len(clock.weight))
        events[np.argsort(baseline.time, kind="stable")] = clock.weight
        noise = np.maximum(rng.gamma(events) / events, 1e-300)
        drawn = replace(baseline, log_step=baseline.log_step + np.log(noise))
        return Steps.of(drawn, model, gamma[draw])


def _in_basis(basis: Basis, functions: Callable[[Floats], Floats]) -> Floats:
    """The coefficients (size, count) of the splines nearest to some functions (times, count)."""
    grid = basis.grid(8)
    return np.linalg.lstsq(basis(grid), functions(grid))[0]


class Slopes(NamedTuple):
    """How some answers move with one cause's hazard."""

    intervals: Intervals
    by_step: Floats  # (answers, intervals): with the log steps
    by_effect: Floats  # (answers, terms, intervals): with the effects, which the steps follow
    by_lag: Floats  # (answers, terms on a lag, size): with their coefficients, likewise


@dataclass(frozen=True, eq=False)
class DeltaMethod:
    """A fit: an answer is taken to be linear in the log steps and the effects."""

    steps: Steps
    errors: StepErrors
    spline: Spline
    varying: Bools
    alpha: Floats | None  # for the fit's own curves; None for the smooth companion
    clusters: ClusterErrors | ClusterInfluence | None  # None for the model-based variance
    stream: int  # of random numbers, which differs between causes

    def slopes(self, intervals: Intervals, own: HazardSlopes) -> Slopes:
        """From those of a life table."""
        answers, run = int(np.prod(own.by_lag.shape[:-2])), self.errors.run[intervals.slots]
        raw, by_lag = (part.reshape(answers, *part.shape[-2:]) for part in own)
        by_effect = raw[:, 1:] - raw[:, :1] * intervals.average(self.errors.mean[:, run])
        if on_lag := [effect.term for effect in self.steps.lagged]:
            assert self.errors.lag_mean is not None
            mean = intervals.average(self.errors.lag_mean[..., run])
            by_lag, by_effect[:, on_lag] = by_lag - np.inner(raw[:, 0], mean), 0.0
        return Slopes(intervals, raw[:, 0], by_effect, by_lag)

    def in_parameters(self, slopes: Slopes, basis: Basis) -> Floats:
        """The slopes in the free parameters of a spline, (answers, free)."""
        found = free_slopes(slopes.by_effect, slopes.intervals.steps.time, basis, self.varying)
        first = np.cumsum(np.append(0, np.where(self.varying, basis.size, 1)))
        for effect, own in zip(self.steps.lagged, slopes.by_lag.swapaxes(0, 1), strict=True):
            term = effect.term
            if not self.varying[term]:
                own = own.sum(axis=1, keepdims=True)
            elif basis is not self.spline.basis:
                own = own @ _in_basis(effect.basis, basis.of(term))
            found[:, first[term] : first[term + 1]] = own
        return found

    @cached_property
    def _covariance(self) -> Floats:
        free = np.flatnonzero(self.varying[:, None] | (np.arange(self.spline.basis.size) == 0))
        return self.spline.covariance.reshape(self.spline.gamma.size, -1)[free][:, free]

    def curve_variance(self, slopes: Slopes) -> Floats:
        """What the smooth curves add, by the delta method."""
        gradient = self.in_parameters(slopes, self.spline.basis)
        return np.sum(gradient @ self._covariance * gradient, axis=1)

    @cached_property
    def _drawn_errors(self) -> tuple[Basis, Floats]:
        """Draws of the thresholded curves' error, (coefficients, draws).

        They are broken lines on the study's clock, and then splines for the terms on a lag.
        """
        assert self.alpha is not None
        basis, gamma, alpha = self.spline.basis, self.spline.gamma, self.alpha
        nodes = basis.grid(-(-_NODES // basis.spans))
        draws = Draws.around(self.spline, alpha, self.stream)
        estimate = Draws(basis, gamma[None], alpha[None])

        def error(term: int, times: Floats) -> Floats:
            return (draws.of_term(term, times) - estimate.of_term(term, times)).T

        errors = [error(term, nodes) for term in range(len(gamma))]
        errors += [_in_basis(one.basis, partial(error, one.term)) for one in self.steps.lagged]
        return Basis(nodes, 1), np.vstack(errors)

    def curve_draws(self, slopes: Slopes) -> Floats:
        """What the fit's own curves add, as draws (answers, draws)."""
        lines, errors = self._drawn_errors
        every = np.ones(len(self.varying), dtype=bool)
        by_node = free_slopes(slopes.by_effect, slopes.intervals.steps.time, lines, every)
        return np.hstack([by_node, *slopes.by_lag.swapaxes(0, 1)]) @ errors

    def step_variance(self, slopes: Slopes) -> Floats:
        """What the baseline adds, without the rows. If robust, the slopes are of one stratum."""
        intervals, saved = slopes.intervals, self.clusters
        variance = (saved if isinstance(saved, ClusterErrors) else self.errors).variance
        total = slopes.by_step**2 @ intervals.average(intervals.share * variance[intervals.slots])
        if not isinstance(saved, ClusterErrors) or not len(intervals.slots):
            return total
        run = saved.run[intervals.slots]
        runs, place = slice(run[0], run[-1] + 1), run - run[0]
        loading = np.zeros((len(intervals.first), place[-1] + 1))
        np.add.at(
            loading, (intervals.interval, place), intervals.share * saved.loading[intervals.slots]
        )
        by_run, root = slopes.by_step @ loading, saved.root[runs]
        between = np.sum((by_run @ root) ** 2, axis=1) - by_run**2 @ saved.apart[runs]
        with_curves = by_run @ saved.with_curves[runs] * self.in_parameters(slopes, saved.basis)
        return total + between + 2 * with_curves.sum(axis=1)

    def by_slot(self, slopes: Slopes) -> Floats:
        """The slopes in each log step, (slots, answers)."""
        intervals, found = slopes.intervals, np.zeros((len(self.steps.time), len(slopes.by_step)))
        found[intervals.slots] = slopes.by_step.T[intervals.interval] * intervals.share[:, None]
        return found


def _squared_influences(part: Any, slopes: list[tuple[Floats, Floats]]) -> Floats:
    """Over one part's clusters, without the curves' own share, which lacks the penalty's bias."""
    total, own_share = 0.0, 0.0
    for by_slot, by_parameter in reversed(slopes):
        part, influence = part
        through_curves = by_parameter @ influence.on_curves
        total = total + influence.on_steps(by_slot) + through_curves
        own_share = own_share + np.sum(through_curves**2, axis=1)
    return np.sum((total + part) ** 2, axis=1) - own_share


def _robust_rest(causes: list[tuple[DeltaMethod, Slopes]], cohort: Parts | None) -> Floats:
    """The variance that is not the curves' own, summed over the clusters themselves."""
    slopes = []
    for source, own in causes:
        clusters = source.clusters
        assert isinstance(clusters, ClusterInfluence)
        cohort = (cohort or clusters.parts.map(lambda _: 0.0, keep=False)).zip(clusters.parts)
        slopes.append((source.by_slot(own), source.in_parameters(own, clusters.basis)))
    assert cohort is not None
    return cohort.sum(_squared_influences, slopes)


def uses_influence(sources: Sequence[DeltaMethod]) -> bool:
    """Whether variances are summed over the clusters themselves."""
    return isinstance(sources[0].clusters, ClusterInfluence)


def standard_errors(
    estimate: Floats, sources: Sequence[DeltaMethod], slopes: Sequence[Slopes],
    cohort: Parts | None, level: float,
) -> Floats:  # fmt: skip
    """Some estimates, their standard errors, limits and p-values of zero, shape (5, answers).

    ``cohort`` is what the sampling of each part's covariates adds: its clusters' influences if the
    sources use those, and otherwise a variance. Without clusters the causes are independent.
    """
    causes = list(zip(sources, slopes, strict=True))
    if uses_influence(sources):
        rest = _robust_rest(causes, cohort)
    else:
        rest = np.sum([source.step_variance(own) for source, own in causes], axis=0)
        rest += 0.0 if cohort is None else cohort.sum(np.asarray)
    tails = [(1 - level) / 2, (1 + level) / 2]
    if sources[0].alpha is None:
        variance = sum((source.curve_variance(own) for source, own in causes), rest)
        se = np.sqrt(np.maximum(variance, 0.0))
        p_value = 2 * ndtr(-np.abs(estimate) / np.where(se > 0, se, np.inf))
        return np.array([estimate, se, *(estimate + ndtri(tail) * se for tail in tails), p_value])
    # Opposite draws of the curves share a score, which leaves the two uncorrelated.
    half = _NORMAL_DRAWS // 2
    scores = np.random.default_rng(0).permutation(ndtri((np.arange(half) + 0.5) / half))
    noise = np.sqrt(np.maximum(rest, 0.0))[:, None] * np.tile(scores, 2)
    errors = np.sum([source.curve_draws(own) for source, own in causes], axis=0)
    # In clusters the baseline's error may offset the curves', which leaves `rest` below zero.
    offset = np.minimum(rest, 0.0) / np.maximum(errors.var(axis=1), 1e-12)
    errors = errors * np.sqrt(np.maximum(1 + offset, 0.0))[:, None] + noise
    below, above = np.quantile(errors, tails, axis=1)
    lower, upper = estimate + np.minimum(below, 0.0), estimate + np.maximum(above, 0.0)
    p_value = tail_probability(estimate[:, None] + errors, axis=1)
    return np.array([estimate, errors.std(axis=1), lower, upper, p_value])
