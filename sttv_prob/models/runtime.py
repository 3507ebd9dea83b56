"""JAX, kept apart from the user's: settings for one thread, and a bounded store of code."""

from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from threading import Lock
from typing import Any

import jax
import numpy as np

# A compiled program holds megabytes and hundreds of memory mappings, and `jax.jit` keeps thousands.
_MOST_PROGRAMS = 8
_programs: OrderedDict[Any, Any] = OrderedDict()
# NumPyro traces a model on one stack for the whole process.
_tracing = Lock()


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

    def copy(leaf: Any) -> Any:
        array = np.array(leaf)
        return jax.device_put(array.astype(float) if array.dtype.kind == "f" else array)

    return jax.tree.map(copy, arrays)


def compiled(function: Callable[..., Any], *examples: Any) -> Any:
    """``function``, compiled for arguments shaped like these. Call both under `own_settings`."""
    leaves, structure = jax.tree.flatten(examples)
    key = function, structure, *((leaf.shape, leaf.dtype) for leaf in leaves)
    with _tracing:
        if key not in _programs:
            # JAX's caches refer weakly to a function, so they forget this wrapper when we do.
            wrapper = jax.jit(lambda *arguments: function(*arguments))
            _programs[key] = wrapper.lower(*examples).compile()
            while len(_programs) > _MOST_PROGRAMS:
                _programs.popitem(last=False)
        _programs.move_to_end(key)
        return _programs[key]
