"""The null models of the score tests, and a test of one from any nearby expansion."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from sttv_prob.arrays import Floats, Ints, symmetric_inverse, symmetric_solve
from sttv_prob.curves.model import Model
from sttv_prob.risk.protocol import ClusterScores, Directions, Objective, Point

# A penalty this stiff holds a coefficient at zero.
_PINNED = 1e8


class Null(NamedTuple):
    """A null model, and a point in it to start from."""

    objective: Objective
    start: Floats
    terms: list[int]  # that it holds zero, or constant

    @classmethod
    def of(cls, objective: Objective, gamma: Floats, terms: list[int], zero: bool) -> "Null":
        """The model in which ``terms`` are zero, or else constant."""
        model = objective.model
        varying, precision, gamma = model.varying.copy(), model.precision.copy(), gamma.copy()
        varying[terms] = False
        stiffness = zero * _PINNED * objective.likelihood.events / model.basis.size
        pins, mixing = np.tile(stiffness * np.eye(model.basis.size), (len(terms), 1, 1)), None
        if model.mixing is None:
            precision[terms] = pins
        else:
            # A prior that other terms share stays, as their prior given the null hypothesis.
            precision[~np.delete(model.mixing, terms, axis=1).any(axis=1)] = 0.0
            precision = np.concatenate([precision, pins])
            mixing = np.vstack([model.mixing, np.eye(len(varying))[terms]])
        gamma[terms] = 0.0 if zero else gamma[terms].mean(axis=1, keepdims=True)
        null = replace(model, varying=varying, precision=precision, mixing=mixing)
        return cls(objective.with_model(null), null.free(gamma), terms)


class Outcome(NamedTuple):
    """A score test, and the null model's estimate (terms, size) at which it was made."""

    p_value: float
    statistic: float
    df: int
    gamma: Floats


def _sources(model: Model, inner: Model) -> Ints:
    """The parameter of a model within ``model`` that stands behind each of its own."""
    return inner.parameter.ravel()[np.unique(model.parameter, return_index=True)[1]]


class ScoreTest:
    """The likelihood to second order about a fit without a threshold."""

    def __init__(self, objective: Objective, point: Point, robust: bool) -> None:
        self._objective, self._point, self._robust = objective, point, robust
        self._information = objective.information(point)
        self._score = objective.score(point)
        self._latest: tuple[Any, Any] = None, None

    @cached_property
    def _cluster_scores(self) -> ClusterScores:
        return self._objective.cluster_scores(self._point)

    @cached_property
    def _covariance(self) -> Floats:
        return symmetric_inverse(self._information + self._objective.model.penalty)

    def _solve(self, inner: Model, terms: list[int], columns: Floats) -> Floats:
        """Newton's equations of a model that differs from the fit's in making ``terms`` constant.

        The other terms are eliminated through the fit's own inverse, which all null models share.
        """
        model, covariance = self._objective.model, self._covariance
        mine, few = np.unique(model.parameter[terms]), inner.parameter[terms, 0]
        rest = np.delete(np.arange(len(covariance)), mine)
        others = np.delete(np.arange(len(columns)), few)
        merge = (_sources(model, inner)[mine, None] == few).astype(float)
        border = self._information[:, mine] @ merge
        border[rest] += inner.penalty[np.ix_(others, few)]
        padded = np.zeros((len(covariance), len(few) + columns.shape[1]))
        padded[rest] = np.hstack([border[rest], columns[others]])
        solved = covariance @ padded
        solved -= covariance[:, mine] @ symmetric_solve(
            covariance[np.ix_(mine, mine)], solved[mine]
        )
        carried, free = np.split(solved[rest], [len(few)], axis=1)
        corner = merge.T @ border[mine] + inner.penalty[np.ix_(few, few)]
        result = np.empty(columns.shape)
        result[few] = symmetric_solve(
            corner - border[rest].T @ carried, columns[few] - border[rest].T @ free
        )
        result[others] = free - carried @ result[few]
        return result

    def test(self, null: Null, tested: Directions, combinations: Floats) -> Outcome:
        """Test a model within the fit's against combinations (directions, count) of directions.

        The null model is fitted to the expansion, which is exact if this is already its own fit.
        """
        model, inner = self._objective.model, null.objective.model
        likelihood = self._objective.likelihood
        source = _sources(model, inner)
        opens = np.flatnonzero(np.diff(source, prepend=-1))
        if self._latest[0] != tested:  # a varying term's two tests look in the same directions
            self._latest = tested, self._objective.along(self._point, tested, cross=True)
        score, own, cross = self._latest[1]
        moved = null.start[source] - self._point.free
        gradient = np.add.reduceat(self._score - self._information @ moved, opens)
        gradient -= inner.penalty @ null.start
        merged = np.add.reduceat(cross, opens, axis=1)
        solved = self._solve(inner, null.terms, np.vstack([gradient, merged]).T).T
        # Fitting the null model takes this multiple of its own score out of the tested one.
        absorbed, gamma = solved[1:], inner.gamma(null.start + solved[0])
        score = score - (cross @ moved + absorbed @ gradient)
        values, vectors = np.linalg.eigh(
            combinations.T @ (own - absorbed @ merged.T) @ combinations
        )
        whole = np.sum(own @ combinations * combinations)
        kept = values > max(1e-6 * whole, likelihood.information_floor)
        whiten = combinations @ vectors[:, kept] / np.sqrt(values[kept])
        score, df = score @ whiten, int(kept.sum())
        if not df or (self._robust and likelihood.clusters <= df):
            return Outcome(1.0, 0.0, 0, gamma)
        if not self._robust:
            return Outcome(float(chdtrc(df, score @ score)), float(score @ score), df, gamma)

        total, outer = self._cluster_scores.moments(tested, absorbed[:, source])
        clusters, bias = (
            likelihood.clusters,
            likelihood.dispersion * absorbed @ inner.penalty @ absorbed.T,
        )
        # Hotelling's form, which allows for a covariance that is estimated from few clusters.
        variance = whiten.T @ (outer - np.outer(total, total) / clusters + bias) @ whiten
        statistic = float(score @ symmetric_inverse(variance) @ score)
        p_value = fdtrc(df, clusters - df, statistic * (clusters - df) / (df * clusters))
        return Outcome(float(p_value), statistic, df, gamma)

    @cached_property
    def strain(self) -> Callable[[Floats], float]:
        """`Objective.strain` from the fit."""
        return self._objective.strain(self._point)
