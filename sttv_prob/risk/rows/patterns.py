"""Exact sums when many rows share their covariates: the cost is slots × distinct patterns."""

from dataclasses import dataclass

import numpy as np

from sttv_prob.arrays import Floats, Ints, sum_by
from sttv_prob.risk.rows.grams import Grams
from sttv_prob.risk.rows.sets import Features, RiskSets

# Beyond this many cells of slots × patterns, or per row, plain sums are as good.
_MOST_CELLS_PER_ROW = 48


@dataclass(frozen=True, eq=False)
class Patterns:
    """The distinct covariate rows, and the log weight of each in every risk set."""

    example: Ints  # (patterns,): a row with each
    log_weight: Floats  # (patterns, slots)


class PatternRisks:
    """As `Exact` for all slots, with one relative risk for all the rows of a pattern."""

    def __init__(self, sets: RiskSets, patterns: Patterns, beta: Floats) -> None:
        self._sets, self._example = sets, patterns.example
        self.start, self.stop = 0, sets.slots
        risk = sets.covariates[:, patterns.example].T @ beta + patterns.log_weight
        self.shift = risk.max(axis=0)
        risk -= self.shift
        self._risk = np.exp(risk, out=risk)

    def fill(self, sums: Floats, features: Features) -> bool:
        """As `Exact.fill`."""
        np.matmul(features(self._example) / self._sets.weight[self._example], self._risk, out=sums)
        return True

    def add_second_moments(self, total: Floats, hazard: Floats, cell: Ints, grams: Grams) -> None:
        """As `Exact.add_second_moments`."""
        weights = sum_by(cell, self._risk * hazard, total.shape[1])
        total += grams(self._sets.covariates[:, self._example], weights.T)


def find_patterns(sets: RiskSets) -> Patterns | None:
    """The study's patterns, or None if they are too many to be of use."""
    rows = len(sets.rows)
    most = min(_MOST_CELLS_PER_ROW * rows // sets.slots, int(sets.sizes.mean()) // 4)
    pattern: Ints = np.zeros(rows, dtype=np.intp)
    for values in sets.covariates:
        if len(np.unique(values[: 4 * most + 4])) > most:
            return None
        level = np.unique(values, return_inverse=True)[1]
        _, example, pattern = np.unique(
            pattern * rows + level, return_index=True, return_inverse=True
        )
        if len(example) > most:
            return None

    def at_risk(weight: Floats | None) -> Floats:
        shape = (len(example), sets.slots + 1)
        leaving, entering = (
            np.bincount(pattern * shape[1] + slot, weight, shape[0] * shape[1]).reshape(shape)
            for slot in (sets.last + 1, sets.first)
        )
        return np.cumsum((leaving - entering)[:, :0:-1], axis=1)[:, ::-1]

    # Whole counts say who is absent; sums of weights would leave rounding error behind.
    log_weight = np.log(np.maximum(at_risk(sets.weight), sets.weight.min()))
    log_weight[at_risk(None) == 0] = -np.inf
    return Patterns(example, log_weight)
