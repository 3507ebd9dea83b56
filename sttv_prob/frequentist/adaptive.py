"""The adaptive method: the paper's thresholded spline, with a penalty and alpha chosen by term."""

from dataclasses import replace

import numpy as np

from sttv_prob.basis import Basis
from sttv_prob.frequentist.bands import Spline
from sttv_prob.frequentist.binned import bin_likelihood
from sttv_prob.frequentist.cox import CoxFit
from sttv_prob.frequentist.newton import Optimum, maximise, sharpen
from sttv_prob.frequentist.objective import Objective
from sttv_prob.frequentist.paper import Recipe
from sttv_prob.frequentist.smoothing import Smooth, as_spline, fit_smooth, penalised, undersmooth
from sttv_prob.frequentist.thresholds import Choice, choose
from sttv_prob.risk.likelihood import Likelihood

_ETA_PER_ALPHA = (0.01, 0.004)


def _choices(smooth: Smooth, recipe: Recipe) -> dict[int, Choice]:
    """The choice for each varying term."""
    objective, point = smooth.objective, smooth.optimum.point
    likelihood, basis = objective.likelihood, objective.model.basis
    events = likelihood.event_weight.sum() / likelihood.study.dispersion
    bins, gamma = bin_likelihood(objective, point), objective.model.gamma(point.free)
    choices = {}
    for term, prior in zip(np.flatnonzero(recipe.varying).tolist(), smooth.priors, strict=True):
        alpha = recipe.alpha[term]
        choices[term] = (
            Choice(prior, 0.0, gamma[term])
            if alpha == 0
            else choose(bins[term], basis, prior, alpha, events)
        )
    return choices


def fit_adaptive(
    likelihood: Likelihood, recipe: Recipe, basis: Basis, cox: CoxFit, robust: bool
) -> tuple[Objective, Optimum, Spline]:
    """The thresholded fit, and the unthresholded one that its intervals rest on."""
    smooth = fit_smooth(likelihood, basis, recipe.varying, cox)
    loose, (point, converged, _) = undersmooth(smooth)
    unthresholded = as_spline(loose, point, robust)
    choices, pilot = _choices(smooth, recipe), smooth.optimum.point
    objective = penalised(smooth.objective, [choice.prior for choice in choices.values()])
    alpha, gamma = np.zeros(len(recipe.varying)), objective.model.gamma(pilot.free)
    for term, choice in choices.items():
        alpha[term], gamma[term] = choice.alpha, choice.gamma
    model = replace(objective.model, alpha=alpha, eta=recipe.eta * recipe.unit)
    stages = [
        objective.with_model(replace(model, eta=np.maximum(model.eta, share * alpha.clip(0, 1))))
        for share in _ETA_PER_ALPHA
    ]
    objective = objective.with_model(model)
    likelihood.forget_blocks()
    optimum = maximise(objective, objective.at(sharpen(stages, model.free(gamma), pilot.expansion)))
    return objective, optimum._replace(converged=optimum.converged and converged), unthresholded
