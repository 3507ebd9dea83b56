"""The log partial likelihood as a function of the effects at each event time (equation 1)."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Floats, Ints
from sttv_prob.data.study import Study
from sttv_prob.progress import tick
from sttv_prob.risk import exact
from sttv_prob.risk.blocks import FINE, Accuracy, Blocks
from sttv_prob.risk.efron import Efron, Hazards
from sttv_prob.risk.patterns import find_patterns
from sttv_prob.risk.sets import Moments, RiskSets


@dataclass(frozen=True)
class EngineReport:
    """What the risk-set engine did in its pass at the optimum.

    Attributes:
        name: "exact" or "fast".
        blocks: blocks of event times that were interpolated and passed the check.
        splits: times a block was split, over the whole fit, to meet the tolerance.
        exact_share: share of the event times that were summed exactly.
        error: estimated bound on the shift of any estimate, in standard errors.
    """

    name: str
    blocks: int = 0
    splits: int = 0
    exact_share: float = 1.0
    error: float = 0.0

    def __str__(self) -> str:
        if self.name == "exact":
            return "exact"
        return (
            f"fast ({self.blocks} blocks after {self.splits} splits, {self.exact_share:.0%} of "
            f"event times exact, checked error {self.error:.1g} standard errors)"
        )


class Expansion(NamedTuple):
    """The log partial likelihood to second order about ``beta``. Slots are in order of time."""

    beta: Floats  # (terms, slots)
    value: float
    score: Floats  # (terms, slots)
    information: Floats  # (pairs, slots), packed
    log_total: Floats  # (slots,): log of the risk-set sum, averaged over Efron's risk sets
    noise: float  # how far `value` may be off
    engine: EngineReport


class Likelihood:
    """A study's partial likelihood. Outside this class, slots are in order of time."""

    def __init__(self, study: Study, ties: str, engine: str, accuracy: Accuracy = FINE) -> None:
        self.study, self._accuracy = study, accuracy
        self.sets = sets = RiskSets(study)
        self.efron = ties == "efron" and len(sets.events) > sets.slots
        stratified = len(sets.stratum_edges) > 2
        by_time = np.argsort(sets.time, kind="stable")
        self.by_time: Ints | slice = by_time if stratified else slice(None)
        self.by_stratum: Ints | slice = np.argsort(by_time) if stratified else slice(None)
        self.times, self.event_weight = sets.time[self.by_time], sets.event_weight[self.by_time]
        self._patterns = find_patterns(sets)
        if engine == "auto":
            engine = "fast" if sets.sizes.sum() > accuracy.exact_pairs else "exact"
        self._fast = engine == "fast"

    @property
    def information_floor(self) -> float:
        """Information below this is rounding error, as is all that separation leaves."""
        return 1e-12 * float(self.event_weight.sum())

    @cached_property
    def _blocks(self) -> Blocks:
        return Blocks(self.sets, self._accuracy)

    def forget_blocks(self) -> None:
        """Start the fast engine afresh, so that an earlier curve leaves no trace on the next."""
        self.__dict__.pop("_blocks", None)

    def _interpolates(self, beta: Floats) -> bool:
        # For constant effects the blocks are exact, so both engines may use them.
        return self._fast or bool(np.all(beta == beta[:, :1]))

    def _whole_moments(self, beta: Floats) -> tuple[Moments, float, EngineReport]:
        tick()
        report = EngineReport("fast" if self._fast else "exact")
        if self._patterns is not None:
            return self._patterns.moments(beta), 0.0, report
        if not self._interpolates(beta):
            return exact.moments(self.sets, beta, 0, self.sets.slots), 0.0, report
        blocks = self._blocks
        moments = blocks.moments(beta)
        if self._fast:
            share, error = blocks.exact_slots / self.sets.slots, float(blocks.squared_shift**0.5)
            report = EngineReport("fast", blocks.interpolated, blocks.splits, share, error)
        return moments, blocks.log_error, report

    def expand(self, beta: Floats) -> Expansion:
        """One pass over the risk sets, at effects ``beta`` (terms, slots)."""
        sets, ordered = self.sets, beta[:, self.by_stratum]
        moments, error, report = self._whole_moments(ordered)
        if self.efron:
            moments = Efron(sets, ordered, moments).moments()
        log_total, mean, covariance = moments
        linear = np.einsum("je,je->e", sets.event_sum, ordered)
        value = float(np.sum(linear - sets.event_weight * log_total))
        noise = error + 1e-14 * (np.abs(linear).sum() + sets.event_weight @ np.abs(log_total))
        mean *= -sets.event_weight
        mean += sets.event_sum
        covariance *= sets.event_weight
        log_total, score, information = moments.take(self.by_time)
        return Expansion(beta, value, score, information, log_total, noise, report)

    def hazards(self, beta: Floats) -> tuple[Floats, Floats, Hazards]:
        """Log risk-set totals, the means that events are compared with, and the hazard steps.

        ``beta`` and the results are in the order of `sets`, by stratum.
        """
        whole = self._whole_moments(beta)[0]
        if self.efron:
            efron = Efron(self.sets, beta, whole)
            return whole.log_total, efron.moments().mean, efron.hazards()
        step = self.sets.event_weight
        hazards = Hazards(step, step * whole.mean, np.zeros_like(step), np.zeros_like(whole.mean))
        return whole.log_total, whole.mean, hazards

    def exposure(self, beta: Floats, log_total: Floats, values: Floats) -> Floats:
        """Per row of `sets`, the sum over its slots of exp(Z·beta - log_total) × ``values``.

        ``values`` is (slots, columns), in the order of `sets` like the other arguments.
        """
        total = np.zeros((len(self.sets.rows), values.shape[1]))
        if self._interpolates(beta):
            self._blocks.add_exposure(total, beta, log_total, values)
        else:
            exact.add_exposure(total, self.sets, beta, log_total, values, 0, self.sets.slots)
        return total
