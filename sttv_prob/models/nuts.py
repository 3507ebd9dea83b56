"""NumPyro's NUTS in whitened coordinates: compiled once, with the chains on threads."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial
from threading import Event
from typing import Any, NamedTuple

import jax
import numpy as np
from joblib import cpu_count
from numpyro.infer.hmc import hmc

from sttv_prob.arrays import Floats
from sttv_prob.models.density import Inputs, log_joint, to_jax
from sttv_prob.parallel import progress_bar

_CHUNK = 50


class Tuning(NamedTuple):
    """The sampler's settings that the compiled code depends on."""

    warmup: int
    dense_mass: bool
    max_tree_depth: int


class Target(NamedTuple):
    """The posterior of z, where the free parameters are ``centre + root @ z``."""

    inputs: Inputs
    centre: Any
    root: Any
    target_accept: Any


def _kernel(position: Any, key: Any, target: Target, tuning: Tuning) -> tuple[Any, Any]:
    """The first state, and the transition."""
    initialise, transition = hmc(
        lambda z: -log_joint(target.centre + target.root @ z, target.inputs)
    )
    state = initialise(
        position, tuning.warmup, step_size=0.1, dense_mass=tuning.dense_mass,
        target_accept_prob=target.target_accept, max_tree_depth=tuning.max_tree_depth, rng_key=key,
    )  # fmt: skip
    return state, transition


@partial(jax.jit, static_argnames="tuning")
def _start(position: Any, key: Any, target: Target, tuning: Tuning) -> Any:
    return _kernel(position, key, target, tuning)[0]


@partial(jax.jit, static_argnames="tuning")
def _advance(state: Any, target: Target, tuning: Tuning) -> tuple[Any, dict[str, Any]]:
    transition = _kernel(state.z, state.rng_key, target, tuning)[1]

    def step(state: Any, _: None) -> tuple[Any, dict[str, Any]]:
        state = transition(state)
        return state, {
            "free": target.centre + target.root @ state.z,
            "lp": -state.potential_energy,
            "energy": state.energy,
            "diverging": state.diverging,
            "acceptance_rate": state.accept_prob,
            "n_steps": state.num_steps,
            "step_size": state.adapt_state.step_size,
        }

    return jax.lax.scan(step, state, length=_CHUNK)


def run_chains(
    target: Target,
    starts: Floats,
    keys: np.ndarray,
    draws: int,
    tuning: Tuning,
    progress: bool | None,
) -> dict[str, np.ndarray]:
    """The draws `free` and the sampler's statistics after warm-up, each (chains, draws, ...)."""
    chunks, stop = -(-(tuning.warmup + draws) // _CHUNK), Event()
    target = to_jax(target)
    states = [to_jax(_start(*begin, target, tuning)) for begin in zip(starts, keys, strict=True)]
    # NumPyro's tracing is not thread-safe, so the threads get code that is already compiled.
    advance = _advance.lower(states[0], target, tuning).compile()

    def run(state: Any) -> dict[str, np.ndarray]:
        parts = []
        with jax.enable_x64(True):
            while len(parts) < chunks and not stop.is_set():
                state, part = advance(state, target)
                parts.append(jax.device_get(part))
                bar.update(_CHUNK)
        kept = slice(tuning.warmup, tuning.warmup + draws)
        return {name: np.concatenate([part[name] for part in parts])[kept] for name in parts[0]}

    bar = progress_bar("Sampling", len(states) * chunks * _CHUNK, progress)
    with bar, ThreadPoolExecutor(min(len(states), cpu_count())) as pool:
        try:
            chains = list(pool.map(run, states))
        finally:
            stop.set()
    return {name: np.stack([chain[name] for chain in chains]) for name in chains[0]}
