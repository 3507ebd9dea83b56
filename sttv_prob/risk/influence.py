"""The sampling error of the baseline hazard, and each cluster's influence on it."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sttv_prob.arrays import Floats, Ints, matrix_root, sum_by
from sttv_prob.curves.basis import Basis
from sttv_prob.parts import Parts
from sttv_prob.risk.baseline import ClusterErrors, ClusterInfluence, StepErrors
from sttv_prob.risk.slots import Slots, Steps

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


class BaselineFit(NamedTuple):
    """The baseline at some effects."""

    slots: Slots
    log_total: Floats  # of weight × relative risk
    steps: Steps
    mean: Floats  # (terms, slots): the covariates of those at risk

    @property
    def log_step(self) -> Floats:
        """By slot."""
        return np.log(self.steps.step) - self.log_total

    def errors(self, lag_mean: Floats | None = None) -> StepErrors:
        """What outlasts the rows."""
        run, (step, _, squares, _) = _runs(self.slots.stratum), self.steps
        averaging = _summing(run, _shares(self.log_step, run), run[-1] + 1)
        if lag_mean is not None:
            lag_mean = np.array([(averaging @ term.T).T for term in lag_mean])
        mean = (averaging @ self.mean.T).T
        return StepErrors(self.log_step, squares[0] / step**2, run, mean, lag_mean)


class AtRisk(NamedTuple):
    """One part's rows that are ever at risk, in the order of their last slots."""

    last: Ints  # among the whole study's slots
    weight: Floats
    cluster: Ints
    events: Ints
    risk: Floats  # each event's relative risk over its slot's total
    exposure: Callable[[Floats], Floats]  # each row's sum of that ratio × values (slots, count)


class PartInfluence(NamedTuple):
    """The influence of one part's clusters."""

    baseline: BaselineFit
    rows: AtRisk
    on_curves: Floats  # (free, clusters)

    def by_row(self, slopes: Floats) -> Floats:
        """Each row's influence (rows, sums) on sums of ``slopes`` (slots, sums) × log step."""
        rows, (step, _, squares, _) = self.rows, self.baseline.steps
        found, slot = rows.exposure(slopes * -(squares[0] / step)[:, None]), rows.last[rows.events]
        failed = 1 / self.baseline.slots.weight[slot] + rows.risk * (squares[1] / step)[slot]
        found[rows.events] += slopes[slot] * failed[:, None]
        found *= rows.weight[:, None]
        return found

    def on_steps(self, slopes: Floats) -> Floats:
        """The same by cluster, shape (sums, clusters)."""
        cluster, clusters = self.rows.cluster, self.on_curves.shape[1]
        return (_summing(cluster, np.ones(len(cluster)), clusters) @ self.by_row(slopes)).T


def _narrowed(root: Floats) -> Floats:
    """A root of the same covariance, with no more columns than rows."""
    return root if root.shape[1] <= len(root) else matrix_root(root @ root.T)


def _run_sums(
    part: PartInfluence, run: Ints, share: Floats
) -> tuple[dict[int, Floats], Floats, Floats]:
    """Roots of each stratum's runs, by the first; their covariance with the curves; the events'."""
    rows, stratum = part.rows, part.baseline.slots.stratum
    place, edges = run - run[np.searchsorted(stratum, stratum)], np.append(run, run[-1] + 1)
    # A row meets one stratum, so one column serves a run of every stratum.
    slopes = np.zeros((len(run), place.max() + 1))
    slopes[np.arange(len(run)), place] = share
    by_row, roots, with_curves = part.by_row(slopes), {}, np.zeros((edges[-1], len(part.on_curves)))
    for start, stop in pairwise(np.flatnonzero(np.diff(stratum, prepend=-1, append=-1))):
        own, runs = (
            slice(*np.searchsorted(rows.last, [start, stop])),
            slice(edges[start], edges[stop]),
        )
        present, unit = np.unique(rows.cluster[own], return_inverse=True)
        errors = (
            _summing(unit, np.ones(len(unit)), len(present)) @ by_row[own, : runs.stop - runs.start]
        )
        roots[runs.start] = _narrowed(errors.T)
        with_curves[runs] = (part.on_curves[:, present] @ errors).T
    where, shape = (
        (rows.last[rows.events], rows.cluster[rows.events]),
        (len(run), part.on_curves.shape[1]),
    )
    together = sparse.csr_array((rows.weight[rows.events], where), shape)
    return roots, with_curves, together.power(2).sum(axis=1)


def _merged(one: tuple, other: tuple) -> tuple:
    roots = {at: _narrowed(np.hstack([root, other[0][at]])) for at, root in one[0].items()}
    return roots, one[1] + other[1], one[2] + other[2]


def _sizes(part: PartInfluence) -> Ints:
    return np.array([part.on_curves.shape[1], len(part.rows.last)])


class Influence(ClusterInfluence):
    """From a `PartInfluence` for each part."""

    def __init__(self, baseline: BaselineFit, parts: Parts, basis: Basis, free: int) -> None:
        self._baseline, self.parts, self.basis, self._free = baseline, parts, basis, free

    @property
    def _whole(self) -> PartInfluence:
        return self.parts.only("A robust variance across causes")

    @property
    def on_curves(self) -> Floats:
        return self._whole.on_curves

    @property
    def cluster(self) -> Ints:
        return self._whole.rows.cluster

    def on_steps(self, slopes: Floats) -> Floats:
        return self._whole.on_steps(slopes)

    def errors(self) -> ClusterErrors:
        slots, (clusters, rows) = self._baseline.slots, self.parts.sum(_sizes)
        # Chance correlations within a run matter most when clusters are few, and cost least.
        affordable = min(_SAVED // max(self._free, clusters), _HELD // rows)
        run = _runs(slots.stratum, max(2 * _FEWEST_RUNS, affordable))
        share = _shares(self._baseline.log_step, run)
        roots, with_curves, squares = self.parts.sum(_run_sums, run, share, merge=_merged)
        root = np.zeros((len(with_curves), max(own.shape[1] for own in roots.values())))
        for first, own in roots.items():
            root[first : first + len(own), : own.shape[1]] = own
        variance = squares / slots.weight**2
        (apart,) = sum_by(run, (share**2 * variance)[None], len(root))
        loading = share * variance / apart[run]
        return ClusterErrors(variance, run, loading, apart, root, with_curves, self.basis)
