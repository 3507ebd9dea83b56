"""The same model in NumPyro: its mode, its posterior, and their comparison with the sandwich."""

from sttv_prob.models.comparison import Comparison, compare
from sttv_prob.models.mode import MapFit, find_map
from sttv_prob.models.numpyro_model import NumPyroModel
from sttv_prob.models.posterior import Posterior
from sttv_prob.models.sampling import sample

__all__ = ["Comparison", "MapFit", "NumPyroModel", "Posterior", "compare", "find_map", "sample"]
