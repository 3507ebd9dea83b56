"""The likelihood's protocol, for rows in memory with some effects on the time since an onset."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from sttv_prob.arrays import Bools, Floats, Ints, totals_by
from sttv_prob.curves.model import Model
from sttv_prob.data.study import Study
from sttv_prob.risk.baseline import Baseline, StepErrors
from sttv_prob.risk.in_memory import InMemory
from sttv_prob.risk.lags import grids, passes
from sttv_prob.risk.lags.expansion import Derivatives, Evaluation, Slots, Summed
from sttv_prob.risk.lags.objective import LagObjective, Layout
from sttv_prob.risk.protocol import Clock, EngineReport
from sttv_prob.risk.rows.baseline_errors import BaselineFit, RowInfluence
from sttv_prob.risk.rows.sets import RiskSets


def _distinct(values: Floats) -> Floats:
    return np.unique(values[np.isfinite(values)])


class LagLikelihood(InMemory):
    """It is also the `Rows` that its objectives sum over."""

    def __init__(self, study: Study, ties: str, engine: str, *, for_fold: bool = False) -> None:
        super().__init__(study, ties, engine)
        self._for_fold, end = for_fold, float(study.time.max())
        known = _distinct(study.time[study.event]), _distinct(study.onset)
        step, unit = grids.rounding(*known, end - study.origin, engine, for_fold)
        self._report = EngineReport("fast" if step else "exact", step=step)
        seen = grids.rounded(study, end, step, unit) if step else study
        self.sets = sets = RiskSets(replace(seen, covariates=np.empty((0, self.rows))))
        self.part, self._by_time = passes.Part(seen, sets), np.argsort(sets.time, kind="stable")
        self.efron = ties == "efron" and len(sets.events) > sets.slots
        count = np.bincount(sets.event_slot) if self.efron else np.ones(sets.slots, dtype=np.intp)
        self.slots = Slots(sets.stratum, sets.time, sets.event_weight, count)
        times, onsets = sets.time[self._by_time], enumerate(seen.onset, start=1)
        self.possible_lags = {
            k: grids.possible_lags(np.unique(times), _distinct(at)) for k, at in onsets
        }
        own = Clock(study.origin, times[-1], times, sets.event_weight[self._by_time])
        self.clocks = (own, *map(self._lag_clock, range(len(seen.onset))))

    def _longest_lags(self, number: int) -> Floats:
        """Of each row of the risk sets, at an event time. It is not positive if never exposed."""
        return self.sets.time[self.sets.last] - self.part.study.onset[number, self.sets.rows]

    def _lag_clock(self, number: int) -> Clock:
        study, lags, longest = self.study, self.part.event_lags[number], self._longest_lags(number)
        shortest = np.maximum(study.entry, study.origin) - study.onset[number]
        origin = max(shortest[self.sets.rows[longest > 0]].min(initial=np.inf), 0.0)
        origin, end = (
            (origin, longest.max()) if origin < longest.max() else (0.0, max(longest.max(), 1.0))
        )
        times, place = np.unique(lags[lags > 0], return_inverse=True)
        return Clock(origin, end, times, totals_by(place, self.part.event_weight[lags > 0]))

    def summed(self, function: Callable[..., Summed], *arguments: Any) -> Summed:
        """`Rows.summed`."""
        return function(self.part, *arguments)

    def objective(self, model: Model, *, lean: bool = False, busy: bool = False) -> LagObjective:
        fine = not (busy or self._for_fold or model.thresholded)
        return LagObjective(self, Layout(self, model, fine), model, self._report)

    def _reported(self, model: Model, gamma: Floats) -> tuple[Layout, Evaluation]:
        layout = Layout(self, model, not self._for_fold)
        return layout, layout.reported(model, gamma)

    def values(self, model: Model, gamma: Floats) -> Floats:
        return self._reported(model, gamma)[1].values[self._by_time]

    def baseline(self, model: Model, gamma: Floats) -> Baseline:
        total, step, *_ = self._reported(model, gamma)[1].hazards
        return Baseline(self.slots.stratum, self.slots.time, np.log(step) - np.log(total))

    def _baseline_fit(self, model: Model, gamma: Floats) -> tuple[BaselineFit, Floats]:
        """With the means of the lag terms' columns, shape (lag terms, size, slots)."""
        layout, at = self._reported(model, gamma)
        lagged, hazards = np.not_equal(self.clock, 0), at.hazards
        blocks = [(term, design if lagged[term] else None) for term, design in layout.blocks]
        means = (Derivatives(at, blocks).centred().step_mean / hazards.step[:, None]).T
        mean = np.zeros((self.terms, model.basis.size, self.sets.slots))
        mean[layout.entries & (lagged[:, None] | (np.arange(model.basis.size) == 0))] = means
        fit = BaselineFit(
            self.sets,
            np.log(hazards.total),
            hazards.step,
            mean[:, 0] * ~lagged[:, None],
            self.part.event_shares(at.effects, hazards) if self.efron else None,
            partial(passes.exposure, self.part, at.effects, hazards),
        )
        return fit, mean[lagged]

    def baseline_errors(self, model: Model, gamma: Floats) -> StepErrors:
        fit, lag_mean = self._baseline_fit(model, gamma)
        return fit.errors(lag_mean)

    def influence(
        self, found: Derivatives, bread: Floats, fitted: Model, model: Model, gamma: Floats
    ) -> RowInfluence:
        """`Rows.influence`."""
        at, baseline = found.at, self._baseline_fit(model, gamma)[0]
        scores = passes.cluster_scores(
            self.part, at.effects, at.hazards, found.sources, found.centred()
        )
        return RowInfluence(baseline, bread @ scores, fitted.basis, self.study.cluster)

    def martingale(self, model: Model, gamma: Floats) -> Floats:
        at, sets = self._reported(model, gamma)[1], self.sets
        expected = passes.exposure(self.part, at.effects, at.hazards, at.hazards.step[:, None])[
            :, 0
        ]
        spared = at.hazards.spared[sets.event_slot]
        expected[sets.events] -= self.part.event_shares(at.effects, at.hazards) * spared
        return self.study.event - totals_by(sets.rows, expected, self.rows)

    def schoenfeld(self, model: Model, gamma: Floats) -> tuple[Ints, Floats]:
        (layout, at), sets = self._reported(model, gamma), self.sets
        levels = [
            (j, np.ones((len(layout.times[k]), 1)) if k else None) for j, k in enumerate(self.clock)
        ]
        found = Derivatives(at, levels)
        columns, own = found.centred(), self.part.event_sources(at.effects, found.sources)
        return sets.rows[sets.events], own[columns.source] - columns.compared[sets.event_slot].T

    def contrasted(self) -> Sequence[Bools]:
        found = []
        for values, k in zip(self.study.covariates[:, self.sets.rows], self.clock, strict=True):
            if k:
                times = self.clocks[k].times
                found.append(times <= self._longest_lags(k - 1)[values != 0].max(initial=times[0]))
            else:
                found.append(self.sets.varies(values)[self._by_time])
        return found
