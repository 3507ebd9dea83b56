"""The adaptive method: the paper's thresholded spline, with a penalty and alpha chosen by term."""

from dataclasses import replace

import numpy as np

from sttv_prob.arrays import Floats
from sttv_prob.curves.basis import Basis
from sttv_prob.curves.spline import Spline
from sttv_prob.errors import InputError
from sttv_prob.frequentist.adaptive.binned import bin_likelihood
from sttv_prob.frequentist.adaptive.thresholds import Choice, choose
from sttv_prob.frequentist.estimator import Curves, Estimate, Estimator, Problem
from sttv_prob.frequentist.inference.intervals import Interval, guarded_interval
from sttv_prob.frequentist.inference.smoothing import (
    SPANS,
    Smooth,
    as_spline,
    fit_smooth,
    penalised,
    undersmooth,
)
from sttv_prob.frequentist.solver.cox import CoxFit
from sttv_prob.frequentist.solver.newton import Optimum, maximise, sharpen
from sttv_prob.frequentist.solver.objective import Objective
from sttv_prob.frequentist.solver.sandwich import sandwich
from sttv_prob.frequentist.solver.starts import try_starts
from sttv_prob.risk.likelihood import Likelihood
from sttv_prob.settings import Recipe, Settings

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


class Adaptive(Estimator):
    """The thresholded spline under a roughness penalty, tuned from the data."""

    title = "Adaptive soft-thresholded time-varying Cox model (adaptive)"
    spans = (SPANS,)
    knots = "balanced"
    smoothed = True
    remedy = "Set a smaller `tau`, or put the term in `constant`."

    def accept(self, recipe: Recipe, settings: Settings) -> Recipe:
        if settings.variance == "observed":
            raise InputError('variance="observed" belongs to the methods "sttv" and "regtv".')
        if recipe.rho is not None:
            raise InputError('method="adaptive" chooses its own penalty: leave `rho` out.')
        return recipe

    def estimate(self, problem: Problem) -> Estimate:
        likelihood, cox, bases, recipe, _, robust, starts, effort = problem
        (basis,) = bases.values()
        objective, optimum, unthresholded = fit_adaptive(likelihood, recipe, basis, cox, robust)
        optimum, compared = try_starts(objective, optimum, starts, effort)
        covariance = sandwich(objective, optimum.point, robust=robust, with_prior=True)
        return Estimate(objective, optimum, covariance, compared, unthresholded=unthresholded)

    def interval(self, curves: Curves, times: Floats, level: float) -> Interval:
        theta, alpha, unthresholded = curves
        assert unthresholded is not None  # `estimate` always gives it
        return guarded_interval(*theta.at(times), alpha, *unthresholded.at(times), level)
