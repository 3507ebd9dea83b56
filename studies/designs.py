"""The designs on which the adaptive method is measured.

`HELD_OUT` were first run once the method was fixed; the others helped to settle it. "no-zeros"
breaks the method's premise on purpose: its effects become small, but none is zero on an interval.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob import simulate


def _bump(centre: float, half_width: float, height: float) -> simulate.Curve:
    return lambda t: height * np.maximum(1 - ((t - centre) / half_width) ** 2, 0.0)


def _fade(height: float, end: float) -> simulate.Curve:
    return lambda t: height * np.maximum(1 - t / end, 0.0)


def _onset(start: float, height: float) -> simulate.Curve:
    return lambda t: height * np.tanh(2 * np.maximum(t - start, 0.0))


def _plateau(t: np.ndarray) -> np.ndarray:
    return 0.25 + np.maximum(1 - t, 0.0)


def _scaled(curve: simulate.Curve, factor: float) -> simulate.Curve:
    return lambda t: factor * np.asarray(curve(t))


@dataclass(frozen=True)
class Design:
    """True curves on [0, tau], and what else differs from the paper's design."""

    curves: list[Any]
    tau: float = 3.0
    options: Callable[[np.random.Generator, int], dict[str, Any]] = field(default=lambda rng, n: {})

    @property
    def grid(self) -> np.ndarray:
        """The times at which curves are compared."""
        return np.linspace(0, self.tau, 100)

    @property
    def truth(self) -> np.ndarray:
        """The true curves, (terms, times)."""
        return simulate.true_effects(self.grid, self.curves).to_numpy().T

    @property
    def formula(self) -> str:
        """All the terms."""
        return " + ".join(f"z{number + 1}" for number in range(len(self.curves)))

    def draw(self, n: int, seed: list[int]) -> pd.DataFrame:
        """One cohort."""
        rng = np.random.default_rng(seed)
        return simulate.cohort(n, self.curves, horizon=self.tau, seed=rng, **self.options(rng, n))


def _binary(rng: np.random.Generator, n: int) -> dict[str, Any]:
    return {"covariates": rng.random((n, 3)) < [0.5, 0.3, 0.4]}


def _skewed(rng: np.random.Generator, n: int) -> dict[str, Any]:
    return {"baseline": lambda t: 0.22 / np.sqrt(t + 0.2), "censoring": rng.exponential(1.9, n)}


def _mixed(rng: np.random.Generator, n: int) -> dict[str, Any]:
    normal = rng.standard_normal((n, 3))
    columns = [normal[:, 0], rng.random(n) < 0.5, np.exp(normal[:, 1] / 2), normal[:, 2]]
    return {"covariates": np.column_stack(columns), "baseline": lambda t: 0.1 + 0.1 * t}


def _registry(rng: np.random.Generator, n: int) -> dict[str, Any]:
    normal = rng.standard_normal((n, 2))
    columns = [normal[:, 0], normal[:, 0] / 2 + normal[:, 1] > 0, rng.gamma(4, 0.5, n) - 2]
    return {
        "covariates": np.column_stack(columns),
        "baseline": lambda t: 0.08 + 0.3 * np.exp(-t),
        "censoring": rng.lognormal(0.7, 0.8, n),
    }


def _reversal(t: np.ndarray) -> np.ndarray:
    return 1.2 * np.maximum(1 - t / 0.8, 0.0) - np.maximum(t - 1.8, 0.0)


PAPER = list(simulate.PAPER_CURVES.values())
DESIGNS = {
    "paper": Design(PAPER),
    "weak": Design([_scaled(curve, 0.3) for curve in PAPER]),
    "null-constant": Design([0.0, 0.6, _fade(1.2, 1.5)]),
    "bump": Design([_bump(1.0, 0.5, 1.2), 0.0, -0.5]),
    "binary": Design([_fade(2.0, 1.5), _onset(1.0, -1.5), 0.0], options=_binary),
    "no-zeros": Design([_plateau, lambda t: 0.6 - 0.4 * t, lambda t: -0.8 * np.exp(-t)]),
    "skewed": Design([_fade(1.2, 1.5), 0.0, 0.5], tau=5.0, options=_skewed),
    "mixed": Design(
        [lambda t: np.cos(np.pi * t / 4), _fade(-2.0, 2.0), 0.0, _onset(1.5, 0.9)], 4.0, _mixed
    ),
    "registry": Design([_fade(-1.0, 2.0), 0.7, 0.0], tau=6.0, options=_registry),
    "reversal": Design([_reversal, _bump(0.6, 0.6, -1.0), 0.0, 0.4]),
}
HELD_OUT = ("registry", "reversal")
