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
from sttv_prob.progress import progress_bar

_CHUNK = 50


class Tuning(NamedTuple):
    """The sampler's settings that the compiled code depends on."""

    warmup: int
    max_tree_depth: int


class Target(NamedTuple):
    """The posterior of z, where the free parameters are ``centre + root @ z``."""

    inputs: Inputs
    centre: Any
    root: Any
    target_accept: Any


def _kernel(position: Any, key: Any, target: Target, tuning: Tuning) -> tuple[Any, Any]:
    """The first state, and the transition.

    The mass matrix stays diagonal: a full one is singular in the short early windows of warm-up,
    which then take a thousand steps a draw.
    """
    initialise, transition = hmc(
        lambda z: -log_joint(target.centre + target.root @ z, target.inputs)
    )
    state = initialise(
        position, tuning.warmup, step_size=0.1,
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


class Chains:
    """Chains that can be run on for as long as their draws fall short."""

    def __init__(
        self,
        target: Target,
        starts: Floats,
        keys: np.ndarray,
        tuning: Tuning,
        progress: bool | None,
    ) -> None:
        self._target, self._warmup, self._progress = to_jax(target), tuning.warmup, progress
        self._states = [
            to_jax(_start(*begin, self._target, tuning)) for begin in zip(starts, keys, strict=True)
        ]
        self._chunks: list[list[dict[str, np.ndarray]]] = [[] for _ in starts]
        # NumPyro's tracing is not thread-safe, so the threads get code that is already compiled.
        self._advance = _advance.lower(self._states[0], self._target, tuning).compile()

    def run_to(self, draws: int) -> dict[str, np.ndarray]:
        """The draws `free` and the statistics after warm-up, each (chains, draws, ...)."""
        needed, stop = -(-(self._warmup + draws) // _CHUNK), Event()
        chains = range(len(self._states))

        def run(chain: int) -> None:
            with jax.enable_x64(True):
                while len(self._chunks[chain]) < needed and not stop.is_set():
                    self._states[chain], chunk = self._advance(self._states[chain], self._target)
                    self._chunks[chain].append(jax.device_get(chunk))
                    bar.update(_CHUNK)

        total = len(chains) * (needed - len(self._chunks[0])) * _CHUNK
        bar = progress_bar("Sampling", total, self._progress)
        with bar, ThreadPoolExecutor(min(len(chains), cpu_count())) as pool:
            try:
                list(pool.map(run, chains))
            finally:
                stop.set()  # so that an interrupt need not wait for the chains to end
        kept = slice(self._warmup, self._warmup + draws)
        return {
            name: np.array(
                [np.concatenate([part[name] for part in one])[kept] for one in self._chunks]
            )
            for name in self._chunks[0][0]
        }
