"""The sampling error of the baseline hazard, from the rows."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import sparse

from sttv_prob.arrays import Floats, Ints, matrix_root, sum_by
from sttv_prob.curves.basis import Basis
from sttv_prob.risk.baseline import ClusterErrors, ClusterInfluence, StepErrors
from sttv_prob.risk.rows.efron import tie_fractions
from sttv_prob.risk.rows.engine import Engine
from sttv_prob.risk.rows.sets import RiskSets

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
    """The baseline at some effects, and each row's influence on it.

    Args:
        sets: the risk sets.
        log_total: of each, the log of the sum of weight × relative risk.
        step: the baseline hazard's steps, times those totals.
        mean: the covariates (terms, slots) of those at risk.
        risk: under Efron's ties, each event's relative risk over its slot's total.
        exposure: for values (slots, count), each row's sum of them times that ratio.
    """

    def __init__(
        self, sets: RiskSets, log_total: Floats, step: Floats, mean: Floats, risk: Floats | None,
        exposure: Callable[[Floats], Floats],
    ) -> None:  # fmt: skip
        self.sets, self.mean, self._exposure = sets, mean, exposure
        self.log_step, slot = np.log(step) - log_total, sets.event_slot
        # How fast a log step falls with the share of a row at risk, and rises with a row's event.
        self._exposed, self._failed = np.ones(sets.slots), 1 / sets.event_weight[slot]
        if risk is not None:
            tied = np.minimum(np.bincount(slot, risk * sets.weight[sets.events]), 1.0)
            fraction = tie_fractions(sets)
            inflation = 1 / (1 - fraction * tied[slot])
            total = np.bincount(slot, inflation)
            self._exposed = np.bincount(slot, inflation**2) / total
            self._failed += risk * (np.bincount(slot, fraction * inflation**2) / total)[slot]
        self.variance = self._exposed / step

    @classmethod
    def of(cls, engine: Engine, beta: Floats) -> "BaselineFit":
        """At effects ``beta`` (terms, slots)."""
        sets, (log_total, _, hazards), risk = engine.sets, engine.hazards(beta), None
        if engine.efron:
            risk = np.exp(sets.event_predictor(beta) - log_total[sets.event_slot])
        mean, exposure = hazards.step_mean / hazards.step, partial(engine.exposure, beta, log_total)
        return cls(sets, log_total, hazards.step, mean, risk, exposure)

    def influence(self, slopes: Floats) -> Floats:
        """Each row's influence (rows of `sets`, sums) on sums of ``slopes`` × log step."""
        sets = self.sets
        found = self._exposure(slopes * -self._exposed[:, None])
        found[sets.events] += slopes[sets.event_slot] * self._failed[:, None]
        found *= sets.weight[:, None]
        return found

    def errors(self, lag_mean: Floats | None = None) -> StepErrors:
        """What outlasts the rows."""
        run = _runs(self.sets.stratum)
        averaging = _summing(run, _shares(self.log_step, run), run[-1] + 1)
        if lag_mean is not None:
            lag_mean = np.array([(averaging @ term.T).T for term in lag_mean])
        return StepErrors(self.log_step, self.variance, run, (averaging @ self.mean.T).T, lag_mean)


class RowInfluence(ClusterInfluence):
    """From a baseline, and each cluster's influence ``on_curves`` with this ``basis``."""

    def __init__(
        self, baseline: BaselineFit, on_curves: Floats, basis: Basis, cluster: Ints
    ) -> None:
        self.baseline, self.on_curves, self.basis = baseline, on_curves, basis
        self.cluster = cluster[baseline.sets.rows]

    def on_steps(self, slopes: Floats) -> Floats:
        summing = _summing(self.cluster, np.ones(len(self.cluster)), self.on_curves.shape[1])
        return (summing @ self.baseline.influence(slopes)).T

    def errors(self) -> ClusterErrors:
        baseline, sets = self.baseline, self.baseline.sets
        free, clusters = self.on_curves.shape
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
            present, unit = np.unique(self.cluster[rows], return_inverse=True)
            errors = _summing(unit, np.ones(len(unit)), len(present)) @ by_row[rows, :count]
            own = errors.T if len(present) < count else matrix_root(errors.T @ errors)
            root[runs, : own.shape[1]] = own
            with_curves[runs] = (self.on_curves[:, present] @ errors).T
        slot, cluster = sets.event_slot, self.cluster[sets.events]
        together = sparse.csr_array((sets.weight[sets.events], (slot, cluster)))
        variance = together.power(2).sum(axis=1) / sets.event_weight**2
        (apart,) = sum_by(run, (share**2 * variance)[None], edges[-1])
        loading = share * variance / apart[run]
        return ClusterErrors(variance, run, loading, apart, root, with_curves, self.basis)
