"""`NumPyroModel`: the model for the user's own kernels and for SVI."""

from typing import Any

import jax
import numpy as np
from numpy.typing import ArrayLike

from sttv_prob.arrays import Floats
from sttv_prob.models import accuracy
from sttv_prob.models.density import cox_model, log_joint, to_jax
from sttv_prob.models.twin import Twin
from sttv_prob.options import read_gamma
from sttv_prob.results.fit import Fit

_compiled_log_joint = jax.jit(log_joint)


class NumPyroModel:
    """A NumPyro model without arguments, whose log density is the objective plus a constant.

    Its sample sites are for covariates scaled to unit SD: `spline` (varying terms, basis), with the
    Gaussian prior that matches the penalty, and `constant` (constant terms,), with a flat one. The
    deterministic site `gamma` (terms, basis) is in the user's units. It computes in the precision
    that JAX is set to; use ``jax.enable_x64(True)``.

    Args:
        fit: gives the basis, alpha, eta and the penalty.
        data: the training data, which a loaded fit needs.
        engine: "exact", or "fast" for the compressed likelihood, which is accurate only where the
            posterior has mass and which nothing checks on your draws.
    """

    def __init__(self, fit: Fit, *, data: Any = None, engine: str = "exact") -> None:
        self._twin = twin = Twin(fit, data, engine)
        twin.warn_of_differences()
        self._inputs, self._resolution = twin.exact_inputs(), None
        if twin.engine != "exact":
            with jax.enable_x64(True):
                probe = accuracy.pilot_probe(twin, np.random.default_rng(0))
                self._inputs, self._resolution = accuracy.choose_inputs(twin, probe)

    def __call__(self) -> None:
        cox_model(to_jax(self._inputs))

    def sites(self, gamma: ArrayLike) -> dict[str, Floats]:
        """The sample sites' values at gamma (terms, basis), as `init_to_value` takes them."""
        return self._inputs.sites(self._free(gamma))

    def log_density(self, gamma: ArrayLike) -> float:
        """NumPyro's log joint density at gamma (terms, basis) in the user's units, in float64."""
        with jax.enable_x64(True):
            return float(_compiled_log_joint(*to_jax((self._free(gamma), self._inputs))))

    def __repr__(self) -> str:
        record = self._twin.record
        kind = "exact" if self._resolution is None else "compressed"
        return "\n".join(
            [
                f"NumPyro twin of the {record.settings.method} model",
                f"  Likelihood  {kind}, {record.settings.ties.capitalize()} ties",
                "  Prior       " + ("\n" + 14 * " ").join(self._twin.prior.describe(record)),
            ]
        )

    def _free(self, gamma: ArrayLike) -> Floats:
        record = self._twin.record
        return record.model.free(
            read_gamma("gamma", gamma, record.theta.gamma.shape, record.schema.scale)
        )
