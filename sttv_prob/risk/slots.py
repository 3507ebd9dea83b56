"""A whole study's event times, and Efron's sums over the ties at each."""

from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Floats, Ints, sum_by


class Steps(NamedTuple):
    """By slot, sums over its risk sets: one, or under Efron's ties one for each event."""

    step: Floats  # the baseline hazard's, times the slot's whole total
    spared: Floats  # the part of `step` that a tied event is not exposed to
    squares: Floats  # (3, slots): the weights of the means' products, whole × whole to tied × tied
    log_gain: Floats  # in the log likelihood, over Breslow's


class Slots(NamedTuple):
    """A whole study's pairs of stratum and event time, in that order."""

    stratum: Ints
    time: Floats
    weight: Floats  # of their events
    turns: Ints  # how many risk sets each has

    def steps(self, tied: Floats) -> Steps:
        """Given the share of each slot's total that its events have."""
        slot = np.repeat(np.arange(len(self.turns)), self.turns)
        gone = (np.arange(len(slot)) - (np.cumsum(self.turns) - self.turns)[slot]) / self.turns[
            slot
        ]
        inflation = 1 / (1 - gone * np.minimum(tied, 1.0)[slot])
        squares = inflation**2 * gone ** np.arange(3)[:, None]
        parts = np.vstack([inflation, gone * inflation, np.log(inflation), squares])
        means = sum_by(slot, parts, len(self.turns)) * (self.weight / self.turns)
        return Steps(means[0], means[1], means[3:], means[2])
