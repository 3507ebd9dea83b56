"""Efron's approximation for tied events, as a correction to the moments of the whole risk set.

Of d tied events, the k-th (k = 0, ..., d - 1) sees a risk set from which the fraction k / d of
every tied row has gone.
"""

from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Floats, Ints, packed_outer, sum_by
from sttv_prob.risk.sets import Moments, RiskSets, powers


class Hazards(NamedTuple):
    """Baseline hazard steps, times the risk-set total, as residuals and predictions need them."""

    step: Floats  # (slots,)
    step_mean: Floats  # (terms, slots): the steps times the covariate means
    spared: Floats  # (slots,): the part of `step` that a tied event is not exposed to
    spared_mean: Floats  # (terms, slots)


def tie_fractions(sets: RiskSets) -> Floats:
    """k / d for each event."""
    count = np.bincount(sets.event_slot)[sets.event_slot]
    return (np.arange(len(count)) - np.searchsorted(sets.event_slot, sets.event_slot)) / count


class Efron:
    """The correction at effects ``beta`` (terms, slots), given the whole risk sets' moments."""

    def __init__(self, sets: RiskSets, beta: Floats, whole: Moments) -> None:
        self._sets, self._whole = sets, whole
        slot: Ints = sets.event_slot
        covariates = sets.covariates[:, sets.events]
        exponent = np.einsum("je,je->e", covariates, beta[:, slot]) - whole.log_total[slot]
        share = sets.weight[sets.events] * np.exp(exponent)
        # Moments of the tied rows about the risk-set mean, as shares of the risk-set total.
        tied = sum_by(slot, share * powers(covariates - whole.mean[:, slot]), sets.slots)
        self._share, self._pull, self._spread = np.split(tied, [1, 1 + sets.terms])
        self._fraction = tie_fractions(sets)
        self._inflation = 1 / (1 - self._fraction * np.minimum(self._share[0], 1.0)[slot])
        self._removed = self._fraction * self._inflation

    def _average(self, *values: Floats) -> Floats:
        slot = self._sets.event_slot
        return sum_by(slot, np.array(values), self._sets.slots) / np.bincount(slot)

    def moments(self) -> Moments:
        """Moments averaged over each slot's d risk sets, which take the place of Breslow's."""
        whole = self._whole
        log_inflation, removed, squared = self._average(
            np.log(self._inflation), self._removed, self._removed**2
        )
        covariance = whole.covariance + removed * (self._share * whole.covariance - self._spread)
        covariance -= squared * packed_outer(self._pull)
        return Moments(
            whole.log_total - log_inflation, whole.mean - removed * self._pull, covariance
        )

    def hazards(self) -> Hazards:
        """Efron's hazard steps."""
        inflation, removed, mean = self._inflation, self._removed, self._whole.mean
        step, step_pull, spared, spared_pull = self._sets.event_weight * self._average(
            inflation, inflation * removed, removed, removed**2
        )
        return Hazards(
            step, step * mean - step_pull * self._pull,
            spared, spared * mean - spared_pull * self._pull,
        )  # fmt: skip
