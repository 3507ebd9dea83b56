"""R-hat and effective sample sizes, by Vehtari et al. (2021).

ArviZ has them too, but changes the warning filters as it works, which threads cannot share.
"""

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri
from scipy.stats import rankdata

from sttv_prob.arrays import Floats


def _normal_scores(draws: Floats) -> Floats:
    pooled = draws.reshape(-1, draws.shape[-1])
    return ndtri((rankdata(pooled, axis=0) - 3 / 8) / (len(pooled) + 1 / 4)).reshape(draws.shape)


def _ess(draws: Floats) -> Floats:
    count = draws.shape[0] * draws.shape[1]
    # Draws that alternate can make the estimate absurd, or negative.
    return 1 / np.maximum(1 / effective_sample_size(draws), 1 / (count * np.log10(count)))


def mixing(draws: Floats) -> Floats:
    """Rank-normalised R-hat, bulk ESS and tail ESS (3, values) of draws (chains, draws, values)."""
    halves = np.concatenate(np.split(draws[:, : draws.shape[1] // 2 * 2], 2, axis=1))
    low, median, high = np.quantile(halves, [0.05, 0.5, 0.95], axis=(0, 1))
    scores, folded = _normal_scores(halves), _normal_scores(np.abs(halves - median))
    with np.errstate(all="ignore"):
        r_hat = np.maximum(gelman_rubin(scores), gelman_rubin(folded))
        tail = np.minimum(_ess(1.0 * (halves <= low)), _ess(1.0 * (halves <= high)))
        found = np.array([r_hat, *np.nan_to_num([_ess(scores), tail])])
    # A chain that never moved has no R-hat, and must not pass for a good one.
    return np.where(np.isfinite(r_hat), found, [[np.inf], [0.0], [0.0]])
