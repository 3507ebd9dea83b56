"""Sampling as a guest in the user's process: settings, memory, interrupts and threads."""

import gc
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np
import pytest
from chains import cox_fit, short_run
from support import ROOT, fit_small

import sttv_prob as sttv
from sttv_prob.models import runtime, sampling, target
from sttv_prob.models.sampler import chains, workers

pytestmark = pytest.mark.xdist_group("posterior")  # they share compiled code
MAPS = Path("/proc/self/maps")
USER_SETTINGS = {
    "jax_default_prng_impl": "rbg",
    "jax_threefry_partitionable": False,
    "jax_numpy_rank_promotion": "raise",
    "jax_numpy_dtype_promotion": "strict",
    "jax_legacy_prng_key": "error",
    "jax_transfer_guard": "disallow",
    "jax_debug_nans": True,
    "jax_disable_jit": True,
}


def draws_of(fit, **options):
    return short_run(fit, **options).idata.posterior["gamma"].to_numpy()


def test_the_seed_decides_the_draws_and_compiles_once(capsys):
    first = draws_of(cox_fit(), seed=1, progress=True)
    assert "Sampling" in capsys.readouterr().err
    compiled = set(map(id, runtime._programs.values()))
    same, other = (draws_of(cox_fit(), seed=seed) for seed in (1, 2))
    assert np.array_equal(first, same)
    assert not np.array_equal(same, other)
    assert set(map(id, runtime._programs.values())) == compiled


def test_the_users_settings_change_nothing_and_are_not_changed(monkeypatch):
    expected = draws_of(cox_fit())
    monkeypatch.setattr(runtime, "_programs", type(runtime._programs)())
    before = {name: jax.config.values[name] for name in USER_SETTINGS}
    try:
        for name, value in USER_SETTINGS.items():
            jax.config.update(name, value)
        settings = dict(jax.config.values)
        np.testing.assert_array_equal(draws_of(cox_fit()), expected)
        assert sttv.find_map(cox_fit()).converged
        assert dict(jax.config.values) == settings
    finally:
        for name, value in before.items():
            jax.config.update(name, value)


@pytest.mark.filterwarnings("ignore:Do not trust")
def test_threads_get_their_own_draws_and_leave_the_warning_filters():
    def run(seed):
        posterior = sttv.sample(cox_fit(), draws=20, warmup=20, seed=seed, progress=False)
        return posterior.idata.posterior["gamma"].to_numpy()

    expected, filters = [run(seed) for seed in range(3)], list(warnings.filters)
    with ThreadPoolExecutor(3) as pool:
        np.testing.assert_array_equal(list(pool.map(run, range(3))), expected)
    assert warnings.filters == filters


@pytest.mark.skipif(not MAPS.exists(), reason="counts Linux's memory mappings")
def test_new_shapes_free_the_code_of_old_ones_but_not_the_users(monkeypatch):
    traces = []
    users = jax.jit(lambda x: traces.append(x) or x)
    users(1.0)
    monkeypatch.setattr(runtime, "_MOST_PROGRAMS", 2)
    short_run(cox_fit())
    monkeypatch.setattr(runtime, "_programs", runtime._programs.copy())
    counts = []
    for n in range(401, 405):
        short_run(cox_fit(n), engine="exact", warmup=5, chains=1)
        gc.collect()
        counts.append(len(MAPS.read_text().splitlines()))
    assert counts[-1] - counts[1] < 30  # a program that is kept holds about that many
    users(1.0)
    assert len(traces) == 1


def watch_draws(monkeypatch, watcher):
    """Pass each draw, as its packed array, through ``watcher``."""

    def compiled(function, *examples):
        program = runtime.compiled(function, *examples)

        def watched(*arguments):
            state, draw = program(*arguments)
            return state, watcher(np.array(draw))

        return watched if function is chains.transition else program

    monkeypatch.setattr(chains, "compiled", compiled)


def test_an_interrupt_ends_every_chain_at_its_next_draw(monkeypatch):
    def wait(draw):
        steps.append(draw)
        assert interrupted.wait(600)
        return draw

    def interrupt():
        if steps:
            raise KeyboardInterrupt

    steps, interrupted = [], threading.Event()
    watch_draws(monkeypatch, wait)
    monkeypatch.setattr(workers, "tick", interrupt)
    with pytest.raises(KeyboardInterrupt):  # while the chains are in the middle of a draw
        short_run(cox_fit(), warmup=10**6)
    interrupted.set()
    for thread in threading.enumerate():
        if thread.name.startswith("sttv_prob"):
            thread.join()
    assert 1 <= len(steps) <= 2


def test_an_inaccurate_likelihood_is_refined_up_to_the_exact_one(monkeypatch):
    monkeypatch.setattr(target, "TOLERANCE", 1e-12)
    assert short_run(cox_fit()).likelihood_check.name == "exact"


def test_a_divergence_starts_a_default_run_anew_with_shorter_steps(monkeypatch):
    def diverge(draw):
        sizes.append(draw[names.index("step_size")])
        draw[names.index("diverging")] = len(sizes) == 110
        return draw

    sizes, names = [], list(chains.STATISTICS)
    watch_draws(monkeypatch, diverge)
    monkeypatch.setattr(sampling, "_DEFAULT_DRAWS", (20,))
    kept = short_run(cox_fit(), draws=None, chains=1).idata.sample_stats
    assert not kept["diverging"].any()
    assert kept["step_size"].max() < sizes[109]
    sizes.clear()
    assert "1 transitions diverged" in short_run(cox_fit(), chains=1).warnings[0]


@pytest.mark.random
def test_a_small_cox_model_leaves_the_process_alive():
    data = sttv.datasets.load_veteran().head(20)
    fit = fit_small(data, event="status", formula="karno + age", constant=True)
    table = short_run(fit, draws=400).effects(10)
    assert np.abs((table["mean"] - fit.gamma[:, 0]) / table["sd"]).max() < 0.5


def test_a_factor_works_when_arviz_was_imported_before_a_prior():
    program = (
        "import arviz; from numpyro.distributions import Normal; import sttv_prob.models, numpyro; "
        "numpyro.factor('likelihood', 0.0)"
    )
    assert subprocess.run([sys.executable, "-c", program], cwd=ROOT, check=False).returncode == 0
