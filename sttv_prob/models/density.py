"""The NumPyro model as a function of its arrays, which JAX can compile once for many studies."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
from jax.tree_util import register_static
from numpyro.infer.util import log_density

from sttv_prob.curves.threshold import SmoothThreshold
from sttv_prob.curves.tuning import correlation, tuning_from
from sttv_prob.models.prior import GaussianPrior, Prior
from sttv_prob.results.record import Record
from sttv_prob.risk.traced import curves_of

# ArviZ 1 imports NumPyro lazily. If `from numpyro.distributions import ...` comes next, that
# package is left without the attribute for this submodule, which `numpyro.factor` reads.
dist.distribution = import_module("numpyro.distributions.distribution")

# A flat prior has no draws. `Predictive` gets them from a normal with this SD, per SD of the term.
STAND_IN_SD = 2.5


@register_static
@dataclass(frozen=True)
class Knots:
    """The spline's shape, which is known when the model is compiled."""

    spans: int
    degree: int


class Flat(dist.ImproperUniform):
    """A flat prior that can be drawn from, by way of a stand-in."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__(dist.constraints.real, (), shape)

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Any:
        return STAND_IN_SD * jax.random.normal(key, self.shape(sample_shape))


def _gaussian_spline(root: Any) -> Any:
    prior = dist.MultivariateNormal(jnp.zeros(root.shape[-1]), scale_tril=root)
    return numpyro.sample("spline", prior.to_event(1))


class FixedTuning(NamedTuple):
    """The fit's own penalty and thresholds."""

    precision: Any  # (varying terms, size, size)
    covariance_root: Any  # None for an improper prior
    alpha: Any  # (varying terms,)

    def sample(self) -> tuple[Any, Any]:
        """The varying terms' coefficients and thresholds."""
        if self.covariance_root is not None:
            return _gaussian_spline(self.covariance_root), self.alpha
        spline = numpyro.sample("spline", Flat(self.precision.shape[:2]))
        numpyro.factor("penalty", -jnp.einsum("ja,jab,jb->", spline, self.precision, spline) / 2)
        return spline, self.alpha


class SampledTuning(NamedTuple):
    """The adaptive method's prior on them."""

    knots: Knots
    given_alpha: Any  # (varying terms,)
    mean: Any  # (varying terms, 3)

    def sample(self) -> tuple[Any, Any]:
        """The varying terms' coefficients and thresholds."""
        normals = numpyro.sample("tuning", dist.Normal(self.mean).to_event(2))
        length, size, alpha = tuning_from(normals, self.given_alpha, jnp)
        root = jnp.linalg.cholesky(correlation(self.knots.spans, self.knots.degree, length, jnp))
        return _gaussian_spline(size[:, None, None] * root), alpha


class PriorArrays(NamedTuple):
    """The prior, for unit-SD covariates."""

    zero: Any  # (terms, size)
    scale: Any  # (terms,)
    varying: Any  # the places of these terms
    tuning: FixedTuning | SampledTuning
    flat: Any  # the places of the constant terms that have no prior of the user's
    constants: dict[tuple[int, str], Any]  # the others' distributions, by place and site

    @classmethod
    def of(cls, record: Record, prior: Prior) -> "PriorArrays":
        """The arrays of a prior."""
        model, curves, names = record.model, prior.curves, record.schema.encoding.terms
        varying = np.flatnonzero(model.varying)
        tuning: FixedTuning | SampledTuning
        if isinstance(curves, GaussianPrior):
            root = curves.covariance_root(varying)
            tuning = FixedTuning(curves.precision[varying], root, model.alpha[varying])
        else:
            knots = Knots(model.basis.spans, model.basis.degree)
            tuning = SampledTuning(knots, curves.given_alpha[varying], curves.mean[varying])
        flat = np.setdiff1d(np.flatnonzero(~model.varying), list(prior.constants))
        constants = {
            (term, f"constant[{names[term]}]"): own.distribution
            for term, own in prior.constants.items()
        }
        zero = np.zeros(model.parameter.shape)
        return cls(zero, record.schema.scale, varying, tuning, flat, constants)

    def sample(self) -> tuple[Any, Any]:
        """Make the sample sites, and give gamma (terms, size) and alpha (terms,)."""
        gamma, alpha = self.zero, self.zero[:, 0]
        if self.varying.size:
            spline, own_alpha = self.tuning.sample()
            gamma, alpha = gamma.at[self.varying].set(spline), alpha.at[self.varying].set(own_alpha)
        if self.flat.size:
            constant = numpyro.sample("constant", Flat(self.flat.shape))
            gamma = gamma.at[self.flat].set(constant[:, None])
        for (term, site), distribution in self.constants.items():
            gamma = gamma.at[term].set(numpyro.sample(site, distribution) * self.scale[term])
        numpyro.deterministic("gamma", gamma / self.scale[:, None])
        if isinstance(self.tuning, SampledTuning):
            numpyro.deterministic("alpha", alpha / self.scale)
        return gamma, alpha

    def sites(self, gamma: Any, normals: Any) -> dict[str, Any]:
        """The values of the sample sites, from gamma and the varying terms' normals."""
        values = {"spline": gamma[self.varying], "constant": gamma[self.flat, 0]}
        values |= {site: gamma[term, 0] / self.scale[term] for term, site in self.constants}
        if isinstance(self.tuning, SampledTuning):
            values["tuning"] = normals
        return {name: value for name, value in values.items() if value.size}

    def log_density(self, gamma: Any, normals: Any) -> Any:
        """NumPyro's, at `sites`."""
        return log_density(self.sample, (), {}, self.sites(gamma, normals))[0]


class SmoothedLikelihood(NamedTuple):
    """The log partial likelihood through the smoothed threshold, as in the fit's objective."""

    traced: Any
    eta: Any  # (terms,); None if no term can have a threshold

    def __call__(self, gamma: Any, alpha: Any) -> Any:
        beta = curves_of(gamma, self.traced.design)
        if self.eta is not None:
            beta = SmoothThreshold(beta, alpha[:, None], self.eta[:, None], jnp).value
        return self.traced(beta)


def cox_model(prior: PriorArrays, likelihood: SmoothedLikelihood) -> None:
    """The NumPyro model. With fixed tuning, its density is exp(equation 5)."""
    numpyro.factor("partial_likelihood", likelihood(*prior.sample()))


def log_joint(gamma: Any, normals: Any, prior: PriorArrays, likelihood: SmoothedLikelihood) -> Any:
    """NumPyro's log density of the model. With fixed tuning it ignores ``normals``."""
    return log_density(cox_model, (prior, likelihood), {}, prior.sites(gamma, normals))[0]
