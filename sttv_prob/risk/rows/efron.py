"""Efron's approximation for tied events, as a correction to the moments of the whole risk set.

Of d tied events, the k-th (k = 0, ..., d - 1) sees a risk set from which the fraction k / d of
every tied row has gone.
"""

from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Floats, Ints, sum_by, totals_by
from sttv_prob.risk.rows.grams import grams_by_run
from sttv_prob.risk.rows.sets import RiskSets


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
    """The correction at effects ``beta`` (terms, slots), given the whole risk sets' moments.

    Its `log_total` and `mean` are averaged over each slot's d risk sets, and replace Breslow's.
    """

    def __init__(self, sets: RiskSets, beta: Floats, log_total: Floats, mean: Floats) -> None:
        self._sets, self._whole_mean = sets, mean
        slot: Ints = sets.event_slot
        # Each tied row's share of its risk set, and their pull away from its mean.
        self._share = sets.weight[sets.events] * np.exp(
            sets.event_predictor(beta) - log_total[slot]
        )
        tied = totals_by(slot, self._share)
        self._pull = np.array(
            [totals_by(slot, self._share * z[sets.events]) for z in sets.covariates]
        )
        self._pull -= tied * mean
        fraction = tie_fractions(sets)
        inflation = 1 / (1 - fraction * np.minimum(tied, 1.0)[slot])
        removed = fraction * inflation
        parts = [np.log(inflation), inflation, inflation * removed, removed, removed**2]
        averages = sum_by(slot, np.array(parts), sets.slots) / np.bincount(slot)
        self.log_total, self.mean = log_total - averages[0], mean - averages[3] * self._pull
        self.step, self._step_pull, self._spared, self._spared_pull = (
            sets.event_weight * averages[1:]
        )

    def hazards(self) -> Hazards:
        """Efron's hazard steps."""
        step, spared, mean = self.step, self._spared, self._whole_mean
        return Hazards(
            step, step * mean - self._step_pull * self._pull,
            spared, spared * mean - self._spared_pull * self._pull,
        )  # fmt: skip

    def lost_information(self, by_time: Ints | slice, edges: Ints) -> Floats:
        """By cell, what `step` × the second moments less the outer product of `mean` overstates."""
        sets = self._sets
        rank = np.argsort(np.arange(sets.slots)[by_time])[sets.event_slot]
        order = np.argsort(rank, kind="stable")
        spared = (self._spared[sets.event_slot] * self._share)[order]
        scatter = self._spared_pull - self._spared**2 / sets.event_weight
        return grams_by_run(
            sets.covariates, spared, np.searchsorted(rank[order], edges), sets.events[order]
        ) + grams_by_run(self._pull, scatter[by_time], edges, by_time)
