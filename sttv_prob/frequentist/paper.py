"""The paper's recipe for one basis: alpha, rho and the start from the constant Cox fit."""

from dataclasses import dataclass

import numpy as np

from sttv_prob.arrays import Bools, Floats
from sttv_prob.basis import Basis
from sttv_prob.frequentist.cox import CoxFit
from sttv_prob.frequentist.newton import TOLERANCE, Optimum, maximise_gradually
from sttv_prob.frequentist.objective import Objective
from sttv_prob.frequentist.stalls import escape_stalls
from sttv_prob.model import Model
from sttv_prob.penalty import rho_precision
from sttv_prob.risk.likelihood import Expansion, Likelihood
from sttv_prob.study import Study


@dataclass(frozen=True, eq=False)
class Recipe:
    """The user's choices, on the scale of unit-SD covariates. Arrays have one entry per term."""

    varying: Bools
    alpha: Floats  # NaN where the data are to decide
    eta: float
    rho: float | None  # None for 1 / n²
    unit: Floats  # the size, per SD, of the unit in which eta and rho are stated

    def rho_for(self, study: Study) -> float:
        """The penalty's weight on this study."""
        return study.size**-2 if self.rho is None else self.rho

    def model(self, basis: Basis, study: Study, cox: CoxFit) -> Model:
        """The model that the recipe gives on this study."""
        alpha = np.where(np.isnan(self.alpha), np.abs(cox.coefficients) / 2, self.alpha)
        rho = self.varying * self.rho_for(study) / self.unit**2
        precision = rho_precision(
            basis, study.time[study.is_exit], study.weight[study.is_exit], rho
        )
        return Model(basis, self.varying, alpha * self.varying, self.eta * self.unit, precision)


def fit_paper(
    likelihood: Likelihood,
    recipe: Recipe,
    basis: Basis,
    cox: CoxFit,
    tolerance: float = TOLERANCE,
    near: Expansion | None = None,
) -> tuple[Objective, Optimum]:
    """Maximise equation 5 from the paper's start: every gamma_j at the constant Cox coefficient."""
    model = recipe.model(basis, likelihood.study, cox)
    objective = Objective(likelihood, model)
    likelihood.forget_blocks()
    optimum = maximise_gradually(
        objective, cox.start(model), tolerance, near or cox.point.expansion
    )
    return objective, escape_stalls(objective, optimum, tolerance)
