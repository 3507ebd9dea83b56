"""The user's choices, as everything below `fit` reads them."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from sttv_prob.arrays import Bools, Floats
from sttv_prob.errors import check_choice


@dataclass(frozen=True)
class Settings:
    """The choices of estimator that a result remembers."""

    method: str
    ties: str
    variance: str
    engine: str

    def __post_init__(self) -> None:
        check_choice("ties", self.ties, ("breslow", "efron"))
        check_choice("variance", self.variance, ("expected", "observed"))
        check_choice("engine", self.engine, ("auto", "exact", "fast"))


@dataclass(frozen=True)
class Effort:
    """How the work is dealt out."""

    folds: int
    seed: int | None
    n_jobs: int | None
    progress: bool | None


@dataclass(frozen=True, eq=False)
class Recipe:
    """What shapes the objective, for unit-SD covariates. Arrays have one entry per term."""

    varying: Bools
    alpha: Floats  # NaN where the data are to decide
    eta: float
    rho: float | None  # None for 1 / n²
    unit: Floats  # the size, per SD, of the unit in which eta and rho are stated


def as_names(names: Any) -> tuple[Any, ...]:
    """None, one name or several, as a tuple."""
    if names is None:
        return ()
    return tuple(names) if isinstance(names, list | tuple | set | pd.Index) else (names,)
