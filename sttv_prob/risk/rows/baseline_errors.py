"""The baseline's errors, from the engine of rows in memory."""

from functools import partial

import numpy as np

from sttv_prob.arrays import Floats, Ints, totals_by
from sttv_prob.curves.basis import Basis
from sttv_prob.parts import Whole
from sttv_prob.risk import influence
from sttv_prob.risk.baseline import StepErrors
from sttv_prob.risk.rows.engine import Engine
from sttv_prob.risk.slots import Slots


class BaselineFit:
    """The baseline at effects ``beta`` (terms, slots)."""

    def __init__(self, engine: Engine, beta: Floats) -> None:
        sets, (log_total, _, hazards) = engine.sets, engine.hazards(beta)
        slot, self._sets = sets.event_slot, sets
        count = np.bincount(slot) if engine.efron else np.ones(sets.slots, dtype=np.intp)
        slots = Slots(sets.stratum, sets.time, sets.event_weight, count)
        self._risk = np.exp(sets.event_predictor(beta) - log_total[slot])
        steps = slots.steps(totals_by(slot, self._risk * sets.weight[sets.events]))
        self._fit = influence.BaselineFit(slots, log_total, steps, hazards.step_mean / hazards.step)
        self._exposure = partial(engine.exposure, beta, log_total)

    def errors(self) -> StepErrors:
        """What outlasts the rows."""
        return self._fit.errors()

    def influence(self, on_curves: Floats, basis: Basis, cluster: Ints) -> influence.Influence:
        """With each cluster's influence ``on_curves`` of this ``basis``."""
        sets = self._sets
        rows = influence.AtRisk(
            sets.last, sets.weight, cluster[sets.rows], sets.events, self._risk, self._exposure
        )
        part = influence.PartInfluence(self._fit, rows, on_curves)
        return influence.Influence(self._fit, Whole(part), basis, len(on_curves))
