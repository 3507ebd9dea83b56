"""The same model in NumPyro: its priors, mode and posterior, and their comparison with the fit."""

from sttv_prob.models.comparison import Comparison, compare
from sttv_prob.models.mode import MapFit, find_map
from sttv_prob.models.numpyro_model import NumPyroModel
from sttv_prob.models.posterior import Posterior
from sttv_prob.models.predictive import plot_prior
from sttv_prob.models.sampling import sample
from sttv_prob.models.term_priors import CurvePrior

__all__ = [
    "Comparison",
    "CurvePrior",
    "MapFit",
    "NumPyroModel",
    "Posterior",
    "compare",
    "find_map",
    "plot_prior",
    "sample",
]
