"""Cox models whose effects vary over time and can be exactly zero on whole intervals."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from sttv_prob import datasets, metrics, simulate
from sttv_prob.curves.threshold import soft_threshold
from sttv_prob.data.files.opening import read_table
from sttv_prob.errors import (
    ConvergenceWarning,
    InputError,
    SamplingWarning,
    SeparationWarning,
    SttvWarning,
    SupportWarning,
)
from sttv_prob.fitting import fit
from sttv_prob.frequentist.inference.intervals import (
    limiting_cdf,
    sign_probabilities,
    sparse_interval,
)
from sttv_prob.imputed import fit_imputed
from sttv_prob.loading import load
from sttv_prob.results.fit import Fit
from sttv_prob.results.pooling.fits import PooledFit, pool
from sttv_prob.results.questions.competing import CompetingRisks, competing_risks
from sttv_prob.results.questions.marginal import Marginal
from sttv_prob.version import __version__

if TYPE_CHECKING:
    from sttv_prob.models import (
        Comparison,
        CurvePrior,
        MapFit,
        Posterior,
        compare,
        find_map,
        plot_prior,
        sample,
    )
    from sttv_prob.scikit import TimeVaryingCox as TimeVaryingCox

__all__ = [
    "Comparison",
    "CompetingRisks",
    "ConvergenceWarning",
    "CurvePrior",
    "Fit",
    "InputError",
    "MapFit",
    "Marginal",
    "PooledFit",
    "Posterior",
    "SamplingWarning",
    "SeparationWarning",
    "SttvWarning",
    "SupportWarning",
    "__version__",
    "compare",
    "competing_risks",
    "datasets",
    "find_map",
    "fit",
    "fit_imputed",
    "limiting_cdf",
    "load",
    "metrics",
    "plot_prior",
    "pool",
    "read_table",
    "sample",
    "sign_probabilities",
    "simulate",
    "soft_threshold",
    "sparse_interval",
]


def __getattr__(name: str) -> Any:
    if name == "TimeVaryingCox":  # not in __all__, since scikit-learn is optional
        return import_module("sttv_prob.scikit").TimeVaryingCox
    # The Bayesian side imports JAX, which a frequentist fit should not wait for.
    if name == "models" or name in __all__:
        models = import_module("sttv_prob.models")
        return models if name == "models" else getattr(models, name)
    raise AttributeError(f"module 'sttv_prob' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "models"] + ["TimeVaryingCox"] * (find_spec("sklearn") is not None)
