"""The paper's two methods: with the threshold, and without."""

from dataclasses import replace

import numpy as np
from scipy.special import erf

from sttv_prob.arrays import Floats
from sttv_prob.curves.spline import Spline
from sttv_prob.errors import InputError
from sttv_prob.frequentist.estimator import Curves, Estimate, Estimator, Problem
from sttv_prob.frequentist.inference.intervals import Interval, join, sparse_interval
from sttv_prob.frequentist.paper.recipe import fit_paper, rho_for
from sttv_prob.frequentist.paper.tuning import cross_validate
from sttv_prob.frequentist.solver.sandwich import sandwich
from sttv_prob.frequentist.solver.starts import try_starts
from sttv_prob.settings import Recipe, Settings


class Sttv(Estimator):
    """Equation 5 at the K that cross-validation chooses, with the intervals of Theorem 4."""

    title = "Soft-thresholded time-varying Cox model (sttv)"
    spans = (3, 5, 9, 13, 17, 21)
    knots = "uniform"
    smoothed = False
    remedy = 'Set a smaller `tau`, use fewer `spans` or knots="quantile", or use method="adaptive".'

    def accept(self, recipe: Recipe, settings: Settings) -> Recipe:
        return recipe

    def estimate(self, problem: Problem) -> Estimate:
        likelihood, cox, bases, recipe, settings, robust, starts, effort, *_ = problem
        cv, basis = None, next(iter(bases.values()))
        if len(bases) > 1:
            cv = cross_validate(likelihood, recipe, cox, bases, effort)
            basis = bases[cv["spans"][cv["chosen"]].item()]
        objective, optimum = fit_paper(likelihood, recipe, basis, cox)
        optimum, compared = try_starts(objective, optimum, starts, effort)
        observed = settings.variance == "observed"
        covariance = sandwich(objective, optimum.point, observed=observed, robust=robust)
        rho = rho_for(recipe, likelihood)
        return Estimate(objective, optimum, covariance, compared, rho, cv)

    def interval(self, curves: Curves, times: Floats, level: float) -> Interval:
        return sparse_interval(*curves.theta.at(times), curves.alpha, level)

    def band(self, curves: Curves, whole: Spline, times: Floats, level: float) -> Interval:
        """The common band, joined with the sparse interval at the same multiple."""
        levels = erf(whole.tube_multiples(level) / 2**0.5)
        own = zip(*curves.theta.at(times), curves.alpha, levels, strict=True)
        lower, upper = np.swapaxes([sparse_interval(*term) for term in own], 0, 1)
        return join(super().band(curves, whole, times, level), (lower, upper))


class RegTv(Sttv):
    """The same with every alpha at zero."""

    title = "Time-varying Cox model without a threshold (regtv)"

    def accept(self, recipe: Recipe, settings: Settings) -> Recipe:
        if np.any(recipe.alpha > 0):
            raise InputError('method="regtv" has no threshold: leave `alpha` out, or use "sttv".')
        return replace(recipe, alpha=np.zeros_like(recipe.alpha))
