"""The baseline hazard and its errors, as a likelihood hands them over.

A step of the baseline errs in two ways: by chance at given effects, and through the effects, by
minus the risk set's mean covariates times their error. A *slot* is a stratum's event time.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from sttv_prob.arrays import Bools, Floats, Ints
from sttv_prob.curves.basis import Basis
from sttv_prob.parts import Parts


@dataclass(frozen=True, eq=False)
class Baseline:
    """Hazard steps at the mean covariates, by stratum and then by event time."""

    stratum: Ints
    time: Floats
    log_step: Floats


@dataclass(frozen=True, eq=False)
class StepErrors:
    """A baseline with its model-based errors."""

    log_step: Floats  # (slots,)
    variance: Floats  # (slots,): of each log step, at given effects
    run: Ints  # (slots,)
    mean: Floats  # (terms, runs): the covariates of those at risk; zero for a term on a lag
    # (terms on a lag, size, runs): the mean of covariate × B(lag). A constant term has it in row 0.
    lag_mean: Floats | None = None


@dataclass(frozen=True, eq=False)
class ClusterErrors:
    """The robust errors of a baseline within each stratum, in a form that needs no rows.

    Covariances are those between runs of slots, and so are exact while each slot is a run.
    """

    variance: Floats  # (slots,): of each log step, from its own events
    run: Ints  # (slots,)
    loading: Floats  # (slots,): the regression of a log step's error on its run's
    apart: Floats  # (runs,): the variance of a run's error, were its steps independent
    root: Floats  # (runs, rank): R R' is the covariance of a stratum's runs
    with_curves: Floats  # (runs, free)
    basis: Basis  # of those curves


class ClusterInfluence(ABC):
    """Each cluster's influence on a baseline, and on a smooth fit."""

    basis: Basis
    parts: Parts  # for each part of the study, its own `on_curves` and `on_steps`

    @property
    @abstractmethod
    def on_curves(self) -> Floats:
        """Shape (free, clusters). This, `cluster` and `on_steps` need the rows in memory."""

    @property
    @abstractmethod
    def cluster(self) -> Ints:
        """Of each row that is ever at risk."""

    @abstractmethod
    def on_steps(self, slopes: Floats) -> Floats:
        """The influence (sums, clusters) on sums of ``slopes`` (slots, sums) × log step."""

    @abstractmethod
    def errors(self) -> ClusterErrors:
        """What outlasts the rows."""


def free_slopes(by_effect: Floats, times: Floats, basis: Basis, varying: Bools) -> Floats:
    """Slopes in the effects (sums, terms, times), as slopes in the free parameters."""
    design = basis(times) if varying.any() and len(times) else np.zeros((len(times), basis.size))
    constant = np.ones((len(times), 1))
    return np.hstack(
        [by_effect[:, j] @ (design if on else constant) for j, on in enumerate(varying)]
    )
