"""Designs whose effects are sharp and early: on the study's clock, and on the time since an onset.

Times are in days. Those in `HELD_OUT` were first run once the method was fixed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob import simulate

_DAYS = 730


@dataclass(frozen=True)
class Design:
    """True curves by term, which are compared from day 1 to ``last``."""

    curves: dict[str, Any]
    tau: float
    last: float
    cohort: Callable[["Design", int, np.random.Generator], pd.DataFrame]
    constant: tuple[str, ...] = ()

    @property
    def grid(self) -> np.ndarray:
        """Times that are even in their logarithm."""
        return np.geomspace(1, self.last, 100)

    def truth(self, times: np.ndarray) -> np.ndarray:
        """The true curves, (terms, times)."""
        return simulate.true_effects(times, self.curves).to_numpy().T

    def draw(self, n: int, seed: list[int]) -> pd.DataFrame:
        """One cohort."""
        return self.cohort(self, n, np.random.default_rng(seed))


def _exposed(baseline: float, design: Design, n: int, rng: np.random.Generator) -> pd.DataFrame:
    options = {"baseline": baseline, "censoring": None, "horizon": design.tau, "seed": rng}
    return simulate.cohort(n, design.curves, covariates=rng.random((n, 1)) < 0.3, **options)


def _transplant(design: Design, n: int, rng: np.random.Generator) -> pd.DataFrame:
    """Equal arms, a risk that starts high, and five years of accrual."""
    return simulate.cohort(
        n,
        design.curves,
        covariates=np.column_stack([rng.random(n) < 0.5, rng.random(n) < 0.4]),
        baseline=lambda t: 1.5e-4 + 2e-4 * np.exp(-t / 200),
        censoring=rng.uniform(900, 2700, n),
        horizon=design.tau,
        seed=rng,
    )


def _discharge(design: Design, n: int, rng: np.random.Generator) -> pd.DataFrame:
    """A rarer exposure that goes with a score of five levels, and times in whole days."""
    score = rng.binomial(4, 0.5, n) - 2
    covariates = np.column_stack([rng.random(n) < 0.12 + 0.03 * score, score])
    options = {"baseline": 3e-4, "censoring": 4000, "horizon": design.tau, "seed": rng}
    data = simulate.cohort(n, design.curves, covariates=covariates, **options)
    return data.assign(time=np.ceil(data["time"]))


def _waves(days: np.ndarray, period: float, peak: float) -> np.ndarray:
    return 1 + 0.6 * np.cos(2 * np.pi * (days - peak) / period)


def _with_onsets(
    share: float, baseline: float, design: Design, n: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Whole days, with waves in both the risk and the onsets. The old are exposed more often."""
    days, age, (curve,) = np.arange(_DAYS), rng.standard_normal(n), design.curves.values()
    chance = _waves(days, 240, 60)
    onset = rng.choice(days, n, p=chance / chance.sum()).astype(float)
    onset[rng.random(n) > 2 * share / (1 + np.exp(-age / 2))] = np.nan
    ratio = np.append(1.0, np.exp(curve(days + 1.0)))  # by lag; none before the onset
    # Thinning: events are proposed at the highest rate that anybody's day can have.
    proposed = rng.poisson(_DAYS * baseline * np.exp(0.4 * age) * 1.6 * ratio.max())
    who = np.repeat(np.arange(n), proposed)
    day = rng.integers(1, _DAYS + 1, len(who))
    lag = np.nan_to_num(day - onset[who]).clip(0).astype(int)
    kept = rng.random(len(who)) < _waves(day, 365, 80) / 1.6 * ratio[lag] / ratio.max()
    time = np.full(n, _DAYS + 1)
    np.minimum.at(time, who[kept], day[kept])
    return pd.DataFrame(
        {"time": np.minimum(time, _DAYS), "event": time <= _DAYS, "onset": onset, "age": age}
    )


def _since(curve: simulate.Curve, share: float = 1 / 3, baseline: float = 6e-5) -> Design:
    cohort = partial(_with_onsets, share, baseline)
    return Design({"since(onset)": curve}, _DAYS, 600, cohort, ("age",))


def _plus(values: np.ndarray) -> np.ndarray:
    return np.maximum(values, 0.0)


EARLY = {
    "operation": Design(
        {"exposed": lambda t: 2.3 * _plus(1 - t / 60) ** 2}, 3650, 3650, partial(_exposed, 1e-4)
    ),
    "infection": Design(
        {"exposed": lambda t: 3 * _plus(1 - np.log1p(t) / np.log(366))},
        1095,
        1095,
        partial(_exposed, 4e-5),
    ),
    "nothing": Design({"exposed": 0.0}, 3650, 3650, partial(_exposed, 1e-4)),
    "transplant": Design(
        {
            "exposed": lambda t: 2 * np.exp(-t / 30) - 0.4,
            "late": lambda t: 0.7 * np.tanh(_plus(t - 700) / 300),
        },
        1825,
        1825,
        _transplant,
    ),
    "discharge": Design(
        {
            "exposed": lambda t: 1.5 * np.clip((28 - t) / 14, 0, 1),
            "score": lambda t: 0.5 - 0.3 * t / 730,
        },
        730,
        730,
        _discharge,
    ),
    "step": Design({"exposed": lambda t: 0.75 * (t <= 45)}, 1095, 1095, partial(_exposed, 5e-4)),
}
SINCE = {
    "spike": _since(lambda lag: 2.5 * _plus(1 - np.log1p(lag / 3) / np.log(41))),
    "settles": _since(lambda lag: 0.4 + 2 * np.exp(-lag / 15)),
    "wanes": _since(lambda lag: -1.6 * np.minimum(lag / 14, 1) * _plus(1 - _plus(lag - 60) / 240)),
    "late": _since(lambda lag: 1.2 * _plus(1 - ((lag - 380) / 100) ** 2), baseline=1e-4),
    "delayed": _since(lambda lag: 1.8 * _plus(1 - (np.log(lag / 14) / np.log(4)) ** 2), 0.15, 1e-4),
    "rebound": _since(lambda lag: 1.6 * np.exp(-lag / 5) - 0.7 * np.exp(-lag / 400), 0.5, 1e-4),
    "course": _since(lambda lag: -0.9 * np.clip((42 - lag) / 14, 0, 1), 0.5, 2e-4),
    "builds": _since(lambda lag: 0.8 * (1 - np.exp(-lag / 120))),
}
HELD_OUT = ("transplant", "discharge", "step", "delayed", "rebound", "course", "builds")
