"""A Gaussian approximation of the likelihood on a few dozen bins of time, for quick searches."""

from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Floats, sum_by, time_slack
from sttv_prob.frequentist.solver.objective import Objective, Point

_BINS_PER_SPAN = 4


class TermBins(NamedTuple):
    """A term's log likelihood as the sum over bins of linear × beta - weight × beta² / 2."""

    design: Floats  # (bins, size)
    weight: Floats  # (bins,)
    linear: Floats  # (bins,)
    pilot: Floats  # (bins,): the smooth unthresholded estimate


def bin_likelihood(objective: Objective, point: Point) -> list[TermBins]:
    """Each term's likelihood to second order about a smooth fit, with the others integrated out."""
    model, likelihood, expansion = objective.model, objective.likelihood, point.expansion
    edges, times = model.basis.grid(_BINS_PER_SPAN), likelihood.times
    # The nudge keeps rounding error from deciding the bin of an event on an edge.
    place = np.searchsorted(
        edges[1:-1], times + 10 * time_slack(times, np.ptp(edges)), side="right"
    )
    bins, count = len(edges) - 1, likelihood.event_weight
    events, moment = sum_by(place, np.array([count, count * times]), bins)
    design = model.basis(np.divide(moment, events, out=edges[1:].copy(), where=events > 0))
    dispersion = likelihood.study.dispersion
    information = objective.binned_information(point, place, bins) / dispersion
    score = sum_by(place, expansion.score, bins).T / dispersion
    # Within a bin, a varying term may stray from its smooth curve by about 1 per SD.
    stiffness = np.where(model.varying, 1.0, 1e9)
    covariance = np.linalg.inv(information + np.diag(stiffness))
    variance = np.einsum("bjj->jb", covariance)
    weight = np.maximum(1 / variance - stiffness[:, None], 0.0)
    pilot = model.gamma(point.free) @ design.T
    linear = np.einsum("bjk,bk->jb", covariance, score) / variance + weight * pilot
    return [TermBins(design, *term) for term in zip(weight, linear, pilot, strict=True)]
