"""`sample`: from a fit to its posterior."""

from typing import Any

import numpy as np

from sttv_prob.errors import InputError, SamplingWarning, check_count, check_size, warn
from sttv_prob.models import diagnostics
from sttv_prob.models.draws import Sample
from sttv_prob.models.posterior import Posterior
from sttv_prob.models.sampler.chains import Chains, Effort
from sttv_prob.models.sampler.workers import Workers
from sttv_prob.models.target import TOLERANCE, Target
from sttv_prob.parallel import one_thread
from sttv_prob.progress import working
from sttv_prob.results.fit import Fit, analysis_of
from sttv_prob.risk.traced import ExactLikelihood

_DEFAULT_DRAWS = (1000, 1500, 2000, 3000, 4000, 6000, 8000)


def _draw(chains: Chains, target: Target, draws: int | None) -> Sample:
    """The draws asked for, or else enough of them."""
    if draws is not None:
        return chains.run_to(draws, cautious=False)
    for count in _DEFAULT_DRAWS:
        found = chains.run_to(count, cautious=True)
        table = diagnostics.diagnose(target.record, found)
        if not diagnostics.needs_more_draws(table, _DEFAULT_DRAWS[-1] / count):
            break
    return found


def _draw_and_check(chains: Chains, target: Target, draws: int | None) -> Sample:
    """If a compressed likelihood fails its check on the draws, a finer one gets one more try."""
    for last_try in (False, True):
        found = _draw(chains, target, draws)
        if isinstance(chains.traced, ExactLikelihood):
            break
        reference = target.approximations.reference(*found.pooled(), final=True)
        found = found._replace(check=reference.check(chains.traced))
        if found.check.error <= TOLERANCE or last_try:
            break
        chains.refine(reference)
    return found._replace(prior=target.prior.describe(target.record))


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
    prior: Any = None,
) -> Posterior:
    """Draw from the posterior of the fit's model, by NUTS in float64.

    The chains run side by side on the cores, and JAX's configuration is left as it was.

    Parameters
    ----------
    fit : Fit
        A result of `sttv_prob.fit` or `sttv_prob.load`.
    draws : int, optional
        Kept from each chain. By default 1,000, raised up to 8,000 while R-hat or the effective
        sample size falls short, and begun anew with shorter steps if any diverge.
    warmup : int
        Iterations of each chain that tune the sampler and are dropped.
    chains : int
        Each from its own dispersed start.
    seed : int, optional
        The same seed gives the same draws.
    progress : bool, optional
        Show progress; by default only when the work proves long.
    data : table, optional
        The training data, which a loaded fit needs.
    engine : str, optional
        "exact" for the exact likelihood. "auto" and "fast" compress it where that saves work, and
        check the result on the draws. By default, the fit's choice.
    target_accept : float
        Nearer to 1 takes smaller steps, which removes divergences.
    max_tree_depth : int
        A draw takes at most 2 to this power of steps; with sampled tuning, never more than 8.
    tuning : str, optional
        "sampled" draws each varying term's smoothness, size and alpha under the prior that an
        adaptive fit averages over, and is the default for one. "fixed" holds alpha and the penalty
        at the fit's, so that the log density is its objective.
    prior : dict, optional
        By term. A constant term takes a NumPyro distribution for its log hazard ratio per unit,
        and is otherwise flat. A varying term takes a `CurvePrior`. See `plot_prior`.

    Returns
    -------
    Posterior

    Raises
    ------
    InputError
        Also if a term with a flat prior separates the events, which leaves no posterior.

    Warns
    -----
    SamplingWarning
        Of draws that should not be trusted, with what to do.

    Examples
    --------
    A sceptic doubts that the treatment changes the hazard by more than a fifth.

    >>> from numpyro.distributions import Normal
    >>> data = sttv.datasets.load_gbsg()
    >>> fit = sttv.fit(data, time="years", event="status", formula="hormon", constant=True)
    >>> posterior = sttv.sample(fit, prior={"hormon": Normal(0, 0.1)}, warmup=200)
    >>> round(posterior.effects(1)["mean"].item(), 1), round(fit.gamma[0, 0].item(), 1)
    (-0.1, -0.4)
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
        target = Target(analysis_of(fit), data, engine, tuning, prior)
        target.refuse_if_improper()
        target.warn_of_differences()
        running = Chains(target, effort, rng, workers)
        running.warm_up(warmup)
        posterior = Posterior(target.analysis, _draw_and_check(running, target, draws))
    for message in posterior.warnings:
        warn(message, SamplingWarning)
    return posterior
