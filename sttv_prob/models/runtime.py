"""JAX, kept apart from the user's: settings for one thread, and a bounded store of code."""

from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from threading import Lock
from typing import Any

import jax
import numpy as np

# A compiled program holds megabytes and hundreds of memory mappings, and `jax.jit` keeps thousands.
_MOST_PROGRAMS = 8
_programs: OrderedDict[Any, Any] = OrderedDict()
# NumPyro traces a model on one stack for the whole process.
_tracing = Lock()
# XLA spends as long passing from one small kernel to the next as in them. Version 0.10 can be told
# to make a single kernel of a whole loop, which halves the time of a step of NUTS.
_CAN_MERGE = jax.__version__.startswith("0.10.")
_MERGE_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_cpu_experimental_ynn_fusion_type": ""}


@contextmanager
def numpy_rules() -> Iterator[None]:
    """Broadcast and mix types as NumPy does, for the calling thread alone."""
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        yield


@contextmanager
def own_settings() -> Iterator[None]:
    """The settings that this package's JAX code needs, for the calling thread alone."""
    with (
        numpy_rules(),
        jax.enable_x64(True),
        jax.disable_jit(False),
        jax.default_matmul_precision("highest"),
        jax.threefry_partitionable(True),
        jax.transfer_guard("allow"),
        jax.debug_key_reuse(False),
        jax.debug_nans(False),  # a diverging trajectory may overflow
        jax.debug_infs(False),
    ):
        yield


def to_jax(arrays: Any) -> Any:
    """Copies in the precision now in force. JAX mixes up a NumPy array that it has seen in both."""
    return jax.tree.map(lambda array: jax.device_put(np.array(array)), arrays)


def _compile(function: Callable[..., Any], examples: tuple[Any, ...], looping: bool) -> Any:
    # JAX's caches refer weakly to a function, so they forget this wrapper when we do.
    wrapper = jax.jit(lambda *arguments: function(*arguments))
    if looping and _CAN_MERGE and jax.default_backend() == "cpu":
        from jax.experimental.xla_metadata import set_xla_metadata

        def merged(*arguments: Any) -> Any:
            result = wrapper(*arguments)
            return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")

        with suppress(jax.errors.JaxRuntimeError):  # not every operation can be merged
            return jax.jit(merged).lower(*examples).compile(_MERGE_OPTIONS)
    return wrapper.lower(*examples).compile()


def compiled(function: Callable[..., Any], *examples: Any, looping: bool = False) -> Any:
    """``function``, compiled for arguments shaped like these. Call both under `own_settings`.

    ``looping`` marks a function that returns one array after many small operations.
    """
    leaves, structure = jax.tree.flatten(examples)
    key = function, structure, *((leaf.shape, leaf.dtype) for leaf in leaves)
    with _tracing:
        if key not in _programs:
            _programs[key] = _compile(function, examples, looping)
            while len(_programs) > _MOST_PROGRAMS:
                _programs.popitem(last=False)
        _programs.move_to_end(key)
        return _programs[key]
