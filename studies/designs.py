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


def _trial(rng: np.random.Generator, n: int) -> dict[str, Any]:
    """Equal arms, with two years of accrual."""
    return {"covariates": np.arange(n)[:, None] % 2, "censoring": rng.uniform(1.5, 3.5, n)}


def _early_harm(t: np.ndarray) -> np.ndarray:
    return 1.1 * np.exp(-t / 0.35) - 0.5


def _interaction(rng: np.random.Generator, n: int) -> dict[str, Any]:
    """A treatment, a common marker and their product, which is correlated 0.8 with the first."""
    treated, marker = rng.random(n) < 0.4, rng.random(n) < 0.75
    return {"covariates": np.column_stack([treated, marker, treated & marker])}


def _vaccine(rng: np.random.Generator, n: int) -> dict[str, Any]:
    age = rng.standard_normal(n)
    columns = [rng.random(n) < 1 / (1 + np.exp(-age)), age, rng.random(n) < 0.25]
    return {
        "covariates": np.column_stack(columns),
        "baseline": lambda t: 0.3 + 0.15 * np.sin(3 * t),
    }


def _surgery(rng: np.random.Generator, n: int) -> dict[str, Any]:
    normal = rng.standard_normal((n, 3)) + 0.6 * rng.standard_normal((n, 1))
    return {
        "covariates": np.column_stack([normal[:, 0] > 0, normal[:, 1:]]),
        "baseline": lambda t: 0.1 + 0.6 * np.exp(-3 * t),
        "censoring": rng.uniform(2, 7, n),
    }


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
    "trial-constant": Design([-0.4], options=_trial),
    "trial-early-harm": Design([_early_harm], options=_trial),
    "trial-waning": Design([_fade(-1.0, 1.8)], options=_trial),
    "interaction": Design([-0.2, -0.5, -0.2], options=_interaction),
    "vaccine": Design([lambda t: -1.4 * np.clip(2.5 - t, 0, 1.5) / 1.5, 0.35, 0.0], 4.0, _vaccine),
    "surgery": Design(
        [lambda t: 1.5 * np.exp(-2 * t) - 0.6, _fade(0.8, 2.5), _onset(2.0, 0.5)], 5.0, _surgery
    ),
}
HELD_OUT = ("vaccine", "surgery")
