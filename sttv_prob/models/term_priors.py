"""Priors that the user gives for single terms."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import jax
import numpy as np
from numpyro.distributions import Distribution, biject_to
from scipy.integrate import trapezoid
from scipy.special import ndtri

from sttv_prob.arrays import Floats
from sttv_prob.curves.tuning import signed_ratio, tuning_from
from sttv_prob.errors import InputError, check_size
from sttv_prob.models.runtime import own_settings, to_jax
from sttv_prob.phrases import number
from sttv_prob.results.record import Record

_DRAWS = 4000


@dataclass(frozen=True, kw_only=True)
class CurvePrior:
    """A prior for a varying term of an adaptive fit. What is left out keeps its default.

    Size and smoothness stay uncertain: each is log-normal about the value given, with SD 1.

    Parameters
    ----------
    size : float, optional
        The typical SD of the curve before its threshold, in log hazard ratio per unit of the term.
        By default, 1 per SD of the term.
    smoothness : float, optional
        The typical length of the curve's correlation, as a share of its spans. By default 0.4;
        from about 3, curves are nearly level.
    p_zero : float, optional
        The chance that the effect is exactly zero at any one time. By default 0.56.

    Examples
    --------
    >>> sttv.CurvePrior(size=0.3, p_zero=0.8)
    CurvePrior(size=0.3, smoothness=None, p_zero=0.8)
    """

    size: float | None = None
    smoothness: float | None = None
    p_zero: float | None = None

    def __post_init__(self) -> None:
        for name in ("size", "smoothness"):
            if getattr(self, name) is not None:
                check_size(name, getattr(self, name))
        chance = self.p_zero
        if chance is not None and not (isinstance(chance, Real) and 0 <= float(chance) < 1):
            raise InputError(f"`p_zero` must be at least 0 and below 1, not {chance!r}.")


def tuning_mean(prior: CurvePrior, scale: float) -> Floats:
    """The mean of the three normals behind the tuning, for a term with this SD."""
    usual, mean = tuning_from(np.zeros(3)), np.zeros(3)
    if prior.smoothness is not None:
        mean[0] = np.log(prior.smoothness / usual.length)
    if prior.size is not None:
        mean[1] = np.log(prior.size * scale / usual.size)
    mean[2] = -mean[1]  # which leaves alpha / size as it was
    if prior.p_zero:
        # A coefficient is zero if |N(0, 1)| < alpha / size, which is normal with variance 2.
        quantiles = ndtri((np.arange(1000) + 0.5) / 1000)
        margins = np.abs(quantiles)[:, None] + np.sqrt(2) * quantiles
        mean[2] += np.quantile(margins, prior.p_zero) - signed_ratio(np.zeros(3))
    return mean


class ConstantPrior(NamedTuple):
    """A distribution for a constant term's log hazard ratio, with draws, in the user's units."""

    distribution: Any
    draws: Floats

    @classmethod
    def of(cls, name: str, distribution: Any) -> "ConstantPrior":
        """Refuse what is not a proper, continuous distribution of one number."""
        if distribution.shape() != () or distribution.is_discrete:
            raise InputError(
                f"The prior for {name!r} must be a continuous distribution of one number, such as "
                "numpyro.distributions.Normal(0, 0.5)."
            )
        with own_settings():
            distribution = to_jax(distribution)
            try:
                biject_to(distribution.support)
                drawn = distribution.sample(jax.random.key(0, impl="threefry2x32"), (_DRAWS,))
                draws = np.asarray(drawn, dtype=float)
                proper = np.isfinite(np.median(np.asarray(distribution.log_prob(drawn))))
            except (NotImplementedError, ValueError):
                proper = False
        if not (proper and np.isfinite(draws).all() and np.ptp(draws) > 0):
            raise InputError(
                f"The prior for {name!r} is not a proper distribution: check its parameters. "
                "For a flat prior, leave the term out."
            )
        return cls(jax.tree.map(np.asarray, distribution), draws)

    def moments(self, precision: float, linear: float) -> tuple[float, float]:
        """The mean and variance under the likelihood exp(linear x - precision x² / 2)."""
        near = linear / precision + np.linspace(-8, 8, _DRAWS) / np.sqrt(precision)
        with own_settings():
            distribution = to_jax(self.distribution)
            inside = np.asarray(distribution.support(to_jax(near)))
            grid = np.sort(np.append(self.draws, np.where(inside, near, self.draws)))
            log_density = np.array(distribution.log_prob(to_jax(grid)))
        log_density += grid * (linear - precision * grid / 2)
        log_density[~np.isfinite(log_density)] = -np.inf
        density = np.exp(log_density - log_density.max())
        density /= trapezoid(density, grid)
        mean = trapezoid(density * grid, grid)
        return mean, max(trapezoid(density * (grid - mean) ** 2, grid), 1e-24)

    def describe(self) -> str:
        """The distribution, and the hazard ratios that it finds likely."""
        distribution = self.distribution
        values = (getattr(distribution, name, None) for name in distribution.arg_constraints)
        pairs = zip(distribution.arg_constraints, values, strict=True)
        arguments = ", ".join(f"{name}={float(v):.3g}" for name, v in pairs if v is not None)
        low, high = np.exp(np.clip(np.quantile(self.draws, [0.025, 0.975]), -12, 12))
        return (
            f"{type(distribution).__name__}({arguments}), so a hazard ratio of about "
            f"{number(float(f'{low:.2g}'))} to {number(float(f'{high:.2g}'))} (95%)"
        )


def read_priors(
    record: Record, prior: Any
) -> tuple[dict[int, CurvePrior], dict[int, ConstantPrior]]:
    """The option ``prior`` by the terms' places. A categorical's name stands for all its terms."""
    if not isinstance(prior, Mapping | None):
        raise InputError(
            "`prior` must map terms to their priors, as in "
            '{"treated": numpyro.distributions.Normal(0, 0.5)}.'
        )
    curves: dict[int, CurvePrior] = {}
    constants: dict[int, ConstantPrior] = {}
    encoding = record.schema.encoding
    for key, given in (prior or {}).items():
        for term in encoding.find(key):
            name = encoding.terms[term]
            if term in curves or term in constants:
                raise InputError(f"`prior` names the term {name!r} twice.")
            if not record.model.varying[term]:
                if not isinstance(given, Distribution):
                    raise InputError(
                        f"{name!r} is constant, so its prior is a NumPyro distribution for its log "
                        "hazard ratio, such as numpyro.distributions.Normal(0, 0.5), not "
                        f"{type(given).__name__}."
                    )
                constants[term] = ConstantPrior.of(name, given)
            elif isinstance(given, CurvePrior):
                curves[term] = given
            else:
                raise InputError(
                    f"{name!r} varies over time, so its prior is a sttv_prob.CurvePrior. To give a "
                    "distribution for one log hazard ratio, put the term in `constant` and refit."
                )
    return curves, dict(sorted(constants.items()))
