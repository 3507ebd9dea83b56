"""Posterior survival curves, with the uncertainty of the baseline hazard."""

from dataclasses import replace

import numpy as np

from sttv_prob.arrays import Floats, Ints
from sttv_prob.curves.model import Model
from sttv_prob.frequentist.inference.baseline import Baseline
from sttv_prob.risk.likelihood import Likelihood

_MOST_CELLS = 20_000_000


def survival_quantiles(
    likelihood: Likelihood,
    model: Model,
    gamma: Floats,
    profiles: tuple[Floats, Ints],
    times: Floats,
    level: float,
    seed: int,
) -> Floats:
    """The median and the band (3, rows, times) for covariates and strata ``profiles``.

    The partial likelihood is the marginal likelihood under a vague gamma process on the baseline.
    Given a draw of gamma, each step of the baseline is then Breslow's times a gamma variate with
    mean 1 and the step's events as its shape.
    """
    covariates, stratum = profiles
    sets, rows = likelihood.sets, np.arange(len(stratum))
    quantiles = np.empty((3, len(rows), len(times)))
    for part in np.array_split(
        rows, min(1 + len(rows) * len(times) * len(gamma) // _MOST_CELLS, len(rows))
    ):
        rng, hazards = np.random.default_rng(seed), []
        for draw in gamma:
            likelihood.forget_blocks()
            beta = model.effects(draw, sets.time)
            baseline = Baseline.estimate(likelihood, beta)
            noise = np.maximum(rng.gamma(sets.event_weight) / sets.event_weight, 1e-300)
            baseline = replace(baseline, log_step=baseline.log_step + np.log(noise))
            hazards.append(baseline.cumulative(beta, covariates[:, part], stratum[part], times))
        shares = [0.5, (1 - level) / 2, (1 + level) / 2]
        quantiles[:, part] = np.quantile(np.exp(-np.array(hazards)), shares, axis=0)
    return quantiles
