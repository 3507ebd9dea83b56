"""Levenberg-Marquardt ascent of a surrogate: the steps that need no pass over the rows."""

from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from sttv_prob.arrays import Floats
from sttv_prob.curves.model import Model
from sttv_prob.progress import tick
from sttv_prob.risk.surrogate import Surrogate

_MOST_STEPS = 300
# Curvature below this share of the largest is rounding error, as along an empty span.
_FLAT = 1e-14
_MARGIN = 0.5


class Climb(NamedTuple):
    """The outcome of maximising a surrogate."""

    free: Floats
    value: float
    gain: float
    converged: bool
    damping: float


def resolution(value: float) -> float:
    """The least rise that an objective of this size can show. No tolerance may be finer."""
    return 4 * float(np.spacing(abs(value)))


def penalty_noise(model: Model, free: Floats) -> float:
    """Rounding error in the penalty, where a roughness penalty cancels large terms."""
    return 1e-15 * float(np.abs(free) @ np.abs(model.penalty) @ np.abs(free))


class _System:
    """Newton's equations at any damping. Each matrix is factorised once."""

    def __init__(self, curvature: Floats, ridge: float, metric: Floats) -> None:
        self.curvature, self._ridge, self._metric = curvature, ridge, metric
        self._factors: dict[float, Floats | None] = {}

    def factor(self, damping: float) -> Floats | None:
        """Cholesky's factor, or None if the matrix is not positive definite."""
        if damping not in self._factors:
            matrix = self.curvature + damping * self._metric if damping else self.curvature.copy()
            matrix.flat[:: len(matrix) + 1] += self._ridge * (1 + damping)
            factor, indefinite = dpotrf(matrix.T, lower=True, clean=False, overwrite_a=True)
            self._factors = {damping: None if indefinite else factor}
        return self._factors[damping]

    def solve(self, gradient: Floats, damping: float) -> Floats:
        """The step, for a damping that has a `factor`."""
        return dpotrs(self.factor(damping), gradient, lower=True)[0]

    def length(self, step: Floats) -> float:
        """Its square in the metric. The ridge keeps damping from magnifying rounding error."""
        return float(step @ self._metric @ step + self._ridge * (step @ step))


def climb(
    surrogate: Surrogate,
    start: Floats,
    metric: Floats,
    tolerance: float,
    damping: float = 0.0,
    relative: float = 0.0,
) -> Climb:
    """Levenberg-Marquardt ascent, damped by a multiple of the positive definite ``metric``.

    It has converged when the Hessian is negative definite and an undamped step promises less than
    ``tolerance``. It also stops once a step promises less than ``relative`` × the gain so far.
    """
    trial = surrogate.at(start)
    gradient, curvature = surrogate.derivatives(trial)
    here = first = trial._replace(pieces=[])  # which in a large study are large
    del trial
    least = resolution(surrogate.offset)
    tolerance = max(tolerance, least)
    converged, ridge = False, _FLAT * metric.diagonal().max()
    system, noise = _System(curvature, ridge, metric), penalty_noise(surrogate.model, start)
    for _ in range(_MOST_STEPS):
        tick()
        # Half the damping must do: a nearly singular system would magnify rounding error.
        if system.factor(damping * _MARGIN) is None:
            damping = max(4 * damping, 1e-6)
            continue
        step = system.solve(gradient, damping)
        promise = float(gradient @ step + damping * system.length(step)) / 2
        if promise < relative * (here.value - first.value):
            break
        if promise < tolerance:
            definite = system.factor(0.0) is not None
            converged = definite and float(gradient @ system.solve(gradient, 0.0)) / 2 < tolerance
            if converged or damping > 1e6:
                break
        trial = surrogate.at(here.free + step)
        rise = trial.value - here.value
        rounding = 1e-13 * (1 + abs(here.value)) + noise + least
        if rise > -rounding:
            good = rise > promise / 2 - rounding
            damping *= 0.2 if good else 1.0 if rise > promise / 10 else 2.0
            gradient, curvature = surrogate.derivatives(trial)
            here, noise = trial._replace(pieces=[]), penalty_noise(surrogate.model, trial.free)
            if curvature is not system.curvature:
                system = _System(curvature, ridge, metric)
        else:
            # Damp enough to shorten this very step, however flat its direction.
            damping = max(3 * damping, 2 * promise / system.length(step))
        del trial
    return Climb(here.free, here.value, here.value - first.value, converged, damping)
