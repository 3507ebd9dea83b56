"""The sampling error of the baseline hazard, which intervals for absolute risks need.

A step of the baseline errs in two ways: by chance at given effects, and through the effects, by
minus the risk set's mean covariates times their error. Slots are in the order of `Baseline`.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from sttv_prob.arrays import Bools, Floats, Ints, matrix_root, sum_by, symmetric_inverse
from sttv_prob.curves.basis import Basis
from sttv_prob.risk.rows.efron import tie_fractions
from sttv_prob.risk.rows.likelihood import Likelihood
from sttv_prob.risk.rows.objective import Objective, Point
from sttv_prob.risk.rows.residuals import Residuals

# What only standard errors need is kept for runs of slots, so that a saved fit stays small.
_RUNS, _FEWEST_RUNS, _FULL_STRATA = 128, 16, 8
_SAVED, _HELD = 150_000, 4_000_000  # numbers in an array, which bound the runs of a robust fit


def _runs(stratum: Ints, most: int = _RUNS) -> Ints:
    """The run of each slot. Runs are shortest at a stratum's ends, where events are few."""
    _, first, group, size = np.unique(stratum, True, True, True)
    most = int(np.clip(_FULL_STRATA * most // len(size), _FEWEST_RUNS, most))
    rank, count = np.arange(len(stratum)) - first[group], size[group]
    share = (rank + 0.5) / count
    clock = share / 2 + (1 + np.log(share / (1 - share)) / np.log(2 * count)) / 4
    place = np.where(count <= most, rank, np.floor(most * clock))
    return np.cumsum(np.diff(group * most + place, prepend=-1) > 0) - 1


def _shares(log_step: Floats, run: Ints) -> Floats:
    step = np.exp(np.clip(log_step, -300.0, 300.0))
    return step / np.bincount(run, step)[run]


def _summing(group: Ints, weight: Floats, groups: int) -> sparse.csr_array:
    return sparse.csr_array((weight, (group, np.arange(len(group)))), (groups, len(group)))


class BaselineFit:
    """The baseline at effects ``beta`` (terms, slots), and each row's influence on it."""

    def __init__(self, likelihood: Likelihood, beta: Floats) -> None:
        self.likelihood, self._beta, sets = likelihood, beta, likelihood.sets
        self._log_total, _, hazards = likelihood.hazards(beta)
        self.log_step = np.log(hazards.step) - self._log_total
        self.mean = hazards.step_mean / hazards.step
        slot, failing = sets.event_slot, sets.covariates[:, sets.events]
        # How fast a log step falls with the share of a row at risk, and rises with a row's event.
        self._exposed, self._failed = np.ones(sets.slots), 1 / sets.event_weight[slot]
        if likelihood.efron:
            risk = np.exp(np.einsum("je,je->e", failing, beta[:, slot]) - self._log_total[slot])
            tied = np.minimum(np.bincount(slot, risk * sets.weight[sets.events]), 1.0)
            fraction = tie_fractions(sets)
            inflation = 1 / (1 - fraction * tied[slot])
            total = np.bincount(slot, inflation)
            self._exposed = np.bincount(slot, inflation**2) / total
            self._failed += risk * (np.bincount(slot, fraction * inflation**2) / total)[slot]
        self.variance = self._exposed / hazards.step

    def influence(self, slopes: Floats) -> Floats:
        """Each row's influence (rows of `sets`, sums) on sums of ``slopes`` × log step."""
        sets = self.likelihood.sets
        found = self.likelihood.exposure(
            self._beta, self._log_total, slopes * -self._exposed[:, None]
        )
        found[sets.events] += slopes[sets.event_slot] * self._failed[:, None]
        found *= sets.weight[:, None]
        return found


@dataclass(frozen=True, eq=False)
class StepErrors:
    """A baseline with its model-based errors."""

    log_step: Floats  # (slots,)
    variance: Floats  # (slots,): of each log step, at given effects
    run: Ints  # (slots,)
    mean: Floats  # (terms, runs): the covariates of those at risk

    @classmethod
    def of(cls, fit: BaselineFit) -> "StepErrors":
        """What outlasts the rows."""
        run = _runs(fit.likelihood.sets.stratum)
        averaging = _summing(run, _shares(fit.log_step, run), run[-1] + 1)
        return cls(fit.log_step, fit.variance, run, (averaging @ fit.mean.T).T)


def free_slopes(by_effect: Floats, times: Floats, basis: Basis, varying: Bools) -> Floats:
    """Slopes in the effects (sums, terms, times), as slopes in the free parameters."""
    design = basis(times) if varying.any() and len(times) else np.zeros((len(times), basis.size))
    constant = np.ones((len(times), 1))
    return np.hstack(
        [by_effect[:, j] @ (design if on else constant) for j, on in enumerate(varying)]
    )


class ClusterInfluence:
    """Each cluster's influence on a baseline, and on the smooth fit at ``point``."""

    def __init__(self, baseline: BaselineFit, objective: Objective, point: Point) -> None:
        model, likelihood = objective.model, objective.likelihood
        self.baseline, self.basis = baseline, model.basis
        scores = Residuals(likelihood, point.expansion.beta).parameter_scores(model)
        information = objective.information(point.expansion.information) + model.penalty
        self.on_curves = symmetric_inverse(information) @ scores  # (free, clusters)
        self.cluster = likelihood.study.cluster[likelihood.sets.rows]

    def on_steps(self, slopes: Floats) -> Floats:
        """The influence (sums, clusters) on sums of ``slopes`` (slots, sums) × log step."""
        summing = _summing(self.cluster, np.ones(len(self.cluster)), self.on_curves.shape[1])
        return (summing @ self.baseline.influence(slopes)).T


@dataclass(frozen=True, eq=False)
class ClusterErrors:
    """The robust errors of a baseline within each stratum, in a form that needs no rows.

    Covariances are those between runs of slots, and so are exact while each slot is a run.
    """

    variance: Floats  # (slots,): of each log step, from its own events
    run: Ints  # (slots,)
    loading: Floats  # (slots,): the regression of a log step's error on its run's
    apart: Floats  # (runs,): the variance of a run's error, were its steps independent
    root: Floats  # (runs, rank): R R' is the covariance of a stratum's runs
    with_curves: Floats  # (runs, free)
    basis: Basis  # of those curves

    @classmethod
    def of(cls, influence: ClusterInfluence) -> "ClusterErrors":
        """What outlasts the rows."""
        baseline, sets = influence.baseline, influence.baseline.likelihood.sets
        free, clusters = influence.on_curves.shape
        # Chance correlations within a run matter most when clusters are few, and cost least.
        affordable = min(_SAVED // max(free, clusters), _HELD // len(sets.rows))
        run = _runs(sets.stratum, max(2 * _FEWEST_RUNS, affordable))
        share, edges = _shares(baseline.log_step, run), np.append(run, run[-1] + 1)
        place = run - run[np.searchsorted(sets.stratum, sets.stratum)]
        # A row meets one stratum, so one column serves a run of every stratum.
        slopes = np.zeros((sets.slots, place.max() + 1))
        slopes[np.arange(sets.slots), place] = share
        by_row = baseline.influence(slopes)
        root = np.zeros((edges[-1], min(slopes.shape[1], clusters)))
        with_curves = np.empty((edges[-1], free))
        for start, stop in pairwise(sets.stratum_edges):
            rows = slice(sets.row_start[start], sets.row_start[stop])
            runs, count = slice(edges[start], edges[stop]), edges[stop] - edges[start]
            present, unit = np.unique(influence.cluster[rows], return_inverse=True)
            errors = _summing(unit, np.ones(len(unit)), len(present)) @ by_row[rows, :count]
            own = errors.T if len(present) < count else matrix_root(errors.T @ errors)
            root[runs, : own.shape[1]] = own
            with_curves[runs] = (influence.on_curves[:, present] @ errors).T
        slot, cluster = sets.event_slot, influence.cluster[sets.events]
        together = sparse.csr_array((sets.weight[sets.events], (slot, cluster)))
        variance = together.power(2).sum(axis=1) / sets.event_weight**2
        (apart,) = sum_by(run, (share**2 * variance)[None], edges[-1])
        loading = share * variance / apart[run]
        return cls(variance, run, loading, apart, root, with_curves, influence.basis)
