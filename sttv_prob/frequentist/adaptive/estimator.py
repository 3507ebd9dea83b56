"""The adaptive method: the paper's thresholded spline, averaged over its penalty and threshold."""

from functools import partial

import numpy as np

from sttv_prob.arrays import Floats
from sttv_prob.curves.model import Model
from sttv_prob.curves.tuning import correlation, tuning_from
from sttv_prob.errors import InputError
from sttv_prob.frequentist.adaptive.average import average
from sttv_prob.frequentist.adaptive.binned import Binned, bin_likelihood
from sttv_prob.frequentist.adaptive.summary import closest_spline
from sttv_prob.frequentist.estimator import Curves, Estimate, Estimator, Problem
from sttv_prob.frequentist.inference.averages import Average
from sttv_prob.frequentist.inference.companions import SPANS, Companion
from sttv_prob.frequentist.inference.intervals import Interval, guarded_interval
from sttv_prob.frequentist.inference.smoothing import as_spline, fit_smooth
from sttv_prob.frequentist.solver.newton import Optimum
from sttv_prob.frequentist.solver.sandwich import sandwich
from sttv_prob.frequentist.solver.starts import compare_optima
from sttv_prob.risk.protocol import Objective
from sttv_prob.settings import Recipe, Settings


def _as_one_spline(
    found: Average, binned: Binned, smooth: Objective, pilot: Optimum, recipe: Recipe
) -> tuple[Objective, Optimum]:
    """The spline closest to the average, under the penalty of its typical tuning."""
    basis, varying = smooth.model.basis, recipe.varying
    gamma, alpha = np.zeros((len(varying), basis.size)), np.zeros(len(varying))
    precision = np.zeros_like(smooth.model.precision)
    for term in np.flatnonzero(varying).tolist():
        gamma[term], alpha[term] = closest_spline(
            basis.of(term),
            found.grid[term],
            found.summary[term],
            found.alpha[term],
            found.given_alpha[term],
        )
        length, size, _ = tuning_from(found.normals[term])
        shape = np.linalg.inv(correlation(basis.spans, basis.degree, length))
        precision[term] = (shape + shape.T) / (2 * size**2) * smooth.likelihood.dispersion
    model = Model(basis, varying, alpha, recipe.eta * recipe.unit, precision)
    terms = zip(np.flatnonzero(varying), binned.times, strict=True)
    curves = np.array([model.effects(gamma, times)[term] for term, times in terms])
    gamma[~varying] = (binned.intercept + binned.slope @ curves.ravel())[:, None]
    objective = smooth.with_model(model)
    return objective, pilot._replace(point=objective.at(model.free(gamma)))


class Adaptive(Estimator):
    """The thresholded spline under a roughness penalty, averaged over the tuning."""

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
        _, cox, bases, recipe, _, robust, starts, effort, plan = problem
        (basis,) = bases.values()
        smooth, pilot = fit_smooth(cox, basis, plan.blocks)
        companion = Companion(plan, smooth, pilot) if recipe.varying.any() else None
        if (
            companion is not None and basis is not plan.basis
        ):  # the user's knots are the fit's alone
            companion = Companion.fit(plan, cox)
        loose, optimum = (smooth, pilot) if companion is None else companion[1:]
        unthresholded = as_spline(loose, optimum.point, robust)
        further = starts((len(recipe.varying), basis.size))
        # The pilot has one maximum, so a further start can only mean further random numbers.
        runs = 1 + (further if isinstance(further, int) else len(further))
        objectives, optima, found = [smooth] * runs, [pilot._replace() for _ in range(runs)], None
        if recipe.varying.any():
            binned = bin_likelihood(smooth, pilot.point, robust)
            run = partial(average, binned, basis, recipe.alpha)
            seeds = np.random.default_rng(effort.seed).integers(2**32, size=runs - 1).tolist()
            averages = [run(seed) for seed in (effort.seed, *seeds)]
            splines = [_as_one_spline(one, binned, smooth, pilot, recipe) for one in averages]
            objectives, optima = [one[0] for one in splines], [one[1] for one in splines]
            found = averages[0]
        names = ["default", *(f"repeat {number}" for number in range(1, runs))]
        return Estimate(
            objectives[0],
            optima[0],
            sandwich(objectives[0], optima[0].point, robust=robust, with_prior=True),
            compare_optima(names, optima, optima[0], objectives) if runs > 1 else None,
            unthresholded=unthresholded,
            companion=companion,
            averaged=found,
        )

    def interval(self, curves: Curves, times: Floats, level: float) -> Interval:
        theta, alpha, unthresholded = curves
        assert unthresholded is not None  # `estimate` always gives it
        return guarded_interval(*theta.at(times), alpha, *unthresholded.at(times), level)
