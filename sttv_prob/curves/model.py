"""The soft-thresholded spline model, as both the frequentist and the Bayesian side use it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sttv_prob.arrays import Bools, Floats, Ints, totals_by
from sttv_prob.curves.basis import Basis
from sttv_prob.curves.threshold import SmoothThreshold, soft_threshold


@dataclass(frozen=True, eq=False)
class Model:
    """beta_j(t) = zeta(B(t)' gamma_j, alpha_j) with a Gaussian penalty, for unit-SD covariates.

    The free parameters are the ``basis.size`` coefficients of each varying term and one for each
    constant term. B-splines sum to one, so a constant is a row of gamma with equal entries.
    """

    basis: Basis
    varying: Bools  # (terms,)
    alpha: Floats  # (terms,), 0 for a term without a threshold
    eta: Floats  # (terms,)
    precision: Floats  # (terms, size, size), or one for each row of `mixing`
    mixing: Floats | None = None  # (rows, terms): the penalty is on these combinations of curves

    @classmethod
    def plain(cls, basis: Basis, varying: Bools) -> "Model":
        """The model with neither threshold nor penalty."""
        terms = len(varying)
        precision = np.zeros((terms, basis.size, basis.size))
        return cls(basis, varying, np.zeros(terms), np.ones(terms), precision)

    @property
    def thresholded(self) -> bool:
        """Whether any term has a threshold."""
        return bool(self.alpha.any())

    def basis_of(self, term: int) -> Basis:
        """The basis on a term's own clock."""
        return self.basis.of(term)

    def on_lag(self, term: int) -> bool:
        """Whether that is the time since an onset."""
        return self.basis.on_lag(term)

    def unthresholded(self) -> "Model":
        """The same spline and penalty with beta = theta."""
        return replace(self, alpha=np.zeros_like(self.alpha))

    @cached_property
    def parameter(self) -> Ints:
        """The free parameter behind each entry of gamma, shape (terms, size)."""
        is_new = self.varying[:, None] | (np.arange(self.basis.size) == 0)
        return np.cumsum(is_new).reshape(is_new.shape) - 1

    @cached_property
    def _first_entry(self) -> Ints:
        return np.unique(self.parameter, return_index=True)[1]

    def gamma(self, free: Floats) -> Floats:
        """gamma (..., terms, size) from the free parameters (..., free)."""
        return free[..., self.parameter]

    def free(self, gamma: Floats) -> Floats:
        """The free parameters of gamma (terms, size)."""
        return gamma.ravel()[self._first_entry]

    def collapse(self, derivative: Floats) -> Floats:
        """Turn a gradient or Hessian in the flattened gamma into one in the free parameters."""
        if not self.varying.all():
            for axis in range(derivative.ndim):
                derivative = np.add.reduceat(derivative, self._first_entry, axis=axis)
        return derivative

    def spread(self, covariance: Floats) -> Floats:
        """A covariance of the free parameters as one of gamma, (terms, size, terms, size)."""
        return covariance[self.parameter][..., self.parameter]

    @cached_property
    def penalty(self) -> Floats:
        """The penalty's Hessian in the free parameters."""
        count, parameter = self.parameter[-1, -1] + 1, self.parameter
        places, values = parameter[:, :, None] * count + parameter[:, None], self.precision
        if self.mixing is not None:
            rows = self.precision.any(axis=(1, 2))
            mixing = self.mixing[rows]
            left, right = np.nonzero(np.abs(mixing.T) @ np.abs(mixing))
            places = parameter[left, :, None] * count + parameter[right, None]
            values = np.tensordot((mixing[:, left] * mixing[:, right]).T, self.precision[rows], 1)
        return totals_by(places.ravel(), values.ravel(), count**2).reshape(count, count)

    def smooth(self, theta: Floats) -> SmoothThreshold:
        """h(theta) for theta (terms, times): what the objective uses."""
        return SmoothThreshold(theta, self.alpha[:, None], self.eta[:, None])

    def effects(self, gamma: Floats, times: Floats) -> Floats:
        """zeta(theta(t)), shape (terms, times): what is reported."""
        effects = np.repeat(gamma[:, :1], len(times), axis=1)
        if self.basis.lags:
            theta = self.basis.curves(gamma, times)[self.varying]
        elif np.all(gamma == gamma[:, :1]):  # kept exactly level, which is quick to sum
            theta = effects[self.varying]
        else:
            theta = self.basis.curves(gamma[self.varying], times)
        effects[self.varying] = soft_threshold(theta, self.alpha[self.varying, None])
        return effects
