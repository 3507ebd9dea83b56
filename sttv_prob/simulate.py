"""Simulate from a Cox model with time-varying effects: the paper's design, or your own curves."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sttv_prob.arrays import Floats
from sttv_prob.errors import InputError, check_choice, check_count, check_size

Curve = Callable[[Floats], ArrayLike]
Curves = Mapping[str, Curve | float] | Sequence[Curve | float]

PAPER_CURVES: dict[str, Curve] = {
    "z1": lambda t: np.where(t <= np.sqrt(3), 3 - t**2, 0.0),
    "z2": lambda t: np.where(t >= 1, 2 * np.log(t + 0.01), 0.0),
    "z3": lambda t: np.where(t <= 2, 2 - 6 / (t + 1), 0.0),
}
"""The three effects of the paper's equation 6, on [0, 3]."""


def _named(curves: Curves) -> dict[str, Curve | float]:
    if not isinstance(curves, Mapping | Sequence) or not len(curves):
        raise InputError(
            "`curves` must be a non-empty list or dict of functions of time or numbers."
        )
    if isinstance(curves, Mapping):
        return dict(curves)
    return {f"z{number}": curve for number, curve in enumerate(curves, start=1)}


def _evaluate(curve: Curve | float, times: Floats, name: str) -> Floats:
    values = np.broadcast_to(curve(times) if callable(curve) else curve, times.shape).astype(float)
    if not np.isfinite(values).all():
        raise InputError(f"{name} is not finite at time {times[~np.isfinite(values)][0]:g}.")
    return values


def true_effects(times: ArrayLike, curves: Curves = PAPER_CURVES) -> pd.DataFrame:
    """The true log hazard ratios: a row per time, a column per term.

    Parameters
    ----------
    times : array_like
    curves : dict or list
        As for `cohort`.

    Examples
    --------
    >>> sttv.simulate.true_effects([0, 2], {"drug": lambda t: np.maximum(1 - t, 0), "age": 0.5})
          drug  age
    time
    0.0    1.0  0.5
    2.0    0.0  0.5
    """
    grid = np.atleast_1d(np.asarray(times, dtype=float))
    values = {name: _evaluate(curve, grid, name) for name, curve in _named(curves).items()}
    return pd.DataFrame(values, pd.Index(grid, name="time"))


def _normal_covariates(rng: np.random.Generator, n: int, terms: int, covariance: Any) -> Floats:
    if isinstance(covariance, str):
        check_choice("covariance", covariance, ("independent", "ar1", "compound"))
        lag = np.abs(np.subtract.outer(np.arange(terms), np.arange(terms)))
        covariance = {"independent": 0.0**lag, "ar1": 0.5**lag, "compound": 0.5 ** (lag > 0)}[
            covariance
        ]
    try:
        return rng.standard_normal((n, terms)) @ np.linalg.cholesky(covariance).T
    except ValueError:
        raise InputError(
            f"`covariance` must be a name or a positive definite {terms} × {terms} matrix."
        ) from None


def _event_times(
    covariates: Floats, beta: Floats, baseline: Floats, edges: Floats, target: Floats
) -> Floats:
    """Where each cumulative hazard reaches its target; infinite if it never does."""
    times, waiting, left = np.full(len(target), np.inf), np.arange(len(target)), target
    for start in range(0, len(baseline), 50):
        cells = slice(start, start + 50)
        hazard = np.exp(np.minimum(covariates[waiting] @ beta[cells].T, 600.0)) * baseline[cells]
        steps = hazard * np.diff(edges)[cells]
        reached = np.cumsum(steps, axis=1)
        ends = np.flatnonzero(reached[:, -1] > left)
        cell = np.argmax(reached[ends] > left[ends, None], axis=1)
        before = np.where(cell > 0, reached[ends, cell - 1], 0.0)
        times[waiting[ends]] = edges[start + cell] + (left[ends] - before) / hazard[ends, cell]
        waiting, left = np.delete(waiting, ends), np.delete(left - reached[:, -1], ends)
    return times


def cohort(
    n: int,
    curves: Curves = PAPER_CURVES,
    *,
    covariance: str | ArrayLike = "ar1",
    covariates: ArrayLike | None = None,
    baseline: Curve | float = 0.5,
    censoring: float | ArrayLike | None = 10.0,
    horizon: float = 3.0,
    seed: int | Sequence[int] | np.random.Generator | None = None,
) -> pd.DataFrame:
    """Draw a cohort. The defaults are the paper's design with its AR(1) covariance.

    Parameters
    ----------
    n : int
        Subjects.
    curves : dict or list
        Each term's log hazard ratio, a number or a function of an array of times. A list names its
        terms z1, z2, ...
    covariance : str or array_like
        Of the normal covariates: "independent", "ar1" (0.5 to the lag), "compound" (0.5 between
        any two), or a matrix (terms, terms).
    covariates : array_like, optional
        Values (n, terms) to use in place of normal ones.
    baseline : float or callable
        The baseline hazard, a number or a function of an array of times.
    censoring : float, array_like or None
        The upper end of uniform censoring, or the censoring times (n,).
    horizon : float
        The time at which everyone left is censored.
    seed : int or Generator, optional
        For NumPy's generator.

    Returns
    -------
    DataFrame
        `time`, `event` and a column per term. The hazard is integrated by the midpoint rule on 600
        cells, which are narrower near zero.

    Examples
    --------
    A trial of a drug whose benefit has gone by time 1:

    >>> benefit = {"drug": lambda t: -np.maximum(1 - t, 0)}
    >>> arm = np.repeat([[0], [1]], 250, axis=0)
    >>> trial = sttv.simulate.cohort(500, benefit, covariates=arm, seed=1)
    >>> list(trial.columns), len(trial)
    (['time', 'event', 'drug'], 500)
    """
    n, horizon = check_count("n", n, 1), check_size("horizon", horizon)
    rng = np.random.default_rng(seed)
    edges = horizon * np.linspace(0, 1, 601) ** 2
    middles = (edges[:-1] + edges[1:]) / 2
    beta = true_effects(middles, curves)
    rate = _evaluate(baseline, middles, "`baseline`")
    if np.any(rate < 0):
        raise InputError("`baseline` is a hazard and cannot be negative.")
    if covariates is None:
        covariates = _normal_covariates(rng, n, beta.shape[1], covariance)
    values = np.array(covariates, dtype=float)
    if values.shape != (n, beta.shape[1]) or not np.isfinite(values).all():
        raise InputError(f"`covariates` must be finite, of shape ({n}, {beta.shape[1]}).")
    target = rng.exponential(size=n)
    parts = [slice(start, start + 4096) for start in range(0, n, 4096)]
    failure = np.concatenate(
        [_event_times(values[part], beta.to_numpy(), rate, edges, target[part]) for part in parts]
    )
    if censoring is None:
        censored = np.full(n, np.inf)
    elif np.ndim(censoring) == 0:
        censored = rng.uniform(0, check_size("censoring", censoring), n)
    else:
        censored = np.asarray(censoring, dtype=float)
        if censored.shape != (n,) or not np.all(censored >= 0):
            raise InputError(f"`censoring` must be one number, or {n} times that are not negative.")
    censored = np.minimum(censored, horizon)
    outcome = {"time": np.minimum(failure, censored), "event": (failure <= censored).astype(int)}
    return pd.DataFrame(outcome | dict(zip(beta.columns, values.T, strict=True)))
