"""Where a fitted spline cannot follow the data: windows in which its residuals do not cancel."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from sttv_prob.arrays import Floats, runs, symmetric_solve
from sttv_prob.frequentist.inference.companions import Plan
from sttv_prob.frequentist.inference.skewness import skew_corrected
from sttv_prob.frequentist.inference.support import CANNOT_FOLLOW, FineBins, Gap
from sttv_prob.risk.protocol import Objective, Point

_WIDTHS = (2, 4, 8, 16)  # in fine bins; windows overlap by half
_FALSE_ALARMS = 0.01  # a bound on their chance, over all terms and windows
_LEAST_EVENTS = 10
_MOST_LEVERAGE = 0.75  # past this, the bins are too coarse to measure it
# In log hazard ratio. A large study can show a smaller bias, which nobody would act on.
_LEAST_BIAS = 0.1


def _leverages(objective: Objective, point: Point, fine: FineBins, windows: Floats) -> Floats:
    """The share of each window's score that the spline itself takes up, (windows, terms)."""
    model, found = objective.model, []
    terms, gamma = np.flatnonzero(model.varying).tolist(), model.gamma(point.free)
    weights = np.einsum("bjj->jb", fine.information).clip(objective.likelihood.information_floor)
    for term, edges, weight in zip(terms, fine.edges, weights, strict=True):
        design = model.basis_of(term)((edges[:-1] + edges[1:]) / 2)
        design *= np.abs(design @ gamma[term])[:, None] >= model.alpha[term]
        shared = (design.T * weight) @ windows.T
        taken = np.sum(shared * symmetric_solve((design.T * weight) @ design, shared), axis=0)
        found.append(taken / (windows @ weight))
    return np.clip(found, 0.0, _MOST_LEVERAGE).T


def misfit_gaps(objective: Objective, point: Point, plan: Plan, inflation: Floats) -> Iterator[Gap]:
    """The spans that hold such a window. ``inflation`` is each term's design effect."""
    model, likelihood = objective.model, objective.likelihood
    fine, terms = FineBins.at(objective, point, plan), np.flatnonzero(model.varying)
    bins = np.arange(len(fine.score))
    starts, stops = np.hstack(
        [np.add.outer([0, width], bins[: 1 - width : width // 2]) for width in _WIDTHS]
    )
    windows = 1.0 * ((starts[:, None] <= bins) & (bins < stops[:, None]))
    information = np.tensordot(windows, fine.information, 1)
    information += 1e-9 * likelihood.events * np.eye(len(terms))
    covariance = np.linalg.inv(information)
    bias = np.einsum("wjk,wk->wj", covariance, windows @ fine.score)
    z = bias / np.sqrt(np.einsum("wjj->wj", covariance) * inflation[terms])
    own = np.einsum("wjj->wj", information) / inflation[terms]
    z = skew_corrected(z, own, likelihood.skewness()[terms])
    z /= np.sqrt(1 - _leverages(objective, point, fine, windows))

    # A logarithmic scale already shows a sharp change in the first span, so there each window is
    # judged on its own.
    logarithmic = [plan.scales[likelihood.clock[term]].chosen.logarithmic for term in terms]
    first_knots = np.array([model.basis_of(term).breaks[1] for term in terms.tolist()])
    tests = np.where(
        (np.transpose(fine.edges[:, stops]) <= first_knots) & logarithmic, len(terms), z.size
    )
    wrong = np.abs(z) > -ndtri(_FALSE_ALARMS / 2 / tests)
    wrong &= windows @ fine.events >= _LEAST_EVENTS * likelihood.dispersion
    if wrong.any():
        wrong &= np.abs(bias) * likelihood.typical_contrasts()[terms] > _LEAST_BIAS
    for term, edges, found in zip(terms.tolist(), fine.edges, wrong.T, strict=True):
        breaks, low, high = model.basis_of(term).breaks, edges[starts[found]], edges[stops[found]]
        touched = (low[:, None] < breaks[1:]) & (high[:, None] > breaks[:-1])
        for start, stop in runs(touched.any(axis=0)):
            yield Gap(term, breaks[start], breaks[stop], CANNOT_FOLLOW)
