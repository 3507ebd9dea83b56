"""Further starting points: the paper's check that the result does not hang on its start."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from sttv_prob.arrays import Floats
from sttv_prob.curves.model import Model
from sttv_prob.frequentist.solver.newton import Optimum, maximise
from sttv_prob.frequentist.solver.stalls import lifted_start
from sttv_prob.parallel import run_tasks
from sttv_prob.risk.rows.likelihood import Likelihood
from sttv_prob.risk.rows.objective import Objective
from sttv_prob.settings import Effort

# From the shape of gamma, the further starts that the user gave, or how many to generate.
Starts = Callable[[tuple[int, int]], int | Sequence[Floats]]


def _starting_points(
    objective: Objective, optimum: Optimum, starts: Starts, seed: int | None
) -> dict[str, Floats]:
    """Those given; or the unthresholded fit, and then random values of gamma about it."""
    count = starts((len(objective.model.alpha), objective.model.basis.size))
    if not isinstance(count, int):
        return {f"given {number}": np.array(gamma) for number, gamma in enumerate(count, start=1)}
    if not count:
        return {}
    lifted = lifted_start(objective, optimum.point)
    spread = objective.model.alpha[:, None] + 0.25
    noise = np.random.default_rng(seed).standard_normal((count - 1, *lifted.shape))
    random = {f"random {number}": lifted + spread * z for number, z in enumerate(noise, start=1)}
    return {"unthresholded": lifted} | random


def _from_start(gamma: Floats, likelihood: Likelihood, model: Model) -> Optimum:
    # Built here, since pickling an objective changes its memory layout and so its last digits.
    objective = Objective(likelihood, model, lean=True)
    likelihood.forget_blocks()
    # Straight at the final eta: a start is meant to find the maximum nearest to it.
    return maximise(objective, objective.at(model.free(gamma)))


def try_starts(
    objective: Objective,
    default: Optimum,
    further: Starts,
    effort: Effort,
) -> tuple[Optimum, pd.DataFrame | None]:
    """The best optimum, and a row per start that says how far its optimum is from the best."""
    starts = _starting_points(objective, default, further, effort.seed)
    if not starts:
        return default, None
    task = partial(_from_start, likelihood=objective.likelihood, model=objective.model)
    optima: Sequence[Optimum] = [
        default,
        *run_tasks(task, list(starts.values()), "Trying starts", effort.n_jobs, effort.progress),
    ]
    objective.likelihood.forget_blocks()
    best = default
    for optimum in optima:
        if (optimum.converged, optimum.point.value - 1e-8) > (best.converged, best.point.value):
            best = optimum
    return best, compare_optima(["default", *starts], optima, best, objective.likelihood)


def compare_optima(
    names: Sequence[str], optima: Sequence[Optimum], best: Optimum, likelihood: Likelihood
) -> pd.DataFrame:
    """The table of `Fit.starts`."""
    weight, rows = likelihood.event_weight, []
    for name, optimum in zip(names, optima, strict=True):
        gap = optimum.point.expansion.beta - best.point.expansion.beta
        typical = np.sqrt(max(np.average(term**2, weights=weight) for term in gap))
        rows.append(
            (
                name,
                optimum.point.value,
                optimum.converged,
                optimum is best,
                typical,
                np.abs(gap).max(),
            )
        )
    columns = ["start", "objective", "converged", "chosen", "rms_difference", "max_difference"]
    return pd.DataFrame(rows, columns=columns)
