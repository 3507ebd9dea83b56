"""`sample`: from a fit to its posterior."""

from typing import Any

import numpy as np

from sttv_prob.errors import InputError, SamplingWarning, check_count, check_size, warn
from sttv_prob.models import accuracy, diagnostics
from sttv_prob.models.accuracy import LikelihoodCheck
from sttv_prob.models.posterior import Posterior, draws_of
from sttv_prob.models.prior import TuningPrior
from sttv_prob.models.sampler.chains import Chains, Effort
from sttv_prob.models.sampler.workers import Workers
from sttv_prob.models.target import Target
from sttv_prob.parallel import one_thread
from sttv_prob.progress import working
from sttv_prob.results.fit import Fit

_FIRST_DRAWS, _MOST_DRAWS = 1000, 8000


def _draw(chains: Chains, target: Target, draws: int | None) -> Posterior:
    """The draws asked for, or else enough of them. Their likelihood is yet to be checked."""
    count = draws or _FIRST_DRAWS
    while True:
        statistics = chains.run_to(count, cautious=draws is None)
        gamma, normals = statistics.pop("gamma"), statistics.pop("normals")
        statistics["tree_depth"] = np.floor(np.log2(statistics["n_steps"])).astype(int) + 1
        sampled = normals if isinstance(target.prior, TuningPrior) else None
        posterior = Posterior(target, gamma, statistics, LikelihoodCheck("exact"), sampled)
        if draws or not diagnostics.needs_more_draws(posterior.diagnostics(), _MOST_DRAWS / count):
            return posterior
        count *= 2


def _draw_and_check(chains: Chains, target: Target, draws: int | None) -> Posterior:
    for last_try in (False, True):
        posterior, (inputs, resolution) = _draw(chains, target, draws), chains.rung
        if resolution is None:
            break
        check, probe = accuracy.check_draws(target, inputs, *draws_of(posterior))
        posterior.likelihood_check = check
        if check.error <= accuracy.TOLERANCE or last_try:
            break
        chains.move_to(accuracy.accurate_rung(target, probe, resolution.finer()))
    return posterior


def sample(
    fit: Fit,
    *,
    draws: int | None = None,
    warmup: int = 1000,
    chains: int = 4,
    seed: int | None = 0,
    progress: bool | None = None,
    data: Any = None,
    engine: str | None = None,
    target_accept: float = 0.85,
    max_tree_depth: int = 10,
    tuning: str | None = None,
) -> Posterior:
    """Draw from the posterior of the fit's model, by NUTS in float64.

    The chains run side by side on the cores, and JAX's configuration is left as it was.

    Args:
        fit: a result of `sttv_prob.fit` or `sttv_prob.load`.
        draws: kept from each chain. By default 1,000, doubled up to 8,000 while R-hat or the
            effective sample size falls short, and begun anew with shorter steps if any diverge.
        warmup: iterations of each chain that tune the sampler and are dropped.
        chains: each from its own dispersed start.
        seed: the same seed gives the same draws.
        progress: show a progress bar; by default only when the work proves long.
        data: the training data, which a loaded fit needs.
        engine: "exact" for the exact likelihood. "auto" and "fast" compress it where that saves
            work, and check the result on the draws. By default, the fit's choice.
        target_accept: nearer to 1 takes smaller steps, which removes divergences.
        max_tree_depth: a draw takes at most 2 to this power of steps.
        tuning: "sampled" draws each varying term's smoothness, size and alpha under the prior that
            an adaptive fit averages over, and is the default for one. "fixed" holds alpha and the
            penalty at the fit's, so that the log density is its objective.

    Warns:
        SamplingWarning: of draws that should not be trusted, with what to do.
    """
    draws = None if draws is None else check_count("draws", draws, 10)
    warmup = check_count("warmup", warmup, 1)
    if not check_size("target_accept", target_accept) < 1:
        raise InputError(f"`target_accept` must lie between 0 and 1, not {target_accept!r}.")
    effort = Effort(
        check_count("chains", chains, 1),
        float(target_accept),
        check_count("max_tree_depth", max_tree_depth, 1),
    )
    rng = np.random.default_rng(None if seed is None else check_count("seed", seed, 0))
    with one_thread(), working("Sampling", progress), Workers(effort.chains) as workers:
        target = Target(fit, data, engine, tuning)
        target.warn_of_differences()
        running = Chains(target, effort, rng, workers)
        running.warm_up(warmup)
        posterior = _draw_and_check(running, target, draws)
    for message in posterior.warnings:
        warn(message, SamplingWarning)
    return posterior
