"""The log partial likelihood as a function of the effects at each event time (equation 1)."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property

import numpy as np

from sttv_prob.arrays import Floats, Ints
from sttv_prob.data.study import Study
from sttv_prob.limits import is_narrow, product_count
from sttv_prob.progress import tick
from sttv_prob.risk.protocol import EngineReport
from sttv_prob.risk.rows.blocks import FINE, ROUGH, Accuracy, Blocks
from sttv_prob.risk.rows.efron import Hazards
from sttv_prob.risk.rows.exact import Exact
from sttv_prob.risk.rows.information import Expansion, Information, Pooling
from sttv_prob.risk.rows.low_rank import LowRank
from sttv_prob.risk.rows.patterns import PatternRisks, find_patterns
from sttv_prob.risk.rows.sets import Features, RiskSets, columns_of
from sttv_prob.risk.rows.sweep import Block, Sweep

# The exact engine's cost for a pair grows with the terms, and is taken as even up to this many.
_USUAL_TERMS = 10


class Engine:
    """Passes over a study's risk sets. Outside this class, slots are in order of time."""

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
        self._automatic = engine == "auto"
        self._fast = self._outgrows(accuracy.exact_pairs) if self._automatic else engine == "fast"

    def _outgrows(self, exact_pairs: int) -> bool:
        sets = self.sets
        width = max(product_count(sets.terms) / product_count(_USUAL_TERMS), 1)
        return bool(sets.sizes.sum() * width > exact_pairs) or not is_narrow(
            sets.terms, len(sets.rows), 20
        )

    def fresh(self, busy: bool = False) -> "Engine":
        """A copy with blocks of its own, so that no other curve or thread leaves a trace on it.

        If it will be ``busy``, "auto" takes the fast engine as soon as that is quicker.
        """
        other = copy(self)
        other.__dict__.pop("_blocks", None)
        other._fast |= busy and self._automatic and self._outgrows(ROUGH.exact_pairs)
        return other

    @cached_property
    def _blocks(self) -> Blocks:
        return Blocks(self.sets, self._accuracy, self.study.dispersion)

    def cells(self, breaks: Floats | None, *, fine: bool) -> Pooling | None:
        """Cells for a spline with these breaks, or for constants; None if each slot is one.

        They are ``fine`` for a thresholded fit: which of its many maxima it reaches hangs on every
        step, so each step needs nearly the information of single slots.
        """
        sets, stratified = self.sets, len(self.sets.stratum_edges) > 2
        if is_narrow(sets.terms, len(sets.rows), 5 if fine or stratified else 1):
            return None
        if breaks is not None and not self._fast:
            return None
        return Pooling(self.times, self.event_weight, breaks, 250 if fine else 20, stratified)

    def _fill(self, sums: Floats, features: Features, beta: Floats) -> list[Exact | LowRank]:
        moving = np.flatnonzero([(effect != effect[0]).any() for effect in beta])
        # For constant effects the blocks are exact, so both engines may use them.
        if self._fast or not len(moving):
            return self._blocks.fill(sums, features, beta, moving)
        whole = Exact(self.sets, 0, beta)
        whole.fill(sums, features)
        return [whole]

    def _sweep(self, beta: Floats, features: Features) -> Sweep:
        tick()
        sums = np.empty((len(features(slice(0, 0))), self.sets.slots))
        blocks: Sequence[Block]
        if self._patterns is None:
            blocks = self._fill(sums, features, beta)
        else:
            blocks = [PatternRisks(self.sets, self._patterns, beta)]
            blocks[0].fill(sums, features)
        return Sweep(self.sets, beta, blocks, sums, self.efron)

    def _totals(self, beta: Floats) -> Sweep:
        """A sweep with no means, unless Efron's correction needs them."""
        return self._sweep(beta, self.sets.linear if self.efron else self.sets.weighted)

    def _report(self) -> tuple[EngineReport, float]:
        """Of the latest pass, with the error of its log likelihood."""
        if not self._fast or self._patterns is not None:
            return EngineReport("fast" if self._fast else "exact"), 0.0
        done = self._blocks
        share, shift = done.exact_slots / self.sets.slots, float(done.squared_shift**0.5)
        return EngineReport("fast", done.interpolated, done.splits, share, shift), done.log_error

    def values(self, beta: Floats) -> Floats:
        """Each slot's part of the log partial likelihood at effects ``beta`` (terms, slots)."""
        sets, ordered = self.sets, columns_of(beta, self.by_stratum)
        linear = sum(own * effect for own, effect in zip(sets.event_sums(), ordered, strict=True))
        return (linear - sets.event_weight * self._totals(ordered).log_total)[self.by_time]

    def expand(
        self, beta: Floats, cells: Pooling | None = None, *, rough: bool = False
    ) -> Expansion:
        """One pass at effects ``beta`` (terms, slots), with the information by slot or in cells."""
        sets, ordered = self.sets, columns_of(beta, self.by_stratum)
        sweep = self._sweep(ordered, sets.quadratic if cells is None else sets.linear)
        if cells is None:
            information, rough = sweep.information_by_slot(self.by_time), False
            score = sweep.mean.copy()  # or it would keep the second moments alive
        else:
            edges, score = cells.rough if rough else cells.edges, sweep.mean
            information = sweep.information(self.by_time, edges, cells.varying)
            while cells.refine(information) and not rough:
                information = sweep.information(self.by_time, cells.edges, cells.varying)
            rough = rough and len(cells.edges) > len(information.edges)
        linear, totals = np.zeros(sets.slots), sets.event_weight * sweep.log_total
        for mean, own, effect in zip(score, sets.event_sums(), ordered, strict=True):
            np.subtract(own, sets.event_weight * mean, out=mean)
            linear += own * effect
        report, noise = self._report()
        noise += 1e-14 * (np.abs(linear).sum() + np.abs(totals).sum())
        value, score = float(np.sum(linear - totals)), columns_of(score, self.by_time)
        return Expansion(beta, value, score, information, noise, report, rough)

    def information_in(self, beta: Floats, edges: Ints) -> Information:
        """The information at ``beta`` in the cells between ``edges``, by a pass of its own."""
        sweep = self._sweep(columns_of(beta, self.by_stratum), self.sets.linear)
        return sweep.information(self.by_time, edges, None)

    def log_steps(self, beta: Floats) -> Floats:
        """The log of the baseline hazard's steps. All is in the order of `sets`, by stratum."""
        sweep = self._totals(beta)
        return np.log(sweep.step) - sweep.whole_log_total

    def hazards(self, beta: Floats) -> tuple[Floats, Floats, Hazards]:
        """Log risk-set totals, the means that events are compared with, and the hazard steps.

        ``beta`` and the results are in the order of `sets`, by stratum.
        """
        sweep = self._sweep(beta, self.sets.linear)
        step, mean = sweep.step, sweep.mean
        if sweep.efron is not None:
            return sweep.whole_log_total, mean, sweep.efron.hazards()
        hazards = Hazards(step, step * mean, np.zeros(step.shape), np.zeros(mean.shape))
        return sweep.whole_log_total, mean, hazards

    def exposures(self, beta: Floats, log_total: Floats) -> Callable[[Floats], Floats]:
        """`exposure` as a function of the values, for many calls at the same effects."""
        sets = self.sets
        blocks = self._fill(np.empty((1, sets.slots)), sets.weighted, beta)

        def exposure(values: Floats) -> Floats:
            total = np.zeros((len(sets.rows), values.shape[1]))
            for block in blocks:
                tick()
                slots = slice(block.start, block.stop)
                scale = np.exp(block.shift - log_total[slots])
                block.add_exposure(total, values[slots] * scale[:, None])
            return total

        return exposure

    def exposure(self, beta: Floats, log_total: Floats, values: Floats) -> Floats:
        """Per row of `sets`, the sum over its slots of exp(Z·beta - log_total) × ``values``.

        ``values`` is (slots, columns), in the order of `sets` like the other arguments.
        """
        return self.exposures(beta, log_total)(values)
