"""The compressed likelihood where a term follows the time since an onset.

Each curve is taken to be level within narrow bins of its own clock, and the likelihood is expanded
about the estimate. A bin's curvature grows exponentially with its effect, as in a Poisson model.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from sttv_prob.arrays import Floats, sum_by
from sttv_prob.curves.basis import bin_of
from sttv_prob.curves.threshold import soft_threshold
from sttv_prob.risk.protocol import Objective, Point

_NUDGE = 0.01


class BinnedLikelihood(NamedTuple):
    """Called with beta (terms, bins), it approximates equation 1."""

    design: Any  # (terms, size, bins)
    value: Any
    places: Any  # of the entries of the flattened beta that count: one for a constant term
    beta: Any  # (places,): the point of expansion
    score: Any
    information: Any  # (places, places)
    skew: Any  # (places,): the slope of the log information

    def __call__(self, beta: Any, xp: Any = jnp) -> Any:
        change = beta.ravel()[self.places] - self.beta
        x = xp.minimum(self.skew * change, 200.0)
        safe = xp.where(xp.abs(x) < 1e-3, 1.0, x)
        growth = xp.where(xp.abs(x) < 1e-3, 1 + x / 3, 2 * (xp.expm1(safe) - safe) / safe**2)
        stretched = change * xp.sqrt(growth)
        return self.value + self.score @ change - stretched @ self.information @ stretched / 2


def _skew(objective: Objective, point: Point, edges: Floats, term_of: Floats) -> Floats:
    """Found by raising each whole curve a little."""
    model, smooth = objective.model, objective.with_model(objective.model.unthresholded())
    gamma = soft_threshold(model.gamma(point.free), model.alpha[:, None])

    def log_information(gamma: Floats) -> Floats:
        information = smooth.binned(smooth.at(model.free(gamma)), edges)[1].diagonal()
        return np.log(np.maximum(information, objective.likelihood.information_floor))

    before, skew = log_information(gamma), np.zeros(len(term_of))
    for term in np.unique(term_of):
        raised = gamma + _NUDGE * (np.arange(len(gamma)) == term)[:, None]
        skew += (term_of == term) * (log_information(raised) - before) / _NUDGE
    return skew


def bin_by_clock(objective: Objective, point: Point, per_span: int) -> BinnedLikelihood:
    """The likelihood about a point, with so many bins in each span."""
    model, gamma = objective.model, objective.model.gamma(point.free)
    edges = np.array([model.basis_of(term).grid(per_span) for term in range(len(gamma))])
    bins, design = edges.shape[1] - 1, []
    for term, own in enumerate(edges):
        _, _, times, weight = objective.likelihood.clock_of(term)
        events, moment = sum_by(bin_of(own, times), np.array([weight, weight * times]), bins)
        centres = np.divide(moment, events, out=(own[:-1] + own[1:]) / 2, where=events > 0)
        design.append(model.basis_of(term)(centres).T)
    entries = np.arange(len(gamma) * bins).reshape(-1, bins)
    places = np.append(entries[model.varying], entries[~model.varying, 0])
    beta = model.smooth(np.einsum("ja,jab->jb", gamma, design)).value
    return BinnedLikelihood(
        np.array(design),
        np.float64(point.value + point.free @ model.penalty @ point.free / 2),
        places,
        beta.ravel()[places],
        *objective.binned(point, edges[model.varying]),
        _skew(objective, point, edges[model.varying], places // bins),
    )
