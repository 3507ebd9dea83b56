"""Expectation propagation: a Gaussian for one term's gamma under each of many tunings at once.

The Gaussians only propose draws, which `pools` then corrects. So their errors cost time, not truth.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from sttv_prob.arrays import Floats
from sttv_prob.frequentist.adaptive.binned import Quadratic

_SWEEPS, _DAMPING = 8, 0.6
# After some sweeps, a tuning this far below an exact log evidence is left as it is.
_NEGLIGIBLE = 5.0
_MOST_PRECISION = 4.0  # a site's precision over its bin's
_LOG_ROOT_TWO_PI = np.log(2 * np.pi) / 2


class Bins(NamedTuple):
    """A log likelihood that is the sum over bins of linear × beta - weight × beta² / 2."""

    design: Floats  # (bins, size)
    weight: Floats
    linear: Floats


class Gaussians(NamedTuple):
    """For each tuning: its prior times exp(shift' theta - precision' theta² / 2), normalised."""

    precision: Floats  # (tunings, bins)
    shift: Floats
    log_evidence: Floats  # (tunings,): relative to no effect


def independent_bins(likelihood: Quadratic, design: Floats, pilot: Floats) -> Bins:
    """A likelihood without links between bins, which is no surer of the level or of any bin."""
    information, linear = likelihood
    weight, by_level = np.maximum(information.diagonal(), 0.0), information.sum(axis=1)
    share = np.clip(by_level.sum() / max(weight.sum(), 1e-12), 1e-3, 1.0)
    score = linear - information @ pilot
    offset = score.sum() / max(by_level.sum(), 1e-3 * weight.sum(), 1e-12)
    return Bins(
        design, share * weight, share * (score + weight * (pilot + offset) - by_level * offset)
    )


def _tail(
    mean: Floats, variance: Floats, alpha: Floats, weight: Floats, linear: Floats
) -> tuple[Floats, Floats, Floats]:
    """The log mass, mean and variance of cavity × likelihood above the dead zone."""
    excess, shrink = mean - alpha, 1 / (1 + variance * weight)
    centre, sd = (excess + variance * linear) * shrink, np.sqrt(variance * shrink)
    z = centre / sd
    log_tail = log_ndtr(z)
    exponent = shrink * (linear * (2 * excess + variance * linear) - weight * excess**2)
    hazard = np.exp(-z * z / 2 - _LOG_ROOT_TWO_PI - log_tail)
    spread = sd**2 * np.maximum(1 - hazard * (hazard + z), 0.0)
    return log_tail + (exponent + np.log(shrink)) / 2, alpha + centre + sd * hazard, spread


def tilted_moments(
    mean: Floats, variance: Floats, alpha: Floats, weight: Floats, linear: Floats
) -> tuple[Floats, Floats, Floats]:
    """The log mass, mean and variance of N(theta; mean, variance) × a bin's likelihood."""
    log_above, above, above_variance = _tail(mean, variance, alpha, weight, linear)
    log_below, below, below_variance = _tail(-mean, variance, alpha, weight, -linear)
    # Mirrored so that the dead zone's mass is a difference of small numbers.
    sd, side = np.sqrt(variance), np.where(mean < 0, -1.0, 1.0)
    low, high = (-alpha - side * mean) / sd, (alpha - side * mean) / sd
    mass = np.maximum(ndtr(high) - ndtr(low), 1e-300)
    at_low, at_high = (np.exp(-z * z / 2 - _LOG_ROOT_TWO_PI) / mass for z in (low, high))
    pull = np.clip(at_low - at_high, low, high)
    inside = mean + side * sd * pull
    inside_variance = variance * np.clip(1 + low * at_low - high * at_high - pull**2, 0.0, 1.0)

    logs = np.array([log_above, log_below, np.log(mass)])
    top = logs.max(axis=0)
    share = np.exp(logs - top)
    total = share.sum(axis=0)
    means = np.array([above, -below, inside])
    centre = np.sum(share * means, axis=0) / total
    spreads = np.array([above_variance, below_variance, inside_variance]) + (means - centre) ** 2
    return top + np.log(total), centre, np.sum(share * spreads, axis=0) / total


def posterior_roots(design: Floats, roots: Floats, precision: Floats) -> tuple[Floats, Floats]:
    """Roots of each Gaussian's covariance, and the log of its volume over its prior's."""
    size = design.shape[1]
    outer = (design[:, :, None] * design[:, None]).reshape(len(design), -1)
    whitened = roots.mT @ (precision @ outer).reshape(-1, size, size) @ roots
    factor = np.linalg.cholesky(whitened + np.eye(size))
    return roots @ np.linalg.inv(factor).mT, -np.log(np.einsum("caa->ca", factor)).sum(axis=1)


def _sweep(bins: Bins, roots: Floats, alpha: Floats, precision: Floats, shift: Floats) -> Gaussians:
    """All sites updated at once, and the evidence before that."""
    design, weight, linear = bins
    posterior, log_volume = posterior_roots(design, roots, precision)
    paths = design @ posterior
    mean = (paths @ (shift[:, None] @ paths).mT)[..., 0]
    variance = np.einsum("cba,cba->cb", paths, paths)
    kept = np.maximum(1 - variance * precision, 1e-9)
    cavity_mean, cavity_variance = (mean - variance * shift) / kept, variance / kept
    log_mass, centre, spread = tilted_moments(cavity_mean, cavity_variance, alpha, weight, linear)
    log_site = (np.log(kept) + mean**2 / variance - cavity_mean**2 / cavity_variance) / 2
    evidence = log_volume + np.sum(shift * mean / 2 + log_mass - log_site, axis=1)
    # A negative precision could leave no Gaussian, and a huge one no digits. The mean is kept.
    wanted = 1 / np.maximum(spread, 1e-9 * variance) - 1 / cavity_variance
    wanted = np.clip(wanted, 0.0, _MOST_PRECISION * weight)
    wanted_shift = centre * wanted + (centre - cavity_mean) / cavity_variance
    return Gaussians(
        precision + _DAMPING * (wanted - precision),
        shift + _DAMPING * (wanted_shift - shift),
        evidence,
    )


def propagate(bins: Bins, roots: Floats, alpha: Floats, pilot: Floats) -> Gaussians:
    """The Gaussians for priors with covariance roots (tunings, size, size) and thresholds."""
    _, weight, linear = bins
    # Start outside the dead zone wherever the pilot curve is clear of zero.
    side = np.tanh(pilot * np.sqrt(weight.sum()) / 4)
    shift = linear + weight * side * alpha[:, None]
    found = Gaussians(np.tile(weight, (len(alpha), 1)), shift, np.zeros(len(alpha)))
    active = np.ones(len(alpha), dtype=bool)
    for sweep in range(_SWEEPS):
        sites = found.precision[active], found.shift[active]
        updated = _sweep(bins, roots[active], alpha[active, None], *sites)
        for whole, part in zip(found, updated, strict=True):
            whole[active] = part
        active &= alpha > 0  # without a threshold, the start is exact
        if sweep >= 2:
            exact = found.log_evidence[alpha == 0].max(initial=-np.inf)
            active &= found.log_evidence > exact - _NEGLIGIBLE
        if not active.any():
            break
    return found
