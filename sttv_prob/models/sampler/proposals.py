"""Pools of tunings, with a Gaussian mixture for each one's curve.

The Gaussians come from the adaptive method's expectation propagation. They only propose, so their
errors cost time and leave the posterior as it is.
"""

from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Floats
from sttv_prob.curves.threshold import soft_threshold
from sttv_prob.curves.tuning import correlation
from sttv_prob.frequentist.adaptive.binned import Binned, bin_likelihood
from sttv_prob.frequentist.adaptive.propagation import independent_bins, propagate
from sttv_prob.models.prior import NORMALS
from sttv_prob.models.sampler.importance import COMPONENT_SHARES, Pool, Quadratic
from sttv_prob.models.target import Target
from sttv_prob.progress import tick

_MEMBERS, _TABULATED = 32, 192
# The share of a pool that comes from the prior, and the draws that the prior counts for in warm-up.
_FROM_PRIOR, _PRIOR_DRAWS = 0.2, 10
_CLEAR = 6.0  # standard errors of a constant effect
_WIDER = 1.3  # a proposal's variance over that of the draws


class _Sites(NamedTuple):
    """Propagation's result for tabulated tunings, each (varying terms, tunings, ...)."""

    normals: Floats
    alpha: Floats
    precision: Floats  # (..., bins)
    shift: Floats
    theta: Floats  # the mean curve


def _quadratic(target: Target) -> tuple[Binned, Quadratic]:
    """About the curves at the posterior's centre: with the constants integrated out, and not."""
    model = target.record.model
    objective = target.likelihood.objective(model.unthresholded())
    shrunk = soft_threshold(model.gamma(target.point.free), model.alpha[:, None])
    point = objective.at(model.free(shrunk))
    binned, constant = bin_likelihood(objective, point, False), np.flatnonzero(~model.varying)
    terms = zip(np.flatnonzero(model.varying).tolist(), binned.times, strict=True)
    design = np.array([model.basis_of(term)(times).T for term, times in terms])
    score, information = objective.binned(point, binned.edges)
    linear = score + information @ np.append(binned.pilot, shrunk[constant, 0])
    places = np.arange(binned.pilot.size).reshape(binned.pilot.shape)
    own = information[places[:, :, None], places[:, None]]
    return binned, Quadratic(design, constant, linear[places], information[places], own)


def _bridged(curve: Floats, information: Floats) -> Floats:
    """The curve where it is clear of zero, and carried across the rest.

    Under a wide threshold a smooth curve stays near the wall that it came in by. Propagation would
    not find that from a start in the middle.
    """
    clear = np.flatnonzero(np.abs(curve) * np.sqrt(information.sum()) > _CLEAR)
    return np.interp(np.arange(len(curve)), clear, curve[clear]) if len(clear) else curve


def _log_diagonal(matrices: Floats) -> Floats:
    return np.log(np.einsum("...aa->...a", matrices)).sum(axis=-1)


class Proposals:
    """For a target whose varying terms have proper priors."""

    def __init__(self, target: Target, rng: np.random.Generator) -> None:
        model, self._prior = target.record.model, target.prior.curves
        self._basis, self._terms = model.basis, np.flatnonzero(model.varying)
        self._mean = self._prior_mean = self._prior.mean[self._terms, None]
        self._root = np.tile(np.eye(NORMALS), (len(self._terms), 1, 1))
        # From rough to smooth, so that the same noise gives like curves under unlike tunings.
        self._axes = np.linalg.eigh(correlation(model.basis.spans, model.basis.degree, 1.0))[1]
        binned, self.quadratic = _quadratic(target)
        design, tunings = self.quadratic.design, _TABULATED if target.sampled else 1
        on_axes = design.mT @ self._axes
        self._outer = (on_axes[..., None] * on_axes[..., None, :]).reshape(*on_axes.shape[:2], -1)

        normals = self._prior_mean + 1.2 * rng.standard_normal((tunings, NORMALS))
        self._loose, self._close = (self._tabulate(binned, normals, b) for b in (False, True))
        # With fixed tuning the members differ only in their noise, so a few do, and for good.
        self._fixed = None
        if not target.sampled:
            self._fixed = self._pool(np.repeat(normals, _MEMBERS // 4, axis=1), 0.0)

    def _gaussian(self, whitener: Floats, precision: Floats) -> tuple[Floats, Floats, Floats]:
        """The root, whitener and log height of a prior times sites of this precision."""
        rotated = whitener @ self._axes
        from_sites = (precision @ self._outer).reshape(rotated.shape)
        factor = np.linalg.cholesky(rotated.mT @ rotated + from_sites).mT
        return self._axes @ np.linalg.inv(factor), factor @ self._axes.T, _log_diagonal(factor)

    def _centre(self, root: Floats, shift: Floats) -> Floats:
        return (root @ (root.mT @ (shift @ self.quadratic.design.mT)[..., None]))[..., 0]

    def _tabulate(self, binned: Binned, normals: Floats, bridged: bool) -> _Sites:
        (roots, alpha), found = self._prior.given(self._basis, self._terms, normals), []
        design = self.quadratic.design
        for term, (marginal, pilot) in enumerate(zip(binned.marginals, binned.pilot, strict=True)):
            bins = independent_bins(marginal, design[term].T, pilot)
            start = _bridged(pilot, bins.weight) if bridged else pilot
            # With no alpha of zero to compare them with, propagation gives up on no tuning.
            found.append(propagate(bins, roots[term], np.maximum(alpha[term], 1e-3), start)[:2])
            tick()
        precision, shift = np.nan_to_num(np.swapaxes(found, 0, 1))
        root = self._gaussian(np.linalg.inv(roots), precision)[0]
        return _Sites(normals, alpha, precision, shift, self._centre(root, shift) @ design)

    def _pool(self, normals: Floats, log_weight: Floats | float) -> Pool:
        table, terms = self._close.normals, np.arange(len(normals))[:, None]
        root, alpha = self._prior.given(self._basis, self._terms, normals)
        nearest = np.argmin(np.sum(table**2, axis=-1)[:, None] - 2 * normals @ table.mT, axis=-1)
        whitener = np.linalg.inv(root)

        def component(sites: _Sites, outside: float, inside: float) -> tuple[Floats, ...]:
            """From the nearest tabulated tuning's sites, raised to a power by their place."""
            near = _Sites(*(part[terms, nearest] for part in sites))
            place = near.theta / (near.alpha[..., None] + 1e-9)
            # A site moves with the wall of the dead zone that it is near.
            moved = near.precision * np.clip(2 * place, -1, 1) * (alpha - near.alpha)[..., None]
            power = np.where(np.abs(place) > 1, outside, inside)
            gaussian = self._gaussian(whitener, power * near.precision)
            return self._centre(gaussian[0], power * (near.shift + moved)), *gaussian

        prior = 0 * root[..., 0], root, whitener, -_log_diagonal(root)
        loose, close = component(self._loose, 0.5, 0.1), component(self._close, 1.0, 1.0)
        mean, roots, whiteners, log_height = (
            np.stack(parts, axis=2) for parts in zip(prior, loose, close, strict=True)
        )
        log_height += np.log(COMPONENT_SHARES)
        return Pool(normals, alpha, log_weight + 0 * alpha, mean, roots, whiteners, log_height)

    def learn(self, normals: Floats) -> None:
        """Propose tunings like these draws (draws, terms, 3)."""
        own = normals[:, self._terms].swapaxes(0, 1)
        self._mean = own.mean(axis=1, keepdims=True)
        squares = (own - self._mean).mT @ (own - self._mean) + _PRIOR_DRAWS * np.eye(NORMALS)
        self._root = np.linalg.cholesky(_WIDER * squares / (len(normals) + _PRIOR_DRAWS))

    def pool(self, current: Floats, rng: np.random.Generator) -> Pool:
        """A fresh pool whose first member is the ``current`` tuning (varying terms, 3)."""
        if self._fixed is not None:
            return self._fixed
        noise = rng.standard_normal((len(current), _MEMBERS, NORMALS))
        from_prior = rng.random((len(current), _MEMBERS, 1)) < _FROM_PRIOR
        normals = np.where(from_prior, self._prior_mean + noise, self._mean + noise @ self._root.mT)
        normals[:, 0] = current
        white = (normals - self._mean) @ np.linalg.inv(self._root).mT
        log_ratio = np.sum((normals - self._prior_mean) ** 2 - white**2, axis=-1) / 2
        log_ratio -= _log_diagonal(self._root)[:, None]
        log_share = np.logaddexp(np.log(_FROM_PRIOR), np.log1p(-_FROM_PRIOR) + log_ratio)
        return self._pool(normals, -log_share)
