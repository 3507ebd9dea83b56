"""`sample`: from a fit to its posterior."""

from typing import Any

import jax
import numpy as np

from sttv_prob.errors import InputError, SamplingWarning, check_count, check_size, warn
from sttv_prob.models import accuracy, diagnostics
from sttv_prob.models.accuracy import LikelihoodCheck
from sttv_prob.models.nuts import Chains, Target, Tuning
from sttv_prob.models.posterior import Posterior
from sttv_prob.models.twin import Twin
from sttv_prob.parallel import one_thread
from sttv_prob.results.fit import Fit

# Chains start up to this many standard deviations from the estimate, in every direction.
_DISPERSION = 2.0
_FIRST_DRAWS, _MOST_DRAWS = 1000, 8000


def _draw(chains: Chains, twin: Twin, draws: int | None) -> dict[str, np.ndarray]:
    count = draws or _FIRST_DRAWS
    statistics = chains.run_to(count)
    while draws is None:
        gamma = twin.record.model.gamma(statistics["free"])
        table = diagnostics.diagnose(twin.record, gamma, statistics)
        if not diagnostics.needs_more_draws(table, _MOST_DRAWS / count):
            break
        count *= 2
        statistics = chains.run_to(count)
    return statistics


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
) -> Posterior:
    """Draw from the posterior whose log density is the fit's objective, by NUTS in float64.

    The basis, alpha and the penalty are held at the fit's. The chains run side by side on the
    cores, and JAX's configuration is left as it was.

    Args:
        fit: a result of `sttv_prob.fit` or `sttv_prob.load`.
        draws: kept from each chain. By default 1,000, doubled up to 8,000 while R-hat or the
            effective sample size falls short.
        warmup: iterations of each chain that tune the sampler and are dropped.
        chains: each from its own dispersed start.
        seed: the same seed gives the same draws.
        progress: show a progress bar; by default only when the work proves long.
        data: the training data, which a loaded fit needs.
        engine: "exact" for the exact likelihood. "auto" and "fast" compress it where that saves
            work, and check the result on the draws. By default, the fit's choice.
        target_accept: nearer to 1 takes smaller steps, which removes divergences.
        max_tree_depth: a draw takes at most 2 to this power of steps.

    Warns:
        SamplingWarning: of draws that should not be trusted, with what to do.
    """
    draws = None if draws is None else check_count("draws", draws, 10)
    warmup = check_count("warmup", warmup, 1)
    chains, depth = (
        check_count("chains", chains, 1),
        check_count("max_tree_depth", max_tree_depth, 1),
    )
    if not check_size("target_accept", target_accept) < 1:
        raise InputError(f"`target_accept` must lie between 0 and 1, not {target_accept!r}.")
    rng = np.random.default_rng(None if seed is None else check_count("seed", seed, 0))
    with one_thread(), jax.enable_x64(True):
        twin = Twin(fit, data, engine)
        twin.warn_of_differences()
        size = len(twin.estimate)
        starts = rng.uniform(-_DISPERSION, _DISPERSION, (chains, size))
        keys = rng.integers(2**32, size=(chains, 2), dtype=np.uint32)
        tuning = Tuning(warmup, depth)
        inputs, resolution = (
            (twin.exact_inputs(), None)
            if twin.engine == "exact"
            else accuracy.choose_inputs(twin, accuracy.pilot_probe(twin, rng))
        )
        for last_try in (False, True):
            target = Target(inputs, twin.estimate, twin.root, float(target_accept))
            statistics = _draw(Chains(target, starts, keys, tuning, progress), twin, draws)
            free, check = statistics.pop("free"), LikelihoodCheck("exact")
            if resolution is None:
                break
            check, probe = accuracy.check_draws(twin, inputs, free.reshape(-1, size))
            if check.error <= accuracy.TOLERANCE or last_try:
                break
            inputs, resolution = accuracy.choose_inputs(twin, probe, resolution.finer())
    statistics["tree_depth"] = np.floor(np.log2(statistics["n_steps"])).astype(int) + 1
    posterior = Posterior(twin, twin.record.model.gamma(free), statistics, check)
    for message in posterior.warnings:
        warn(message, SamplingWarning)
    return posterior
