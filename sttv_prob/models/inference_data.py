"""The one place that knows how ArviZ 0.23 and 1.x differ."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from sttv_prob.arrays import Floats
from sttv_prob.version import __version__

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces version 1 on import
    import arviz


def to_inference_data(
    gamma: Floats, statistics: dict[str, np.ndarray], terms: Sequence[str]
) -> Any:
    """ArviZ's own container for gamma (chains, draws, terms, size) and the sampler's statistics."""
    groups = {"posterior": {"gamma": gamma}, "sample_stats": statistics}
    labels = {
        "coords": {"term": list(terms), "basis": np.arange(gamma.shape[-1])},
        "dims": {"gamma": ["term", "basis"]},
    }
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*[Mm]ore chains")  # the shape is right, however short
        if arviz.__version__.startswith("0."):
            data = arviz.from_dict(**groups, **labels)
        else:
            data = arviz.from_dict(groups, **labels)
    data.posterior.attrs.update(inference_library="numpyro", sttv_prob_version=__version__)
    return data


def mixing(gamma: Floats) -> tuple[Floats, Floats, Floats]:
    """Rank-normalised R-hat, bulk ESS and tail ESS of gamma (chains, draws, terms, size)."""
    if len(gamma) == 1:  # R-hat needs two chains, so the halves of one stand in
        gamma = np.concatenate(np.split(gamma[:, : gamma.shape[1] // 2 * 2], 2, axis=1))
    data = to_inference_data(gamma, {}, [str(term) for term in range(gamma.shape[2])])
    with np.errstate(all="ignore"):
        r_hat, bulk, tail = (
            np.asarray(measure["gamma"])
            for measure in (
                arviz.rhat(data),
                arviz.ess(data, method="bulk"),
                arviz.ess(data, method="tail"),
            )
        )
    # A chain that never moved has no R-hat, and must not pass for a good one.
    stuck = ~np.isfinite(r_hat)
    bulk, tail = (np.where(stuck, 0.0, np.nan_to_num(ess)) for ess in (bulk, tail))
    return np.where(stuck, np.inf, r_hat), bulk, tail
