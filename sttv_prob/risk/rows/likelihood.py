"""The likelihood's protocol, for rows in memory whose effects all follow the study's clock."""

from collections.abc import Sequence

from sttv_prob.arrays import Bools, Floats, Ints
from sttv_prob.curves.model import Model
from sttv_prob.data.study import Study
from sttv_prob.risk.baseline import Baseline, StepErrors
from sttv_prob.risk.counts import Counted
from sttv_prob.risk.protocol import Clock
from sttv_prob.risk.rows.baseline_errors import BaselineFit
from sttv_prob.risk.rows.blocks import FINE, ROUGH
from sttv_prob.risk.rows.engine import Engine
from sttv_prob.risk.rows.objective import RowObjective
from sttv_prob.risk.rows.residuals import Residuals


class RowLikelihood(Counted):
    """It hands the effects at each event time to its `Engine`."""

    def __init__(self, study: Study, ties: str, engine: str, *, for_fold: bool = False) -> None:
        super().__init__(study, ties, engine)
        self.passes = passes = Engine(study, ties, engine, ROUGH if for_fold else FINE)
        self.sets, self.efron = passes.sets, passes.efron
        self.clocks = (Clock(study.origin, passes.times[-1], passes.times, passes.event_weight),)

    def objective(self, model: Model, *, lean: bool = False, busy: bool = False) -> RowObjective:
        return RowObjective(self, self.passes.fresh(busy), model, lean)

    def values(self, model: Model, gamma: Floats) -> Floats:
        return self.passes.values(model.effects(gamma, self.passes.times))

    def baseline(self, model: Model, gamma: Floats) -> Baseline:
        sets = self.sets
        return Baseline(
            sets.stratum, sets.time, self.passes.log_steps(model.effects(gamma, sets.time))
        )

    def baseline_errors(self, model: Model, gamma: Floats) -> StepErrors:
        return BaselineFit(self.passes, model.effects(gamma, self.sets.time)).errors()

    def martingale(self, model: Model, gamma: Floats) -> Floats:
        return Residuals(self.passes, model.effects(gamma, self.passes.times)).martingale()

    def schoenfeld(self, model: Model, gamma: Floats) -> tuple[Ints, Floats]:
        return Residuals(self.passes, model.effects(gamma, self.passes.times)).schoenfeld()

    def contrasted(self) -> Sequence[Bools]:
        return [self.sets.varies(values)[self.passes.by_time] for values in self.sets.covariates]
