"""The NumPyro model as a function of its arrays, which JAX can compile once for many studies."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.tree_util import register_static
from numpyro.infer.util import log_density

from sttv_prob.arrays import Floats
from sttv_prob.curves.threshold import SmoothThreshold
from sttv_prob.curves.tuning import correlation, tuning_from
from sttv_prob.models.prior import NORMALS, GaussianPrior, Prior
from sttv_prob.results.record import Record


@register_static
@dataclass(frozen=True)
class Knots:
    """The spline's shape, which is known when the model is compiled."""

    spans: int
    degree: int


class FixedTuning(NamedTuple):
    """The fit's own penalty and thresholds."""

    precision: Any  # (varying terms, size, size)
    covariance_root: Any  # None for an improper prior
    alpha: Any  # (varying terms,)

    def sample(self) -> tuple[Any, Any]:
        """The varying terms' coefficients and thresholds."""
        if self.covariance_root is not None:
            return _gaussian_spline(self.covariance_root), self.alpha
        spline = numpyro.sample("spline", _flat(self.precision.shape[:2]))
        numpyro.factor("penalty", -jnp.einsum("ja,jab,jb->", spline, self.precision, spline) / 2)
        return spline, self.alpha


class SampledTuning(NamedTuple):
    """The adaptive method's prior on them."""

    knots: Knots
    given_alpha: Any  # (varying terms,)

    def sample(self) -> tuple[Any, Any]:
        """The varying terms' coefficients and thresholds."""
        standard = dist.Normal().expand((len(self.given_alpha), NORMALS)).to_event(2)
        length, size, alpha = tuning_from(numpyro.sample("tuning", standard), self.given_alpha, jnp)
        root = jnp.linalg.cholesky(correlation(self.knots.spans, self.knots.degree, length, jnp))
        return _gaussian_spline(size[:, None, None] * root), alpha


class Inputs(NamedTuple):
    """Everything that the model reads, for unit-SD covariates."""

    varying: Any  # the positions of these terms
    constant: Any  # likewise
    scale: Any  # (terms, 1)
    tuning: FixedTuning | SampledTuning
    threshold: Any  # the fit's alpha and eta, each (terms,); None without a threshold
    design: Any  # (size, times)
    likelihood: Any  # a function of beta (terms, times)

    @classmethod
    def of(cls, record: Record, prior: Prior, times: Floats, likelihood: Any) -> "Inputs":
        """The inputs for a likelihood that takes beta at ``times``."""
        model = record.model
        varying, constant = np.flatnonzero(model.varying), np.flatnonzero(~model.varying)
        tuning: FixedTuning | SampledTuning
        if isinstance(prior, GaussianPrior):
            root = prior.covariance_root(varying)
            tuning = FixedTuning(prior.precision[varying], root, model.alpha[varying])
        else:
            knots = Knots(model.basis.spans, model.basis.degree)
            tuning = SampledTuning(knots, prior.given_alpha[varying])
        thresholded = model.thresholded or isinstance(tuning, SampledTuning)
        return cls(
            varying,
            constant,
            record.schema.scale[:, None],
            tuning,
            (model.alpha, model.eta) if thresholded else None,
            model.basis(times).T,
            likelihood,
        )

    def sites(self, gamma: Any, normals: Any) -> dict[str, Any]:
        """The values of the sample sites, from gamma (terms, size) and the normals (terms, 3)."""
        values = {"spline": gamma[self.varying], "constant": gamma[self.constant, 0]}
        if isinstance(self.tuning, SampledTuning):
            values["tuning"] = normals[self.varying]
        return {name: value for name, value in values.items() if value.size}


def _flat(shape: tuple[int, ...]) -> dist.Distribution:
    return dist.ImproperUniform(dist.constraints.real, (), shape)


def _gaussian_spline(root: Any) -> Any:
    prior = dist.MultivariateNormal(jnp.zeros(root.shape[-1]), scale_tril=root)
    return numpyro.sample("spline", prior.to_event(1))


def cox_model(inputs: Inputs) -> None:
    """The prior and the smoothed partial likelihood. With fixed tuning, exp(equation 5)."""
    terms = len(inputs.scale)
    gamma = jnp.zeros((terms, len(inputs.design)))
    alpha, eta = inputs.threshold or (jnp.zeros(terms), None)
    if inputs.varying.size:
        spline, own_alpha = inputs.tuning.sample()
        gamma, alpha = gamma.at[inputs.varying].set(spline), alpha.at[inputs.varying].set(own_alpha)
    if inputs.constant.size:
        constant = numpyro.sample("constant", _flat(inputs.constant.shape))
        gamma = gamma.at[inputs.constant].set(constant[:, None])
    numpyro.deterministic("gamma", gamma / inputs.scale)
    if isinstance(inputs.tuning, SampledTuning):
        numpyro.deterministic("alpha", alpha / inputs.scale[:, 0])
    beta = gamma @ inputs.design
    if eta is not None:
        beta = SmoothThreshold(beta, alpha[:, None], eta[:, None], jnp).value
    numpyro.factor("partial_likelihood", inputs.likelihood(beta))


def log_joint(gamma: Any, normals: Any, inputs: Inputs) -> Any:
    """NumPyro's log density of the model. With fixed tuning it ignores ``normals``."""
    return log_density(cox_model, (inputs,), {}, inputs.sites(gamma, normals))[0]
