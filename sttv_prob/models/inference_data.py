"""The one place that knows how ArviZ 0.23 and 1.x differ."""

from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import numpy as np
import xarray

from sttv_prob.errors import pandas_turn
from sttv_prob.version import __version__


@pandas_turn()
def to_inference_data(
    variables: dict[str, np.ndarray], statistics: dict[str, np.ndarray], terms: Sequence[str]
) -> Any:
    """ArviZ's own container. The axes of each array are chain, draw, term and basis, in turn."""

    def dataset(arrays: dict[str, np.ndarray]) -> Any:
        axes = ("chain", "draw", "term", "basis")
        found = xarray.Dataset({name: (axes[: v.ndim], v) for name, v in arrays.items()})
        labels = {a: list(terms) if a == "term" else np.arange(n) for a, n in found.sizes.items()}
        return found.assign_coords(labels).assign_attrs(
            inference_library="numpyro", sttv_prob_version=__version__
        )

    groups = {"posterior": dataset(variables), "sample_stats": dataset(statistics)}
    if not version("arviz").startswith("0."):
        return xarray.DataTree.from_dict(groups)
    import arviz

    return arviz.InferenceData(**groups)
