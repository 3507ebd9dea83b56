"""Distinct values with their totals, which add over the parts of a study."""

from dataclasses import dataclass

import numpy as np

from sttv_prob.arrays import Floats, sum_by


@dataclass(frozen=True, eq=False)
class Distribution:
    """Past the ``most`` values, each run of neighbours counts as its largest."""

    values: np.ndarray  # in order
    totals: Floats  # (kinds, values)
    most: float

    @classmethod
    def of(cls, values: np.ndarray, *weights: Floats, most: float = np.inf) -> "Distribution":
        """Each kind of weight, summed over equal values."""
        if not weights and len(distinct := np.unique(values)) <= most:
            return cls(distinct, np.empty((0, len(distinct))), most)
        distinct, place = np.unique(values, return_inverse=True)
        if len(distinct) > most:
            run = -(-len(distinct) // int(most))
            extra = -len(distinct) % run
            distinct, place = distinct[run - 1 - extra :: run], (place + extra) // run
        kinds = np.reshape(weights, (len(weights), len(values)))
        return cls(distinct, sum_by(place, kinds, len(distinct)), most)

    def __add__(self, other: "Distribution") -> "Distribution":
        totals = np.hstack([self.totals, other.totals])
        return Distribution.of(np.append(self.values, other.values), *totals, most=self.most)
