"""`find_map`: the mode of the NumPyro density, by an optimiser other than the fit's."""

from typing import Any

import jax
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from sttv_prob.arrays import Floats
from sttv_prob.curves.threshold import soft_threshold
from sttv_prob.errors import ConvergenceWarning, check_count, check_size, warn
from sttv_prob.models.density import log_joint
from sttv_prob.models.draws import own_times, tabulate
from sttv_prob.models.runtime import compiled, own_settings, to_jax
from sttv_prob.models.target import Target
from sttv_prob.options import read_gamma
from sttv_prob.progress import tick
from sttv_prob.results.fit import Fit, analysis_of
from sttv_prob.results.record import Record

# The largest slope of the log density at a mode, per standard deviation.
_STEEPEST = 1e-3
# The threshold's kinks ripple the density, and a larger move often ends in the next ripple.
JITTER = 0.03


class MapFit:
    """The posterior mode, from `sttv_prob.find_map`.

    Attributes
    ----------
    gamma : ndarray
        The spline coefficients (terms, basis), in the units of the fit.
    log_density : float
        NumPyro's log density there.
    gain : float
        That, less the log density at the fit's estimate. It is 0 if the two agree, as they should
        unless the fit is an average over its tuning.
    converged : bool
        Whether the gradient vanished.
    iterations : int
        The optimiser's steps.
    """

    def __init__(
        self,
        record: Record,
        gamma: Floats,
        log_density: float,
        gain: float,
        converged: bool,
        iterations: int,
    ) -> None:
        self._record, self.gamma = record, gamma / record.schema.scale[:, None]
        self.gamma.flags.writeable = False
        self.log_density, self.gain = log_density, gain
        self.converged, self.iterations = converged, iterations

    def effects(self, times: ArrayLike | None = None) -> pd.DataFrame:
        """A row per term and time: `term`, `time`, the thresholded `estimate`, and `theta`.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", constant=True)
        >>> sttv.find_map(fit).effects(30)["estimate"].round(3).item()
        -0.033
        """
        record, model = self._record, self._record.model

        def columns(term: int, at: Floats) -> dict[str, Floats]:
            theta = model.basis_of(term)(at) @ self.gamma[term]
            alpha = model.alpha[term] / record.schema.scale[term]
            return {"estimate": soft_threshold(theta, alpha), "theta": theta}

        return tabulate(record, dict(enumerate(own_times(record, times))), columns)

    def __repr__(self) -> str:
        state = "converged" if self.converged else "NOT CONVERGED"
        return (
            f"Posterior mode: {state} after {self.iterations} steps, log density "
            f"{self.log_density:.3f} ({self.gain:+.2g} against the fit's estimate)"
        )


def _whitening(curvature: Floats) -> Floats:
    values, vectors = np.linalg.eigh(curvature)
    return vectors / np.sqrt(np.maximum(np.abs(values), 1e-12)) @ vectors.T


def _value_and_gradient(gamma: Any, inputs: Any) -> Any:
    return jax.value_and_grad(log_joint)(gamma, None, *inputs)


@own_settings()
def climb_density(target: Target, start: Floats | None, jitter: float, seed: int | None) -> MapFit:
    """BFGS on the density, from the free parameters ``start`` or from a perturbed estimate."""
    likelihood = target.smoothed(target.approximations.for_the_mode(target.engine))
    inputs, estimate = to_jax((target.prior_arrays, likelihood)), target.point.free
    record = target.record
    curvature = (
        target.objective.derivatives(target.point)[1]
        - record.model.penalty
        + target.prior.hessian(record)
    )
    root = target.root @ _whitening(
        target.root.T @ curvature @ target.root + 0.01 * np.eye(len(curvature))
    )
    if start is None:
        noise = np.random.default_rng(seed).standard_normal(len(curvature))
        stiff = _whitening(target.root.T @ curvature @ target.root + np.eye(len(curvature)))
        start = estimate + jitter * target.root @ stiff @ noise
    model = record.model
    evaluate = compiled(_value_and_gradient, model.gamma(estimate), inputs)
    level = float(evaluate(model.gamma(estimate), inputs)[0])

    def loss(z: Floats) -> tuple[float, Floats]:
        value, gradient = evaluate(model.gamma(start + root @ z), inputs)
        tick()
        return level - float(value), -root.T @ model.collapse(np.asarray(gradient).ravel())

    found = minimize(
        loss, np.zeros(len(start)), jac=True, method="BFGS", options={"gtol": 1e-5, "maxiter": 3000}
    )
    converged = bool(np.abs(found.jac).max() < _STEEPEST)
    if not converged:
        warn(
            f"The search for the mode stopped after {found.nit} steps without converging, so it "
            "checks nothing. Try another `seed` or `start`, or a fit with fewer `spans`.",
            ConvergenceWarning,
        )
    gamma = record.model.gamma(start + root @ found.x)
    return MapFit(record, gamma, float(level - found.fun), float(-found.fun), converged, found.nit)


def find_map(
    fit: Fit,
    *,
    start: ArrayLike | None = None,
    jitter: float = JITTER,
    seed: int | None = 0,
    data: Any = None,
    engine: str | None = None,
) -> MapFit:
    """Maximise the NumPyro log density, at the fit's tuning, with gradients from JAX.

    For the paper's methods it should find the fit's estimate. An adaptive fit is an average over
    tunings and not a mode, so there the two differ.

    The thresholded objective has many local maxima, so a distant start may end at another.

    Parameters
    ----------
    fit : Fit
        A result of `sttv_prob.fit` or `sttv_prob.load`.
    start : array, optional
        Shaped like `gamma`. By default, the estimate moved at random.
    jitter : float
        The size of that move, in standard deviations along every direction.
    seed : int, optional
        For that move.
    data : table, optional
        The training data, which a loaded fit needs.
    engine : str, optional
        As for `sttv_prob.fit`; by default, the fit's choice. The fast likelihood is expanded about
        the estimate, so only the exact one is independent of it.

    Returns
    -------
    MapFit

    Examples
    --------
    >>> data = sttv.datasets.load_gbsg()
    >>> fit = sttv.fit(data, time="years", event="status", formula="hormon", spans=2, tau=5)
    >>> mode = sttv.find_map(fit)
    >>> mode.converged, abs(mode.gain) < 0.001
    (True, True)
    """
    jitter = check_size("jitter", jitter, zero=True)
    seed = None if seed is None else check_count("seed", seed, 0)
    with analysis_of(fit).working("Finding the mode"):
        target = Target(analysis_of(fit), data, engine)
        record, free = target.record, None
        if start is not None:
            free = record.model.free(
                read_gamma("start", start, record.theta.gamma.shape, record.schema.scale)
            )
        return climb_density(target, free, jitter, seed)
