"""The folds of a cross-validation, which do not depend on how the rows are partitioned."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Bools, Floats, Ints
from sttv_prob.data.study import Study
from sttv_prob.errors import InputError
from sttv_prob.parts import Parts
from sttv_prob.risk.distribution import Distribution
from sttv_prob.risk.protocol import Likelihood


class _Clusters(NamedTuple):
    position: Ints  # of each one's first row in the table
    last: Floats  # when it was last seen
    eventless: Bools


def _clusters(study: Study) -> _Clusters:
    last, first = np.zeros(study.cluster.max() + 1), np.unique(study.cluster, return_index=True)[1]
    np.maximum.at(last, study.cluster, study.time)
    position = first if study.position is None else study.position[first]
    return _Clusters(position, last, np.bincount(study.cluster, study.event) == 0)


def _deal(parts: list[_Clusters], folds: int, seed: int | None) -> tuple[Ints, np.ndarray]:
    """The clusters' positions in order, and their folds. Early and late events are dealt evenly."""
    position, last, eventless = map(np.concatenate, zip(*parts, strict=True))
    by_position = np.argsort(position)
    order = np.lexsort((last[by_position], eventless[by_position]))
    deals = np.tile(np.arange(folds, dtype=np.int32), (-(-len(order) // folds), 1))
    fold = np.empty(len(order), dtype=np.int32)
    fold[order] = np.random.default_rng(seed).permuted(deals, axis=1).ravel()[: len(order)]
    return position[by_position], fold


def _by_row(part: tuple[Study, tuple[Ints, np.ndarray]]) -> tuple[Study, np.ndarray]:
    study, (position, fold) = part
    return study, fold[np.searchsorted(position, _clusters(study).position)][study.cluster]


def assign_folds(studies: Parts, clusters: int, folds: int, seed: int | None) -> Parts:
    """Each part's study, and its rows' folds. Clusters stay whole."""
    if clusters < folds:
        raise InputError(
            f"Cross-validation with folds={folds} needs as many subjects or clusters, not "
            f"{clusters}. Lower `folds`, or give one number as `spans`."
        )
    dealt = studies.map(_clusters, keep=False).gather(_deal, folds, seed)
    return studies.zip(dealt).map(_by_row)


def folds_with_events(part: tuple[Study, np.ndarray]) -> Distribution:
    """Their numbers."""
    study, fold = part
    return Distribution.of(fold[study.event])


def _training_times(part: tuple[Study, np.ndarray], number: int, most: float) -> tuple:
    study, fold = part
    events = study.event & (fold != number)
    times = study.time[events]
    clocks = [times, *(lags[lags > 0] for lags in times - study.onset[:, events])]
    return tuple(Distribution.of(own, np.ones(len(own)), most=most) for own in clocks)


def _rows_of(part: tuple[Study, np.ndarray], number: int, held_out: bool) -> Study | None:
    study, fold = part
    keep = (fold == number) == held_out
    return study.subset(keep) if keep.any() else None


class Fold(NamedTuple):
    """The protocol's `Split`."""

    assigned: Parts
    number: int
    likelihood_of: Callable[[Study | Parts], Likelihood]

    def training_times(self) -> list[Floats]:
        found = self.assigned.sum(_training_times, self.number, self.assigned.most_distinct)
        return [np.repeat(one.values, one.totals[0].astype(int)) for one in found]

    def likelihoods(self) -> tuple[Likelihood, Likelihood]:
        training, testing = (self.assigned.map(_rows_of, self.number, out) for out in (False, True))
        return self.likelihood_of(training.plain), self.likelihood_of(testing.plain)
