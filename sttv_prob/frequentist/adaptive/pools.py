"""Draws of one term's tuning and curve, with the other terms' curves all but free."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, ndtri, softmax

from sttv_prob.arrays import Floats, Ints
from sttv_prob.curves.basis import Basis
from sttv_prob.curves.threshold import soft_threshold
from sttv_prob.curves.tuning import correlation, tuning_from
from sttv_prob.frequentist.adaptive.binned import Quadratic
from sttv_prob.frequentist.adaptive.propagation import independent_bins, posterior_roots, propagate

DRAWS, _BATCH = 2000, 250
_TUNINGS, _PROBES = 256, 8
_WIDENING = 1.25  # of the tunings beyond their prior, for effects in its tails
_PLASTIC = 1.324717957244746  # its inverse powers fill a square evenly
# Metropolis moves: how much of the noise is kept, and whether another tuning is proposed.
_MOVES = ((0.0, True), (0.7, False), (0.7, True), (0.9, False)) * 2


class Pool(NamedTuple):
    """Equally likely draws."""

    normals: Floats  # (draws, 3): see `tuning_from`
    alpha: Floats  # (draws, 1)
    gamma: Floats  # (draws, size)

    def curves(self, design: Floats) -> Floats:
        """beta (draws, times)."""
        return soft_threshold(self.gamma @ design.T, self.alpha)


@lru_cache(maxsize=8)
def _quadrature(spans: int, degree: int) -> tuple[Floats, Floats, Floats]:
    """Evenly spread tunings: their normals, log prior weights and roots of gamma's covariance."""
    steps = np.array([1 / _PLASTIC, 1 / _PLASTIC**2, 1 / _TUNINGS])
    normals = _WIDENING * ndtri((np.arange(_TUNINGS)[:, None] + 0.5) * steps % 1)
    length, size, _ = tuning_from(normals)
    roots = size[:, None, None] * np.linalg.cholesky(correlation(spans, degree, length))
    return normals, -(1 - _WIDENING**-2) * np.sum(normals**2, axis=1) / 2, roots


def draw_pool(
    likelihood: Quadratic,
    basis: Basis,
    times: Floats,
    pilot: Floats,
    given_alpha: float,
    rng: np.random.Generator,
) -> Pool:
    """Draws from expectation propagation's mixture, corrected by Crank–Nicolson moves."""
    design = basis(times)
    normals, log_prior, prior_roots = _quadrature(basis.spans, basis.degree)
    alpha = tuning_from(normals, given_alpha).alpha
    bins = independent_bins(likelihood, design, pilot)
    precision, shift, log_evidence = propagate(bins, prior_roots, alpha, pilot)
    roots, log_volume = posterior_roots(design, prior_roots, precision)
    centre = ((shift @ design)[:, None] @ roots)[:, 0]
    half, offset = precision / 2, log_volume + np.sum(centre**2, axis=1) / 2

    def place(tuning: Ints, noise: Floats) -> tuple[Floats, Floats]:
        """gamma, and the log of its prior × likelihood over its Gaussian."""
        gamma, log_weight = centre[tuning] + noise, offset[tuning]
        for start in range(0, len(tuning), _BATCH):
            part = slice(start, start + _BATCH)
            own = tuning[part]
            gamma[part] = np.einsum("mab,mb->ma", roots[own], gamma[part])
            theta = gamma[part] @ design.T
            log_weight[part] += likelihood(soft_threshold(theta, alpha[own, None]))
            log_weight[part] -= np.einsum("mb,mb->m", shift[own] - half[own] * theta, theta)
        return gamma, log_weight

    # Noise takes the effect's sign, so that reversing a covariate mirrors every draw.
    sign = np.copysign(1.0, likelihood.linear.sum())
    # Propagation can go astray and overstate an evidence by any amount. A few draws cannot.
    probed = np.repeat(np.arange(_TUNINGS), _PROBES)
    probes = place(probed, sign * rng.standard_normal((len(probed), basis.size)))[1]
    sampled = logsumexp(probes.reshape(_TUNINGS, _PROBES), axis=1, b=1 / _PROBES)
    log_evidence = np.clip(log_evidence, sampled - 1, sampled + 2)
    offset -= log_evidence
    chances = np.cumsum(softmax(log_prior + log_evidence))

    def propose() -> Ints:
        spread = (rng.permutation(DRAWS) + rng.random()) / DRAWS
        return np.minimum(np.searchsorted(chances, spread), _TUNINGS - 1)

    tuning, noise = propose(), sign * rng.standard_normal((DRAWS, basis.size))
    gamma, log_weight = place(tuning, noise)
    for kept, jump in _MOVES:
        other = propose() if jump else tuning
        moved = kept * noise
        if kept < 1:
            moved += sign * np.sqrt(1 - kept**2) * rng.standard_normal(noise.shape)
        proposal = (other, moved, *place(other, moved))
        accept = proposal[-1] - log_weight > -rng.standard_exponential(DRAWS)
        for state, new in zip((tuning, noise, gamma, log_weight), proposal, strict=True):
            state[accept] = new[accept]
    return Pool(normals[tuning], alpha[tuning, None], gamma)
