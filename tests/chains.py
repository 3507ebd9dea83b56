"""Short runs of the sampler, and their Monte Carlo error.

Compiling costs more than sampling, so the tests keep to a few shapes of model. Their cohorts are
fixed, and the chains are what is random.
"""

import warnings
from functools import cache

import numpy as np
from support import fit_small, seed

import sttv_prob as sttv
from sttv_prob.models.draws import Sample
from sttv_prob.models.mixing import mixing
from sttv_prob.results.fit import analysis_of

# A normal error passes this many standard errors once in two million times. That leaves room for
# many values in one test, and for the error in the standard errors.
ERRORS = 5


def short_run(fit, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Do not trust", sttv.SamplingWarning)
        defaults = {"draws": 20, "warmup": 100, "chains": 2, "seed": seed(), "progress": False}
        return sttv.sample(fit, **defaults | options)


@cache
def cox_fit(n=400):
    """The cheapest model: one constant term, which has no effect."""
    return fit_small(sttv.simulate.cohort(n, {"x": 0.0}, seed=0), formula="x", constant=True)


def mean_and_error(draws):
    """Of each value in draws (chains, draws, ...)."""
    flat = np.asarray(draws, dtype=float).reshape(*draws.shape[:2], -1)
    return flat.mean(axis=(0, 1)), flat.std(axis=(0, 1)) / np.sqrt(mixing(flat)[1])


def posterior_of(fit, gamma):
    """The posterior with these draws (chains, draws, terms, basis) for unit-SD covariates."""
    analysis, rng = analysis_of(fit), np.random.default_rng(0)
    alpha = np.broadcast_to(analysis.record.model.alpha, gamma.shape[:3])
    runs = gamma.shape[:2]
    statistics = {"energy": rng.random(runs), "diverging": np.zeros(runs, bool)}
    return sttv.Posterior(analysis, Sample(gamma, alpha, None, statistics))


def normal_limit(fit, draws, number=0):
    """A posterior that needs no sampler: two chains from the fit's own normal limit."""
    record, rng = analysis_of(fit).record, np.random.default_rng(seed(number))
    model, covariance = record.model, record.theta.covariance
    first = np.unique(model.parameter, return_index=True)[1]
    covariance = covariance.reshape(model.parameter.size, -1)[np.ix_(first, first)]
    free = rng.multivariate_normal(model.free(record.theta.gamma), covariance, (2, draws // 2))
    return posterior_of(fit, model.gamma(free))
