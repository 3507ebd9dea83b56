"""What is counted from the rows of a study in memory, whatever sums its risk sets."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Bools, Floats, Ints, time_slack, totals_by
from sttv_prob.curves.basis import Basis
from sttv_prob.curves.penalty import gram
from sttv_prob.data.study import Study
from sttv_prob.data.subjects import exits_and_shares
from sttv_prob.errors import InputError
from sttv_prob.risk.protocol import Likelihood, Split


def assign_folds(study: Study, folds: int, seed: int | None) -> Ints:
    """Each row's fold. Clusters stay whole, and early and late events are dealt evenly."""
    clusters = study.cluster.max() + 1
    if clusters < folds:
        raise InputError(
            f"Cross-validation with folds={folds} needs as many subjects or clusters, not "
            f"{clusters}. Lower `folds`, or give one number as `spans`."
        )
    last = np.zeros(clusters)
    np.maximum.at(last, study.cluster, study.time)
    order = np.lexsort((last, np.bincount(study.cluster, study.event) == 0))
    deals = np.tile(np.arange(folds), (-(-int(clusters) // folds), 1))
    fold = np.empty(clusters, dtype=np.intp)
    fold[order] = np.random.default_rng(seed).permuted(deals, axis=1).ravel()[:clusters]
    return fold[study.cluster]


class _Split(NamedTuple):
    study: Study
    held_out: Bools
    likelihood_of: Callable[[Study], Likelihood]

    def training_times(self) -> list[Floats]:
        events = self.study.event & ~self.held_out
        times = self.study.time[events]
        return [times, *(lags[lags > 0] for lags in times - self.study.onset[:, events])]

    def likelihoods(self) -> tuple[Likelihood, Likelihood]:
        training, testing = (self.study.subset(rows) for rows in (~self.held_out, self.held_out))
        return self.likelihood_of(training), self.likelihood_of(testing)


def _typical_contrast(values: Floats, study: Study) -> float:
    """The mean distance from the median to the other levels: for an indicator, between the two."""
    sample = values[:: 1 + len(values) // 4000]
    if len(np.unique(sample)) > 0.9 * len(sample):  # a measurement, which needs no sorting
        return 1.0
    mass = study.weight * exits_and_shares(study.subject, study.entry, study.time)[1]
    median = np.quantile(values, 0.5, weights=mass, method="inverted_cdf")
    distance = np.abs(values - median)
    return max(np.average(distance, weights=mass * (distance > 1e-9)), 1.0)


class InMemory(Likelihood):
    """The part of a likelihood that needs no risk sets."""

    def __init__(self, study: Study, ties: str, engine: str, *, for_fold: bool = False) -> None:
        self.study, self.ties, self.engine = study, ties, engine
        self.terms, self.rows = study.covariates.shape
        self.size, self.clusters = study.size, int(study.cluster.max()) + 1
        self.counts_subjects, self.dispersion = study.counts_subjects, study.dispersion
        self.clock = study.clock

    def splits(self, folds: int, seed: int | None) -> Sequence[Split]:
        study = self.study
        fold = assign_folds(study, folds, seed)
        build = partial(type(self), ties=self.ties, engine=self.engine, for_fold=True)
        return [_Split(study, fold == number, build) for number in np.unique(fold[study.event])]

    def _spells(self, clock: int) -> tuple[Floats, Floats, slice | Bools]:
        """When rows enter and leave on a clock, and which rows those are."""
        study = self.study
        if not clock:
            return study.entry, study.time, slice(None)
        rows = study.onset[clock - 1] < study.time
        onset = study.onset[clock - 1, rows]
        start = np.maximum(study.entry[rows], study.origin) - onset
        return np.where(start > 0, start, -np.inf), study.time[rows] - onset, rows

    def exit_grams(self, basis: Basis) -> Floats:
        grams = {}
        for clock in set(self.clock):
            _, stop, rows = self._spells(clock)
            exits, own = self.study.is_exit[rows], basis.of(self.clock.index(clock))
            grams[clock] = gram(own, stop[exits], self.study.weight[rows][exits])
        return np.array([grams[clock] for clock in self.clock])

    def at_risk(self, clock: int = 0) -> tuple[Floats, Floats]:
        start, stop, rows = self._spells(clock)
        late, weight = np.isfinite(start), self.study.weight[rows]
        times, index = np.unique(np.append(stop, start[late]), return_inverse=True)
        at_risk = np.cumsum(np.bincount(index, np.append(weight, -weight[late]))[::-1])[::-1]
        return times, np.where(at_risk < weight.min() / 2, 0.0, at_risk)

    def tally(self, term: int, edges: Floats) -> tuple[Floats, Floats]:
        start, stop, rows = self._spells(self.clock[term])
        weight, event = self.study.weight[rows], self.study.event[rows]
        if not self.counts_subjects:  # people are counted, not what they stand for
            weight = np.ones(len(weight))
        if self.clock[term]:  # of those to whom the term applies
            start, weight = (
                np.maximum(start, 0.0),
                weight * (self.study.covariates[term, rows] != 0),
            )
        else:
            start = np.maximum(start, self.study.origin)
        cuts = edges[1:-1] + time_slack(edges[1:-1], np.ptp(edges))
        lived = [weight @ (np.clip(edge, start, stop) - start) for edge in (*edges[:-1], np.inf)]
        events = totals_by(np.searchsorted(cuts, stop[event]), weight[event], len(edges) - 1)
        return events, np.diff(lived)

    def typical_contrasts(self) -> Floats:
        found = []
        for term, values in enumerate(self.study.covariates):
            if self.clock[term]:  # against the unexposed, whose value is zero
                mass = self.study.weight * (values != 0) * self._spells(self.clock[term])[2]
                found.append(max(np.average(np.abs(values), weights=mass), 1.0))
            else:
                found.append(_typical_contrast(values, self.study))
        return np.array(found)

    def third_moments(self, combinations: Floats) -> Floats:
        used = np.flatnonzero(combinations.any(axis=1))
        rows = self._spells(self.clock[used[0]])[2]
        values = combinations[used].T @ self.study.covariates[used][:, rows]
        weight = self.study.weight[rows]
        if not self.clock[used[0]]:
            values -= np.average(values, axis=1, weights=weight)[:, None]
        square = np.sum(values**2, axis=0) * weight
        return values @ square / square.sum()
