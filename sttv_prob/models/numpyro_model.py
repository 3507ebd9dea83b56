"""`NumPyroModel`: the model for the user's own kernels and for SVI."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sttv_prob.arrays import Floats
from sttv_prob.errors import InputError
from sttv_prob.models import accuracy
from sttv_prob.models.density import cox_model, log_joint
from sttv_prob.models.prior import NORMALS, TuningPrior
from sttv_prob.models.runtime import compiled, numpy_rules, own_settings, to_jax
from sttv_prob.models.target import Target
from sttv_prob.options import read_gamma
from sttv_prob.results.fit import Fit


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
        tuning: "sampled" puts the adaptive method's prior in place of the fit's alpha and penalty.
            It adds the sample site `tuning` (varying terms, 3), the standard normals behind length,
            size and alpha, and the deterministic site `alpha` (terms,) in the user's units.
    """

    def __init__(
        self, fit: Fit, *, data: Any = None, engine: str = "exact", tuning: str = "fixed"
    ) -> None:
        self._target = target = Target(fit, data, engine, tuning)
        target.warn_of_differences()
        self._inputs, self._resolution = target.exact_inputs(), None
        if target.engine != "exact":
            probe = accuracy.pilot_probe(target, np.random.default_rng(0))
            self._inputs, self._resolution = accuracy.accurate_rung(target, probe)

    def __call__(self) -> None:
        with numpy_rules():
            cox_model(to_jax(self._inputs))

    def sites(self, gamma: ArrayLike, tuning: ArrayLike | None = None) -> dict[str, Floats]:
        """The sample sites' values at gamma (terms, basis), as `init_to_value` takes them.

        ``tuning`` is the value of that site, if the model has it; by default, the fit's average.
        """
        return self._inputs.sites(*self._read(gamma, tuning))

    def log_density(self, gamma: ArrayLike, tuning: ArrayLike | None = None) -> float:
        """NumPyro's log joint density at `sites`, in float64."""
        with own_settings():
            arguments = to_jax((*self._read(gamma, tuning), self._inputs))
            return float(compiled(log_joint, *arguments)(*arguments))

    def __repr__(self) -> str:
        record = self._target.record
        kind = "exact" if self._resolution is None else "compressed"
        return "\n".join(
            [
                f"NumPyro twin of the {record.settings.method} model",
                f"  Likelihood  {kind}, {record.settings.ties.capitalize()} ties",
                "  Prior       " + ("\n" + 14 * " ").join(self._target.prior.describe(record)),
            ]
        )

    def _read(self, gamma: ArrayLike, tuning: ArrayLike | None) -> tuple[Floats, Floats]:
        record, prior = self._target.record, self._target.prior
        varying, sampled = record.model.varying, isinstance(prior, TuningPrior)
        normals = np.zeros((len(varying), NORMALS))
        if isinstance(prior, TuningPrior):
            normals = prior.normals.copy()
        if tuning is not None:
            if not sampled:
                raise InputError('Values of `tuning` need a model made with tuning="sampled".')
            if np.shape(tuning) != (shape := normals[varying].shape):
                raise InputError(f"`tuning` must have the shape varying terms × 3 = {shape}.")
            normals[varying] = tuning
        return read_gamma("gamma", gamma, record.theta.gamma.shape, record.schema.scale), normals
