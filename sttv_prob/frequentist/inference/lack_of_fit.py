"""Where a fitted spline cannot follow the data: windows in which its residuals do not cancel."""

from collections.abc import Iterator

import numpy as np
from scipy.special import ndtri

from sttv_prob.arrays import Floats, runs
from sttv_prob.frequentist.inference.skewness import tamed
from sttv_prob.frequentist.inference.support import CANNOT_FOLLOW, FineBins, Gap
from sttv_prob.risk.protocol import Objective

_WIDTHS = (2, 4, 8, 16)  # in fine bins; windows overlap by half
_FALSE_ALARMS = 0.02  # a bound on their chance, over all terms and windows
_LEAST_EVENTS = 10
# In log hazard ratio. A large study can show a smaller bias, which nobody would act on.
_LEAST_BIAS = 0.1


def misfit_gaps(objective: Objective, fine: FineBins, inflation: Floats) -> Iterator[Gap]:
    """The spans that hold such a window. ``inflation`` is each term's design effect."""
    model, likelihood, bins = objective.model, objective.likelihood, np.arange(len(fine.score))
    terms = np.flatnonzero(model.varying)
    starts, stops = np.hstack(
        [np.add.outer([0, width], bins[: 1 - width : width // 2]) for width in _WIDTHS]
    )
    windows = (starts[:, None] <= bins) & (bins < stops[:, None])
    information, events = np.tensordot(windows, fine.information, 1), windows @ fine.events
    ridge = 1e-9 * likelihood.events * np.eye(len(terms))
    covariance = np.linalg.inv(information + ridge)
    bias = np.einsum("wjk,wk->wj", covariance, windows @ fine.score)
    z = bias / np.sqrt(np.einsum("wjj->wj", covariance) * inflation[terms])
    own = np.einsum("wjj->wj", information + ridge) / inflation[terms]
    z = tamed(z, own, likelihood.skewness()[terms])
    wrong = (np.abs(z) > -ndtri(_FALSE_ALARMS / 2 / z.size)) & (
        events >= _LEAST_EVENTS * likelihood.dispersion
    )
    if not wrong.any():
        return
    wrong &= np.abs(bias) * likelihood.typical_contrasts()[terms] > _LEAST_BIAS
    for term, edges, found in zip(terms.tolist(), fine.edges, wrong.T, strict=True):
        breaks = model.basis_of(term).breaks
        touched = (edges[starts[found], None] < breaks[1:]) & (
            edges[stops[found], None] > breaks[:-1]
        )
        for start, stop in runs(touched.any(axis=0)):
            yield Gap(term, breaks[start], breaks[stop], CANNOT_FOLLOW)
