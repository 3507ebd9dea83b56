"""The paper's recipe for one basis: alpha, rho and the start from the constant Cox fit."""

import numpy as np

from sttv_prob.arrays import Floats
from sttv_prob.curves.basis import Basis
from sttv_prob.curves.model import Model
from sttv_prob.frequentist.solver.cox import CoxFit
from sttv_prob.frequentist.solver.newton import TOLERANCE, Optimum, maximise_gradually
from sttv_prob.frequentist.solver.stalls import escape_stalls
from sttv_prob.risk.protocol import Likelihood, Objective
from sttv_prob.settings import Recipe


def rho_for(recipe: Recipe, likelihood: Likelihood) -> float:
    """The penalty's weight on this study."""
    return likelihood.size**-2 if recipe.rho is None else recipe.rho


def paper_model(
    recipe: Recipe, basis: Basis, likelihood: Likelihood, cox: Floats, exit_grams: Floats
) -> Model:
    """The model that the recipe gives on this study, whose constant coefficients are ``cox``."""
    alpha = np.where(np.isnan(recipe.alpha), np.abs(cox) / 2, recipe.alpha)
    rho = recipe.varying * rho_for(recipe, likelihood) / recipe.unit**2
    precision = 2 * rho[:, None, None] * exit_grams
    return Model(basis, recipe.varying, alpha * recipe.varying, recipe.eta * recipe.unit, precision)


def fit_paper(
    likelihood: Likelihood, recipe: Recipe, basis: Basis, cox: CoxFit
) -> tuple[Objective, Optimum]:
    """Maximise equation 5 from the paper's start: every gamma_j at the constant Cox coefficient."""
    model = paper_model(recipe, basis, likelihood, cox.coefficients, likelihood.exit_grams(basis))
    objective = likelihood.objective(model, lean=True)
    near = cox.point_of(objective) if recipe.varying.any() else None
    optimum = maximise_gradually(objective, cox.start(model), TOLERANCE, near)
    return objective, escape_stalls(objective, optimum, TOLERANCE)
