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
        return [self.study.time[self.study.event & ~self.held_out]]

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
        self.clock = (0,) * self.terms

    def splits(self, folds: int, seed: int | None) -> Sequence[Split]:
        study = self.study
        fold = assign_folds(study, folds, seed)
        build = partial(type(self), ties=self.ties, engine=self.engine, for_fold=True)
        return [_Split(study, fold == number, build) for number in np.unique(fold[study.event])]

    def exit_grams(self, basis: Basis) -> Floats:
        study = self.study
        total = gram(basis, study.time[study.is_exit], study.weight[study.is_exit])
        return np.broadcast_to(total, (self.terms, *total.shape))

    def at_risk(self, clock: int = 0) -> tuple[Floats, Floats]:
        times, weight = self.study.at_risk()
        return times, np.where(weight < self.study.weight.min() / 2, 0.0, weight)

    def tally(self, term: int, edges: Floats) -> tuple[Floats, Floats]:
        study = self.study
        start, stop = np.maximum(study.entry, study.origin), study.time
        cuts = edges[1:-1] + time_slack(edges[1:-1], np.ptp(edges))
        period = np.searchsorted(cuts, stop[study.event])
        lived = [study.weight @ (np.clip(edge, start, stop) - start) for edge in edges]
        return totals_by(period, study.weight[study.event], len(edges) - 1), np.diff(lived)

    def typical_contrasts(self) -> Floats:
        return np.array([_typical_contrast(z, self.study) for z in self.study.covariates])

    def skewness(self) -> Floats:
        mean, found = partial(np.average, weights=self.study.weight), []
        for values in self.study.covariates:
            values = values - mean(values)
            found.append(mean(values**2 * values) / mean(values**2) ** 1.5)
        return np.array(found)
