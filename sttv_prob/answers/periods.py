"""Hazard ratios by period: the Cox model whose varying effects are steps, with no penalty."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Bools, Floats, time_slack
from sttv_prob.curves.basis import Basis
from sttv_prob.curves.model import Model
from sttv_prob.frequentist.solver.newton import maximise
from sttv_prob.frequentist.solver.sandwich import sandwich
from sttv_prob.risk.protocol import Likelihood

# A variance per SD above this is left only by an infinite estimate, or by no information at all.
_UNBOUNDED = 1e5


class Period(NamedTuple):
    """One term's effect per SD between two times. It is NaN where the data do not determine it."""

    term: int
    start: float
    end: float
    estimate: float
    se: float
    events: float
    person_time: float
    converged: bool


def _steps(edges: Floats, size: int) -> Basis:
    """Periods that are open on the left. Those added to reach ``size`` lie beyond all the data."""
    breaks, extent = edges + time_slack(edges, np.ptp(edges)), np.ptp(edges)
    spare = size - (len(edges) - 1)
    beyond = edges[-1] + extent * np.arange(1, spare + 2) if spare else edges[-1:]
    return Basis(np.concatenate([edges[:1], breaks[1:-1], beyond]), 0)


def fit_periods(
    likelihood: Likelihood, edges: Sequence[Floats], varying: Bools, start: Floats, robust: bool
) -> list[Period]:
    """The periods between each clock's ``edges``, from the constant effects ``start``."""
    size = max(map(len, edges)) - 1
    basis = likelihood.basis(edges[0][-1], lambda clock, _: _steps(edges[clock], size))
    model = Model.plain(basis, varying)
    objective = likelihood.objective(model)
    free = model.free(np.repeat(start[:, None], size, axis=1))
    point, converged, _ = maximise(objective, objective.at(free))
    point = objective.at(point.free)  # the solver may keep the information of its last step
    variance = np.einsum("jaja->ja", sandwich(objective, point, robust=robust))
    information, directions = np.linalg.eigh(objective.information(point) / likelihood.dispersion)
    unbounded = directions**2 @ (1 / np.maximum(information, 1e-9)) > _UNBOUNDED
    estimate, se = (
        np.where(unbounded[model.parameter], np.nan, values)
        for values in (model.gamma(point.free), np.sqrt(np.maximum(variance, 0.0)))
    )
    periods = []
    for term, clock in enumerate(likelihood.clock):
        own = edges[clock] if varying[term] else edges[clock][[0, -1]]
        rows = zip(
            own, own[1:], estimate[term], se[term], *likelihood.tally(term, own), strict=False
        )
        periods += [Period._make((term, *row, bool(converged))) for row in rows]
    return periods
