"""Further starting points: the paper's check that the result does not hang on its start."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import pandas as pd

from sttv_prob.arrays import Floats
from sttv_prob.curves.model import Model
from sttv_prob.frequentist.solver.ascent import resolution
from sttv_prob.frequentist.solver.newton import Optimum, maximise
from sttv_prob.frequentist.solver.stalls import at_events, lifted_start
from sttv_prob.parallel import run_tasks
from sttv_prob.risk.protocol import Likelihood, Objective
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
    objective = likelihood.objective(model, lean=True)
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
    best, tie = default, 1e-8 + 10 * resolution(default.point.value)
    for optimum in optima:
        if (optimum.converged, optimum.point.value - tie) > (best.converged, best.point.value):
            best = optimum
    return best, compare_optima(["default", *starts], optima, best, [objective] * len(optima))


def compare_optima(
    names: Sequence[str], optima: Sequence[Optimum], best: Optimum, objectives: Sequence[Objective]
) -> pd.DataFrame:
    """The table of `Fit.starts`, from each optimum and the objective that it belongs to."""
    curves = [at_events(of, one.point) for of, one in zip(objectives, optima, strict=True)]
    chosen = next(own for own, one in zip(curves, optima, strict=True) if one is best)
    likelihood, rows = objectives[0].likelihood, []
    for name, one, own in zip(names, optima, curves, strict=True):
        gaps = [a - b for a, b in zip(own, chosen, strict=True)]
        squares = (
            np.average(gap**2, weights=likelihood.clock_of(j).weight) for j, gap in enumerate(gaps)
        )
        apart = np.sqrt(max(squares)), max(np.abs(gap).max() for gap in gaps)
        rows.append((name, one.point.value, one.converged, one is best, *apart))
    columns = ["start", "objective", "converged", "chosen", "rms_difference", "max_difference"]
    return pd.DataFrame(rows, columns=columns)
