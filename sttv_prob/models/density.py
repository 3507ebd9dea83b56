"""The NumPyro model as a function of its arrays, which JAX can compile once for many studies."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.infer.util import log_density

from sttv_prob.arrays import Floats
from sttv_prob.curves.threshold import SmoothThreshold
from sttv_prob.models.prior import GaussianPrior
from sttv_prob.results.record import Record


class Inputs(NamedTuple):
    """Everything that the model reads, for unit-SD covariates."""

    spline: Any  # (varying terms, size): positions among the free parameters
    constant: Any  # (constant terms,): likewise
    order: Any  # (terms,): each term's row when varying terms are stacked on constant ones
    scale: Any  # (terms, 1)
    precision: Any  # (varying terms, size, size)
    covariance_root: Any  # None for an improper prior
    threshold: Any  # alpha and eta, each (terms, 1); None without a threshold
    design: Any  # (size, times)
    likelihood: Any  # a function of beta (terms, times)

    @classmethod
    def of(cls, record: Record, prior: GaussianPrior, times: Floats, likelihood: Any) -> "Inputs":
        """The inputs for a likelihood that takes beta at ``times``."""
        model = record.model
        varying, constant = np.flatnonzero(model.varying), np.flatnonzero(~model.varying)
        return cls(
            model.parameter[varying],
            model.parameter[constant, 0],
            np.argsort(np.append(varying, constant)),
            record.schema.scale[:, None],
            prior.precision[varying],
            prior.covariance_root(varying),
            (model.alpha[:, None], model.eta[:, None]) if model.thresholded else None,
            model.basis(times).T,
            likelihood,
        )

    def sites(self, free: Any) -> dict[str, Any]:
        """The values of the model's sample sites, from the free parameters."""
        values = {"spline": free[self.spline], "constant": free[self.constant]}
        return {name: value for name, value in values.items() if value.size}


def to_jax(arrays: Any) -> Any:
    """Copies in the precision now in force. JAX mixes up a NumPy array that it has seen in both."""
    return jax.tree.map(lambda array: jnp.asarray(np.array(array)), arrays)


def _flat(shape: tuple[int, ...]) -> dist.Distribution:
    return dist.ImproperUniform(dist.constraints.real, (), shape)


def cox_model(inputs: Inputs) -> None:
    """The prior and the smoothed partial likelihood, whose product is exp(equation 5)."""
    size, rows = len(inputs.design), []
    if inputs.spline.size and inputs.covariance_root is not None:
        prior = dist.MultivariateNormal(jnp.zeros(size), scale_tril=inputs.covariance_root)
        rows.append(numpyro.sample("spline", prior.to_event(1)))
    elif inputs.spline.size:
        spline = numpyro.sample("spline", _flat(inputs.spline.shape))
        numpyro.factor("penalty", -jnp.einsum("ja,jab,jb->", spline, inputs.precision, spline) / 2)
        rows.append(spline)
    if inputs.constant.size:
        constant = numpyro.sample("constant", _flat(inputs.constant.shape))
        rows.append(jnp.repeat(constant[:, None], size, axis=1))
    gamma = jnp.concatenate(rows)[inputs.order]
    numpyro.deterministic("gamma", gamma / inputs.scale)
    beta = gamma @ inputs.design
    if inputs.threshold is not None:
        alpha, eta = inputs.threshold
        beta = SmoothThreshold(beta, alpha, eta, jnp).value
    numpyro.factor("partial_likelihood", inputs.likelihood(beta))


def log_joint(free: Any, inputs: Inputs) -> Any:
    """NumPyro's log density of the model at the free parameters."""
    return log_density(cox_model, (inputs,), {}, inputs.sites(free))[0]
