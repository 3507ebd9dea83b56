"""The likelihood's protocol, with some effects on the time since an onset."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sttv_prob.arrays import Bools, Floats, Ints, totals_by
from sttv_prob.curves.model import Model
from sttv_prob.data.study import Study
from sttv_prob.parts import Parts, Whole
from sttv_prob.risk.agreement import OnSlots, agree_times, risk_sets
from sttv_prob.risk.baseline import StepErrors
from sttv_prob.risk.distribution import Distribution
from sttv_prob.risk.influence import BaselineFit, Influence
from sttv_prob.risk.lags import grids, passes
from sttv_prob.risk.lags.expansion import Derivatives, Evaluation, Summed
from sttv_prob.risk.lags.objective import LagObjective, Layout
from sttv_prob.risk.lags.passes import Effects, Part
from sttv_prob.risk.protocol import Clock, EngineReport
from sttv_prob.risk.slots import Slots


def _onsets(study: Study, most: float) -> tuple[Distribution, ...]:
    """The distinct values of each onset, and then the end of follow-up."""
    known = [*(at[np.isfinite(at)] for at in study.onset), study.time.max(keepdims=True)]
    return tuple(Distribution.of(values, most=most) for values in known)


class _Lags(NamedTuple):
    """What some rows reach."""

    events: tuple[Distribution, ...]  # by onset, the lags of the events
    shortest: list[Floats]  # by part and onset, the lag at which anybody is first at risk
    longest: list[Floats]  # by part and term, the last at an event time with a value not zero


def _lags(study: Study, slots: Slots, most: float) -> _Lags:
    sets = risk_sets(study, slots)
    onset, failing = study.onset[:, sets.rows], sets.rows[sets.events]
    longest, weight = sets.time[sets.last] - onset, study.weight[failing]
    entering = np.maximum(study.entry[sets.rows], study.origin) - onset
    at_events = study.time[failing] - study.onset[:, failing]
    reach = [
        longest[k - 1][values[sets.rows] != 0].max(initial=0.0) if k else 0.0
        for values, k in zip(study.covariates, study.clock, strict=True)
    ]
    return _Lags(
        tuple(Distribution.of(lags[lags > 0], weight[lags > 0], most=most) for lags in at_events),
        [np.min(entering, axis=1, where=longest > 0, initial=np.inf)],
        [np.array(reach)],
    )


class LagLikelihood(OnSlots):
    """It is also the `Rows` that its objectives sum over."""

    def __init__(
        self, study: Study | Parts, ties: str, engine: str, *, for_fold: bool = False
    ) -> None:
        super().__init__(study, ties, engine)
        studies, most = self.studies, self.studies.most_distinct
        seen, times = agree_times(studies, self.origin)
        *onsets, ends = (one.values for one in studies.sum(_onsets, most))
        known = times, np.unique(np.concatenate(onsets)), ends[-1] - self.origin
        step, unit = grids.rounding(*known, engine, for_fold)
        if step:
            rounded = studies.map(grids.rounded, ends[-1], step, unit, keep=False)
            seen, times = agree_times(rounded, self.origin)
            onsets = [one.values for one in seen.sum(_onsets, most)[:-1]]
        self._agree(seen, times)
        self._report = EngineReport("fast" if step else "exact", step=step)
        # Sent to workers, the finest grid would cost more than it could change an estimate.
        self._fine = isinstance(studies, Whole) and not for_fold
        self.possible_lags = {k: grids.possible_lags(times, at) for k, at in enumerate(onsets, 1)}
        lags = seen.sum(_lags, self.slots, most)
        self._longest, origins = np.max(lags.longest, axis=0), np.min(lags.shortest, axis=0).clip(0)
        for k, (events, origin) in enumerate(zip(lags.events, origins, strict=True), start=1):
            end = float(self._longest[np.equal(self.clock, k)].max())
            start, end = (float(origin), end) if origin < end else (0.0, max(end, 1.0))
            self.clocks += (Clock(start, end, events.values, events.totals[0]),)
        self._for_fold = for_fold
        self._periods: list[Floats] = []
        self._parts: dict[tuple[int, ...], Parts] = {}

    def _parts_for(self, effects: Effects) -> Parts:
        if effects.varying not in self._parts:
            # Single precision halves what workers hold, and is far finer than any standard error.
            precision = np.float64 if isinstance(self.seen, Whole) else np.float32
            self._parts = {
                effects.varying: self.seen.map(
                    Part, self.slots, effects.varying, self._periods, precision
                )
            }
        return self._parts[effects.varying]

    def summed(self, function: Callable[..., Summed], effects: Effects, *arguments: Any) -> Summed:
        """`Rows.summed`."""
        return self._parts_for(effects).sum(function, effects, *arguments)

    def objective(self, model: Model, *, lean: bool = False, busy: bool = False) -> LagObjective:
        on_lags_alone = model.varying.any() and not model.varying[np.equal(self.clock, 0)].any()
        if self._report.step and model.basis.degree == 0 and on_lags_alone and not self._for_fold:
            # Steps are summed in linear time without any rounding, by cutting rows at their edges.
            exact = LagLikelihood(self.studies, self.ties, "exact")
            layout = Layout(exact, model, fine=True)
            exact._periods = [np.append(0, layout.grids[k].edges) for k in sorted(layout.grids)]
            return LagObjective(exact, layout, model, exact._report)
        fine = self._fine and not (busy or model.thresholded)
        return LagObjective(self, Layout(self, model, fine), model, self._report)

    def _reported(self, model: Model, gamma: Floats) -> tuple[Layout, Evaluation]:
        layout = Layout(self, model, self._fine)
        return layout, layout.reported(model, gamma)

    def values(self, model: Model, gamma: Floats) -> Floats:
        return self._reported(model, gamma)[1].values[self.by_time]

    def _log_steps(self, model: Model, gamma: Floats) -> Floats:
        total, step, _ = self._reported(model, gamma)[1].hazards
        return np.log(step) - np.log(total)

    def baseline_errors(self, model: Model, gamma: Floats) -> StepErrors:
        (layout, at), lagged = self._reported(model, gamma), np.not_equal(self.clock, 0)
        blocks = [(term, design if lagged[term] else None) for term, design in layout.blocks]
        mean = np.zeros((self.terms, model.basis.size, len(at.values)))
        columns = layout.entries & (lagged[:, None] | (np.arange(model.basis.size) == 0))
        mean[columns] = Derivatives(at, blocks).centred().step_mean.T / at.steps.step
        fit = BaselineFit(
            self.slots, np.log(at.hazards.total), at.steps, mean[:, 0] * ~lagged[:, None]
        )
        return fit.errors(mean[lagged])

    def influence(
        self, found: Derivatives, bread: Floats, fitted: Model, model: Model, gamma: Floats
    ) -> Influence:
        """`Rows.influence`."""
        at = self._reported(model, gamma)[1]
        baseline = BaselineFit(self.slots, np.log(at.hazards.total), at.steps, np.empty(0))
        scores = found.at.effects, found.at.hazards, found.sources, found.centred()
        arguments = at.effects, at.hazards, baseline, bread, scores
        each = self._parts_for(at.effects).map(passes.influence, *arguments, keep=False)
        return Influence(baseline, each, fitted.basis, len(bread))

    def martingale(self, model: Model, gamma: Floats) -> Floats:
        study, at = self.studies.only("`residuals`"), self._reported(model, gamma)[1]
        part, (_, step, spared) = self._parts_for(at.effects).only(""), at.hazards
        expected = passes.exposure(part, at.effects, at.hazards, step[:, None])[:, 0]
        expected[part.events] -= part.event_shares(at.effects, at.hazards) * spared[part.event_slot]
        return study.event - totals_by(part.rows, expected, self.rows)

    def schoenfeld(self, model: Model, gamma: Floats) -> tuple[Ints, Floats]:
        layout, at = self._reported(model, gamma)
        part = self._parts_for(at.effects).only("`residuals`")
        ones = {k: np.ones((len(times), 1)) for k, times in layout.times.items() if k}
        found = Derivatives(at, list(enumerate(map(ones.get, self.clock))))
        columns, own = found.centred(), part.event_sources(at.effects, found.sources)
        return part.rows[part.events], own[columns.source] - columns.compared[part.event_slot].T

    def contrasted(self) -> Sequence[Bools]:
        on_study, found = iter(super().contrasted()), []
        for longest, k in zip(self._longest, self.clock, strict=True):
            times = self.clocks[k].times
            found.append(times <= max(longest, times[0]) if k else next(on_study))
        return found
