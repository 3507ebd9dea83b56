"""What a reader needs to make a fit again: the call, and the versions of the software."""

import inspect
import platform
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.version import __version__


def _plain(value: Any) -> Any:
    """Built-in types only, whose `repr` is code. An iterator is left alone, not used up."""
    if isinstance(value, Mapping | pd.Series):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic | pd.Index):
        return value.tolist()
    return [_plain(item) for item in value] if isinstance(value, list | tuple | set) else value


def describe_call(function: Callable[..., Any], given: Mapping[str, Any]) -> str:
    """The call as code, without the keywords that are at their defaults."""
    keywords: Iterable[str] = (
        f"{name}={text}"
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY
        and name not in ("n_jobs", "progress")
        and (text := repr(_plain(given[name]))) != repr(parameter.default)
    )
    return f"sttv_prob.{function.__name__}(data, {', '.join(keywords)})"


@cache
def versions() -> str:
    """This package, Python, and the libraries that a fit's numbers pass through."""
    libraries = (f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas", "formulaic"))
    return ", ".join(
        [f"sttv_prob {__version__}", f"Python {platform.python_version()}", *libraries]
    )
