"""One pass over the risk sets, and the information that follows from it."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from sttv_prob.arrays import Floats, Ints, pair_index
from sttv_prob.progress import tick
from sttv_prob.risk.rows.efron import Efron
from sttv_prob.risk.rows.exact import Exact
from sttv_prob.risk.rows.grams import Grams, gram_rows, grams_by_run, weighted_grams
from sttv_prob.risk.rows.information import Information
from sttv_prob.risk.rows.low_rank import LowRank
from sttv_prob.risk.rows.patterns import PatternRisks
from sttv_prob.risk.rows.sets import RiskSets, columns_of

Block = Exact | LowRank | PatternRisks


class Sweep:
    """The ``sums`` that ``blocks`` filled, at effects ``beta``. Slots are in the order of ``sets``.

    Attributes:
        whole_log_total: the log of each risk set's sum of weight × exp(Z·beta).
        log_total: the same, averaged over Efron's risk sets if those are used.
        mean: the covariate means that each slot's events are compared with.
        step: the baseline hazard's step times the whole total.
    """

    def __init__(
        self, sets: RiskSets, beta: Floats, blocks: Sequence[Block], sums: Floats, efron: bool
    ) -> None:
        self._sets, self._blocks = sets, blocks
        self.whole_log_total = np.log(sums[0]) + np.concatenate([block.shift for block in blocks])
        averages = np.divide(sums[1:], sums[0].copy(), out=sums[1:])
        mean, self._second = averages[: sets.terms], averages[sets.terms :]
        self.efron = Efron(sets, beta, self.whole_log_total, mean) if efron else None
        self.log_total, self.mean, self.step = self.whole_log_total, mean, sets.event_weight
        if self.efron is not None:
            self.log_total, self.mean = self.efron.log_total, self.efron.mean
            self.step = self.efron.step

    def _centring(self, by_time: Ints | slice, edges: Ints) -> Floats:
        """What is taken off `step` × the second moments, by cell."""
        packed = grams_by_run(self.mean, self._sets.event_weight[by_time], edges, by_time)
        return packed + self.efron.lost_information(by_time, edges) if self.efron else packed

    def information_by_slot(self, by_time: Ints | slice) -> Information:
        """From a sweep of the quadratic features."""
        edges = np.arange(self._sets.slots + 1)
        packed = columns_of(self._second * self.step, by_time)
        packed -= self._centring(by_time, edges)
        return Information(packed, edges)

    def _second_moments(self, cell: Ints, grams: Grams) -> Floats:
        size = len(grams(self._sets.covariates[:, :1], np.ones((1, 1))))
        total = np.zeros((size, cell.max() + 1))
        for block in self._blocks:
            tick()
            slots = slice(block.start, block.stop)
            hazard = self.step[slots] * np.exp(block.shift - self.whole_log_total[slots])
            block.add_second_moments(total, hazard, cell[slots], grams)
        return total

    def information(self, by_time: Ints | slice, edges: Ints, varying: Ints | None) -> Information:
        """In the cells between ``edges``, with the order of summation exchanged.

        Given the ``varying`` terms, that among the others is right only in its sum over the cells.
        """
        sets, cell = self._sets, np.empty(self._sets.slots, dtype=np.intp)
        cell[by_time] = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
        events, centring = np.bincount(cell, sets.event_weight), self._centring(by_time, edges)
        share = (sets.event_weight / events[cell])[by_time]
        if varying is None:
            return Information(self._second_moments(cell, weighted_grams) - centring, edges, share)
        total = self._second_moments(0 * cell, weighted_grams)[:, 0] - centring.sum(axis=1)
        packed, rows = (
            np.outer(total, events / events.sum()),
            pair_index(sets.terms)[varying].ravel(),
        )
        packed[rows] = self._second_moments(cell, partial(gram_rows, varying)) - centring[rows]
        return Information(packed, edges, share)
