"""The soft threshold zeta and its arctan smoothing h (the paper's Sections 2.1 and 2.2)."""

from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sttv_prob.arrays import Floats


def soft_threshold(theta: ArrayLike, alpha: ArrayLike) -> Floats:
    """zeta(theta, alpha): zero where ``|theta| <= alpha``, else theta moved alpha towards zero.

    Parameters
    ----------
    theta, alpha : array_like
        They broadcast, and share the unit of the result: log hazard ratio per covariate unit.

    Examples
    --------
    >>> sttv.soft_threshold([-1.0, 0.2, 0.75], 0.25)
    array([-0.75,  0.  ,  0.5 ])
    """
    values, bound = np.asarray(theta, dtype=float), np.asarray(alpha, dtype=float)
    return values - np.clip(values, -bound, bound)


class SmoothThreshold:
    """h(theta, alpha) and its derivatives. With ``alpha = 0`` it is the identity.

    ``xp`` is the array library, so that NumPy and JAX evaluate one definition.
    """

    def __init__(self, theta: Any, alpha: Any, eta: Any, xp: ModuleType = np) -> None:
        self._eta = eta
        self._below, self._above = (theta - alpha) / eta, (theta + alpha) / eta
        self._angles = xp.arctan(self._below), xp.arctan(self._above)
        bend = self._angles[0] * self._below - self._angles[1] * self._above
        self.value = theta + eta / np.pi * bend

    def derivatives(self) -> tuple[Any, Any]:
        """First and second derivative in theta."""
        lower, upper = 1 / (1 + self._below**2), 1 / (1 + self._above**2)
        turn = self._angles[0] - self._angles[1] + self._below * lower - self._above * upper
        return 1 + turn / np.pi, (lower**2 - upper**2) * (2 / (np.pi * self._eta))
