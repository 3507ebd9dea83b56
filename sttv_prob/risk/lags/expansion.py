"""From the sums of passes to the value, the score and the information."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np

from sttv_prob.arrays import Floats
from sttv_prob.curves.model import Model
from sttv_prob.risk.baseline import ClusterInfluence
from sttv_prob.risk.lags import passes
from sttv_prob.risk.lags.passes import Centred, Effects, Hazards, Sources
from sttv_prob.risk.slots import Slots

Summed = TypeVar("Summed")
# A term, and its directions on its grid or in each slot; None for a constant on the study's clock.
Block = tuple[int, Floats | None]


class Rows(Protocol):
    """A study's rows, wherever they are."""

    slots: Slots
    clock: tuple[int, ...]
    possible_lags: dict[int, Floats | None]  # by clock

    def summed(self, function: Callable[..., Summed], effects: Effects, *arguments: Any) -> Summed:
        """The sum over the parts of ``function(part, effects, *arguments)``, field by field."""

    def influence(
        self, found: "Derivatives", bread: Floats, fitted: Model, model: Model, gamma: Floats
    ) -> ClusterInfluence:
        """`Objective.influence`, given the ``fitted`` model's derivatives and their ``bread``."""


class Evaluation:
    """The likelihood at some effects: each slot's `values`, and the `hazards`."""

    def __init__(self, rows: Rows, effects: Effects) -> None:
        self.rows, self.effects = rows, effects
        total, tied, predictor = rows.summed(passes.totals, effects)
        total, weight = np.maximum(total, tied), rows.slots.weight
        self.steps = rows.slots.steps(tied / total)
        self.hazards = Hazards(total, self.steps.step, self.steps.spared)
        self.values = predictor - weight * np.log(total) + self.steps.log_gain
        self.noise = 1e-14 * float(np.abs(predictor).sum() + weight @ np.abs(np.log(total)))


class Derivatives:
    """The score and the information along some blocks of directions, in their order."""

    def __init__(self, at: Evaluation, blocks: Sequence[Block]) -> None:
        self.at, clock, slots = at, at.rows.clock, len(at.values)
        plain = {term: j for j, term in enumerate(np.flatnonzero(np.equal(clock, 0)).tolist())}
        designs: list[tuple[int, Floats]] = []
        source: list[int] = []
        factor, timed_blocks = [], []
        for term, design in blocks:
            if design is None:
                source.append(plain[term])
                factor.append(np.ones((slots, 1)))
            elif clock[term]:
                start = len(plain) + sum(earlier.shape[1] for _, earlier in designs)
                designs.append((term, design))
                source += range(start, start + design.shape[1])
                factor.append(np.ones((slots, design.shape[1])))
            else:
                timed_blocks.append((plain[term], len(source), design))
                source += [plain[term]] * design.shape[1]
                factor.append(design)
        self.sources = Sources(designs, sorted({j for j, *_ in timed_blocks}))
        self._source, self._factor, self._plain = np.array(source), np.hstack(factor), plain
        self._sums = sums = at.rows.summed(passes.moments, at.effects, at.hazards, self.sources)
        step, spared, (whole, both, tied), _ = at.steps
        self._residual = sums.observed - step[:, None] * sums.mean + spared[:, None] * sums.tied
        self.score = self._columns(self._residual).sum(axis=0)

        second = sums.second[np.ix_(source, source)]
        for j, start, design in timed_blocks:
            own = slice(start, start + design.shape[1])
            second[own] = design.T @ self._columns(sums.timed[self.sources.timed.index(j)])
            second[:, own] = second[own].T.copy()
        mean = self._columns(sums.mean)
        second -= (mean.T * whole) @ mean
        if spared.any():
            failing = self._columns(sums.tied)
            mixed = (mean.T * both) @ failing
            second += mixed + mixed.T - (failing.T * tied) @ failing
        self.information = (second + second.T) / 2

    def _columns(self, by_source: Floats) -> Floats:
        return by_source[:, self._source] * self._factor

    def on_grid(self, term: int) -> tuple[Floats, Floats]:
        """A varying term's score at each place of its grid, and about its own information there."""
        sums, by_lag = self._sums, self.at.effects.by_lag
        if term in by_lag:
            start = sum(len(beta) for other, beta in by_lag.items() if other < term)
            score, squares = sums.by_lag[:, start : start + len(by_lag[term])]
        else:
            j = self._plain[term]
            score, squares = self._residual[:, j], sums.timed[self.sources.timed.index(j), :, j]
            squares = squares - self.at.hazards.step * sums.mean[:, j] ** 2
        return score, np.maximum(squares, 0.0)

    def centred(self) -> Centred:
        """The columns with the means that residuals are taken from."""
        mean, failing = self._columns(self._sums.mean), self._columns(self._sums.tied)
        step, spared, whole, both, tied = np.vstack(self.at.steps[:3])[..., None]
        compared = (step * mean - spared * failing) / self.at.rows.slots.weight[:, None]
        means = compared, whole * mean - both * failing, both * mean - tied * failing
        return Centred(self._source, self._factor, *means)
