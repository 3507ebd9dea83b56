"""Rows in memory."""

from sttv_prob.arrays import Ints
from sttv_prob.data.study import Study
from sttv_prob.parts import Whole
from sttv_prob.risk import folds
from sttv_prob.risk.counts import Counted as InMemory

__all__ = ["InMemory", "assign_folds"]


def assign_folds(study: Study, count: int, seed: int | None) -> Ints:
    """Each row's fold."""
    return folds.assign_folds(Whole(study), study.cluster.max() + 1, count, seed).plain[1]
