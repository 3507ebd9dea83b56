"""The null models of the score tests, and a test of one from any nearby expansion."""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from sttv_prob.arrays import Floats, Ints, symmetric_inverse, symmetric_solve
from sttv_prob.curves.model import Model
from sttv_prob.risk.rows.objective import Objective, Point
from sttv_prob.risk.rows.residuals import Residuals
from sttv_prob.risk.rows.sets import columns_of

# A penalty this stiff holds a coefficient at zero.
_PINNED = 1e8
_PROBES = 12


class Null(NamedTuple):
    """A null model, and a point in it to start from."""

    objective: Objective
    start: Floats

    @classmethod
    def of(cls, objective: Objective, gamma: Floats, terms: list[int], zero: bool) -> "Null":
        """The model in which ``terms`` are zero, or else constant."""
        model = objective.model
        varying, precision, gamma = model.varying.copy(), model.precision.copy(), gamma.copy()
        varying[terms] = False
        stiffness = zero * _PINNED * objective.likelihood.event_weight.sum() / model.basis.size
        precision[terms] = stiffness * np.eye(model.basis.size)
        gamma[terms] = 0.0 if zero else gamma[terms].mean(axis=1, keepdims=True)
        null = replace(model, varying=varying, precision=precision)
        return cls(objective.with_model(null), null.free(gamma))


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
        self._information = objective.information(point.expansion.information)
        self._score = objective.model.collapse(objective.design.linear_sum(point.expansion.score))
        self._latest: tuple[Any, Any] = None, None

    @cached_property
    def _residuals(self) -> Residuals:
        return Residuals(self._objective.likelihood, self._point.expansion.beta)

    @cached_property
    def _cluster_scores(self) -> Floats:
        return self._residuals.parameter_scores(self._objective.model)

    def _information_for(self, tested: dict[int, Floats]) -> tuple[Floats, Floats]:
        """Between the tested directions and the fit's parameters, and among the directions."""
        model, design = self._objective.model, self._objective.design
        information = self._point.expansion.information
        terms, cross, own = np.arange(len(model.alpha)), [], []
        for term, directions in tested.items():
            rows = np.full(directions.shape[1], term)
            sums = design.cross_sum(information, rows, terms, directions.T)
            cross += [model.collapse(one.T.ravel()) for one in np.split(sums, len(rows))]
            shared = information.spread(information.block(rows[:1], np.array([*tested]))[0])
            own.append(
                [(directions.T * w) @ d for w, d in zip(shared, tested.values(), strict=True)]
            )
        return np.array(cross), np.block(own)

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
        padded = np.zeros((len(covariance), len(few) + columns.shape[1]))
        padded[rest] = np.hstack([border[rest], columns[others]])
        solved = covariance @ padded
        solved -= covariance[:, mine] @ symmetric_solve(
            covariance[np.ix_(mine, mine)], solved[mine]
        )
        carried, free = np.split(solved[rest], [len(few)], axis=1)
        corner = merge.T @ border[mine] + np.diag(inner.precision[terms].sum(axis=(1, 2)))
        result = np.empty(columns.shape)
        result[few] = symmetric_solve(
            corner - border[rest].T @ carried, columns[few] - border[rest].T @ free
        )
        result[others] = free - carried @ result[few]
        return result

    def test(self, null: Null, tested: dict[int, Floats]) -> Outcome:
        """Test a model within the fit's against each term's directions (slots, count).

        The null model is fitted to the expansion, which is exact if this is already its own fit.
        """
        model, inner = self._objective.model, null.objective.model
        likelihood, about = self._objective.likelihood, self._point.expansion
        source = _sources(model, inner)
        opens = np.flatnonzero(np.diff(source, prepend=-1))
        key = tuple((term, directions.shape[1]) for term, directions in tested.items())
        if self._latest[0] != key:  # a varying term's two tests look in the same directions
            self._latest = key, self._information_for(tested)
        cross, own = self._latest[1]
        moved = null.start[source] - self._point.free
        gradient = np.add.reduceat(self._score - self._information @ moved, opens)
        gradient -= inner.penalty @ null.start
        merged = np.add.reduceat(cross, opens, axis=1)
        solved = self._solve(inner, list(tested), np.vstack([gradient, merged]).T).T
        # Fitting the null model takes this multiple of its own score out of the tested one.
        absorbed, gamma = solved[1:], inner.gamma(null.start + solved[0])
        score = np.hstack([about.score[term] @ tested[term] for term in tested])
        score -= cross @ moved + absorbed @ gradient
        values, vectors = np.linalg.eigh(own - absorbed @ merged.T)
        kept = values > max(1e-6 * np.trace(own), likelihood.information_floor)
        whiten = vectors[:, kept] / np.sqrt(values[kept])
        score, df = score @ whiten, int(kept.sum())
        if not df or (self._robust and likelihood.study.cluster.max() < df):
            return Outcome(1.0, 0.0, 0, gamma)
        if not self._robust:
            return Outcome(float(chdtrc(df, score @ score)), float(score @ score), df, gamma)

        scores = np.vstack([self._residuals.cluster_scores(*pair) for pair in tested.items()])
        absorbed = whiten.T @ absorbed
        scores = whiten.T @ scores - absorbed[:, source] @ self._cluster_scores
        bias = likelihood.study.dispersion * absorbed @ inner.penalty @ absorbed.T
        # Hotelling's form, which allows for a covariance that is estimated from few clusters.
        scores -= scores.mean(axis=1, keepdims=True)
        statistic = float(score @ symmetric_inverse(scores @ scores.T + bias) @ score)
        clusters = scores.shape[1]
        p_value = fdtrc(df, clusters - df, statistic * (clusters - df) / (df * clusters))
        return Outcome(float(p_value), statistic, df, gamma)

    @cached_property
    def _probes(self) -> tuple[Floats, list[tuple[slice | Ints, Floats]]]:
        """The basis at some quantiles of the events; the rows at risk there, and their shares."""
        likelihood, beta = self._objective.likelihood, self._point.expansion.beta
        sets, events = likelihood.sets, np.cumsum(likelihood.event_weight)
        ranks = np.searchsorted(events, (np.arange(_PROBES) + 0.5) / _PROBES * events[-1])
        risk_sets = []
        for rank, slot in zip(ranks, np.arange(sets.slots)[likelihood.by_time][ranks], strict=True):
            rows = sets.rows_in(slot, slot + 1)
            exponent = beta[:, rank] @ columns_of(sets.covariates, rows)
            risk = sets.weight[rows] * np.exp(exponent - exponent.max())
            risk_sets.append((rows, risk / risk.sum()))
        return self._objective.model.basis(likelihood.times[ranks]), risk_sets

    def strain(self, gamma: Floats) -> float:
        """By what share the information along the way to ``gamma`` differs at its end."""
        basis, risk_sets = self._probes
        covariates = self._objective.likelihood.sets.covariates
        changes = basis @ (gamma - self._objective.model.gamma(self._point.free)).T
        variances = []
        for change, (rows, share) in zip(changes, risk_sets, strict=True):
            shift = change @ columns_of(covariates, rows)
            shift -= share @ shift
            tilted, square = share * np.exp(np.clip(shift, -50, 50)), shift**2
            tilted /= tilted.sum()
            variances.append((share @ square, tilted @ square - (tilted @ shift) ** 2))
        here, there = np.transpose(variances)
        return float(np.abs(there - here).sum() / (here.sum() + 1e-300))
