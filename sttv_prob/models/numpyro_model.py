"""`NumPyroModel`: the model for the user's own kernels, and its parts for the user's own models."""

from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from sttv_prob.arrays import Floats
from sttv_prob.errors import InputError
from sttv_prob.models.density import STAND_IN_SD, cox_model, log_joint
from sttv_prob.models.predictive import for_kept_rows
from sttv_prob.models.prior import NORMALS, TuningPrior
from sttv_prob.models.runtime import compiled, numpy_rules, own_settings, to_jax
from sttv_prob.models.target import Target
from sttv_prob.models.term_priors import CurvePrior
from sttv_prob.options import read_gamma
from sttv_prob.results.fit import Fit, analysis_of
from sttv_prob.risk.traced import ExactLikelihood, curves_of


class NumPyroModel:
    """A NumPyro model without arguments, whose log density is the objective plus a constant.

    Its sample sites are for covariates scaled to unit SD: `spline` (varying terms, basis), with the
    Gaussian prior that matches the penalty, and `constant` (constant terms,), with a flat one. A
    flat prior has no draws, so `Predictive` takes them from a normal with SD 2.5. The deterministic
    site `gamma` (terms, basis) is in the user's units. It computes in the precision that JAX is set
    to; use ``jax.enable_x64(True)``.

    Parameters
    ----------
    fit : Fit
        Gives the basis, alpha, eta and the penalty.
    data : table, optional
        The training data, which a loaded fit needs.
    engine : str
        "exact", or "fast" for the compressed likelihood, which is accurate only where the
        posterior has mass and which nothing checks on your draws.
    tuning : str
        "sampled", which a `CurvePrior` implies, puts the adaptive method's prior in place of the
        fit's alpha and penalty. It adds the sample site `tuning` (varying terms, 3), the normals
        behind length, size and alpha, and the deterministic site `alpha` in the user's units.
    prior : dict, optional
        As for `sample`. A constant term with a prior has its own site, such as `constant[age]`, in
        the user's units.

    Examples
    --------
    >>> import jax
    >>> from numpyro.infer import Predictive
    >>> data = sttv.datasets.load_veteran()
    >>> fit = sttv.fit(data, time="time", event="status", formula="karno", spans=2)
    >>> Predictive(sttv.models.NumPyroModel(fit), num_samples=10)(jax.random.key(0))["gamma"].shape
    (10, 1, 5)
    """

    def __init__(
        self,
        fit: Fit,
        *,
        data: Any = None,
        engine: str = "exact",
        tuning: str = "fixed",
        prior: Any = None,
    ) -> None:
        given = prior.values() if isinstance(prior, Mapping) else ()
        if tuning == "fixed" and any(isinstance(own, CurvePrior) for own in given):
            tuning = "fixed" if analysis_of(fit).record.rho is not None else "sampled"
        self._target = target = Target(analysis_of(fit), data, engine, tuning, prior)
        target.warn_of_differences()
        self._exact = traced = target.approximations.exact
        if target.engine != "exact":
            traced = target.accurate(target.pilot(np.random.default_rng(0)))[1]
        self._prior, self._likelihood = target.prior_arrays, target.smoothed(traced)

    def __call__(self) -> None:
        with numpy_rules():
            cox_model(*to_jax((self._prior, self._likelihood)))

    def sample_prior(self) -> tuple[Any, Any]:
        """Make this model's sites inside a model of your own, without the likelihood.

        Returns
        -------
        gamma, alpha
            Shaped like `fit.gamma` and by term, in the user's units, for `log_likelihood`.

        Examples
        --------
        >>> import numpyro
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", spans=2)
        >>> gamma, alpha = numpyro.handlers.seed(sttv.models.NumPyroModel(fit).sample_prior, 0)()
        >>> gamma.shape, alpha.shape
        ((1, 5), (1,))
        """
        with numpy_rules():
            prior = to_jax(self._prior)
            gamma, alpha = prior.sample()
            return gamma / prior.scale[:, None], alpha / prior.scale

    def log_likelihood(self, gamma: Any, offset: Any = None, *, alpha: Any = None) -> Any:
        """The exact log partial likelihood, as a JAX function for a model of your own.

        It goes through the exact threshold, as `Fit.log_partial_likelihood` does.

        Parameters
        ----------
        gamma : array
            As `fit.gamma`: terms × basis, in the user's units. A constant term's entries are equal.
        offset : array, optional
            Adds to each row's linear predictor: one value for each row of the table that was
            given, in its order, whether or not the fit left the row out.
        alpha : array, optional
            Each term's threshold in the user's units; by default the fit's.

        Examples
        --------
        A frailty that the patients of each cell type share. Sample it with NumPyro's `NUTS`.

        >>> import numpyro
        >>> from numpyro.distributions import HalfNormal, Normal
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", constant=True)
        >>> model, (group, names) = sttv.models.NumPyroModel(fit), pd.factorize(data["celltype"])
        >>> def with_frailty():
        ...     gamma, alpha = model.sample_prior()
        ...     sd = numpyro.sample("sd", HalfNormal(1))
        ...     frailty = sd * numpyro.sample("z", Normal().expand([len(names)]))
        ...     numpyro.factor("data", model.log_likelihood(gamma, frailty[group], alpha=alpha))
        >>> round(float(model.log_likelihood(fit.gamma)), 1)
        -485.1
        """
        record = self._target.record
        with numpy_rules():
            exact, scale, own = to_jax((self._exact, record.schema.scale, record.model.alpha))
            gamma = jnp.asarray(gamma)
            if gamma.shape != (shape := record.theta.gamma.shape):
                raise InputError(f"`gamma` must have the shape {shape}, not {gamma.shape}.")
            if alpha is not None:
                alpha = jnp.asarray(alpha)
                if alpha.shape != scale.shape:
                    raise InputError(
                        f"`alpha` must hold one threshold for each of {shape[0]} terms."
                    )
                own = alpha * scale
            if offset is not None:
                study = self._target.analysis.training_rows()[0]
                offset = for_kept_rows("offset", jnp.asarray(offset), study)
            theta = curves_of(gamma * scale[:, None], exact.design)
            inside = jnp.abs(theta) < own[:, None]
            return exact(jnp.where(inside, 0.0, theta - jnp.sign(theta) * own[:, None]), offset)

    def sites(self, gamma: ArrayLike, tuning: ArrayLike | None = None) -> dict[str, Floats]:
        """The sample sites' values at gamma (terms, basis), as `init_to_value` takes them.

        ``tuning`` is the value of that site, if the model has it; by default, the fit's average.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", spans=2)
        >>> list(sttv.models.NumPyroModel(fit).sites(fit.gamma))
        ['spline']
        """
        return self._prior.sites(*self._read(gamma, tuning))

    def log_density(self, gamma: ArrayLike, tuning: ArrayLike | None = None) -> float:
        """NumPyro's log joint density at `sites`, in float64.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", constant=True)
        >>> round(sttv.models.NumPyroModel(fit).log_density(fit.gamma), 1)
        -485.1
        """
        with own_settings():
            arguments = to_jax((*self._read(gamma, tuning), self._prior, self._likelihood))
            return float(compiled(log_joint, *arguments)(*arguments))

    def __repr__(self) -> str:
        record = self._target.record
        kind = "exact" if isinstance(self._likelihood.traced, ExactLikelihood) else "compressed"
        prior = self._target.prior.describe(record)
        if any(line.endswith("flat") or ": flat" in line for line in prior):
            prior += (f"(draws from a flat prior are normal, with SD {STAND_IN_SD} per SD)",)
        return "\n".join(
            [
                f"NumPyro twin of the {record.settings.method} model",
                f"  Likelihood  {kind}, {record.settings.ties.capitalize()} ties",
                "  Prior       " + ("\n" + 14 * " ").join(prior),
            ]
        )

    def _read(self, gamma: ArrayLike, tuning: ArrayLike | None) -> tuple[Floats, Floats]:
        record, curves = self._target.record, self._target.prior.curves
        normals = np.zeros((0, NORMALS))
        if isinstance(curves, TuningPrior):
            normals = curves.normals[record.model.varying]
        if tuning is not None:
            if not normals.size:
                raise InputError('Values of `tuning` need a model made with tuning="sampled".')
            if np.shape(tuning) != (shape := normals.shape):
                raise InputError(f"`tuning` must have the shape varying terms × 3 = {shape}.")
            normals = np.asarray(tuning, dtype=float)
        return read_gamma("gamma", gamma, record.theta.gamma.shape, record.schema.scale), normals
