"""The paper's recipe for one basis: alpha, rho and the start from the constant Cox fit."""

import numpy as np

from sttv_prob.curves.basis import Basis
from sttv_prob.curves.model import Model
from sttv_prob.curves.penalty import rho_precision
from sttv_prob.data.study import Study
from sttv_prob.frequentist.solver.cox import CoxFit
from sttv_prob.frequentist.solver.newton import TOLERANCE, Optimum, maximise_gradually
from sttv_prob.frequentist.solver.stalls import escape_stalls
from sttv_prob.risk.rows.likelihood import Expansion, Likelihood
from sttv_prob.risk.rows.objective import Objective
from sttv_prob.settings import Recipe


def rho_for(recipe: Recipe, study: Study) -> float:
    """The penalty's weight on this study."""
    return study.size**-2 if recipe.rho is None else recipe.rho


def paper_model(recipe: Recipe, basis: Basis, study: Study, cox: CoxFit) -> Model:
    """The model that the recipe gives on this study."""
    alpha = np.where(np.isnan(recipe.alpha), np.abs(cox.coefficients) / 2, recipe.alpha)
    rho = recipe.varying * rho_for(recipe, study) / recipe.unit**2
    precision = rho_precision(basis, study.time[study.is_exit], study.weight[study.is_exit], rho)
    return Model(basis, recipe.varying, alpha * recipe.varying, recipe.eta * recipe.unit, precision)


def fit_paper(
    likelihood: Likelihood,
    recipe: Recipe,
    basis: Basis,
    cox: CoxFit,
    tolerance: float = TOLERANCE,
    near: Expansion | None = None,
) -> tuple[Objective, Optimum]:
    """Maximise equation 5 from the paper's start: every gamma_j at the constant Cox coefficient."""
    model = paper_model(recipe, basis, likelihood.study, cox)
    objective = Objective(likelihood, model, lean=True)
    likelihood.forget_blocks()
    optimum = maximise_gradually(
        objective, cox.start(model), tolerance, near or cox.expansion_for(objective)
    )
    return objective, escape_stalls(objective, optimum, tolerance)
