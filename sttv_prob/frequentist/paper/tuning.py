"""The choice of K by cross-validation, with the paper's loss."""

from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from sttv_prob.arrays import Bools, Floats
from sttv_prob.curves.basis import Basis
from sttv_prob.curves.penalty import gram
from sttv_prob.data.study import Study
from sttv_prob.frequentist.paper.folds import Fitted, Fold, assign_folds
from sttv_prob.parallel import run_tasks
from sttv_prob.settings import Effort, Recipe, Settings

_UNCONVERGED = "the fit to a training part did not converge"
_HOPELESS = "too few events in some spans, and trial fits show that it cannot win"
# Doubtful candidates are fitted to the folds in rounds, so that a bad fold spares the later ones.
_ROUNDS = (0, 1, 3, 6, None)


class _Task(NamedTuple):
    """What one fold is to do. Candidates go by their number of spans."""

    held_out: Bools
    last: Fitted | None
    fitted: dict[int, Basis]
    tried: dict[int, tuple[Basis, Bools]]  # with their thin functions


def _run_fold(
    task: _Task, study: Study, recipe: Recipe, settings: Settings
) -> tuple[dict[int, float], Fitted | None]:
    fold = Fold(study, task.held_out, recipe, settings, task.last)
    losses = {spans: fold.loss(basis) for spans, basis in task.fitted.items()}
    losses |= {spans: fold.loss_bound(*trial) for spans, trial in task.tried.items()}
    return losses, fold.last


def _why_unfit(basis: Basis, trainings: list[Floats]) -> str:
    """Why some training part, given by its event times, cannot determine this spline."""
    for times in map(np.unique, trainings):
        if not len(times):
            return "a training part has no events"
        values = np.linalg.eigvalsh(gram(basis, times, np.ones(len(times))))
        if not values[0] > 1e-12 * values[-1]:
            return "too few event times in some spans of a training part"
    return ""


def _thin_functions(basis: Basis, trainings: list[Floats], varying: int) -> Bools:
    """The basis functions that in some training part have fewer events than coefficients."""
    by_span = (np.histogram(times, basis.breaks)[0] for times in trainings)
    return (
        np.min([np.convolve(events, np.ones(basis.degree + 1)) for events in by_span], 0) < varying
    )


def cross_validate(
    study: Study,
    recipe: Recipe,
    bases: dict[int, Basis],
    settings: Settings,
    effort: Effort,
) -> pd.DataFrame:
    """A row per candidate: `spans`, `loss`, `chosen`, and the `reason` for an infinite loss.

    A candidate with thin basis functions is costly and rarely wins. Each fold first gives it a
    `Fold.loss_bound`. Real losses replace those for as long as it beats the best of the others.
    """
    fold = assign_folds(study, effort.folds, effort.seed)
    parts = [fold == number for number in np.unique(fold[study.event])]
    trainings = [study.time[study.event & ~part] for part in parts]
    reasons = {spans: _why_unfit(basis, trainings) for spans, basis in bases.items()}
    fit = [spans for spans in bases if not reasons[spans]]
    thin = {k: _thin_functions(bases[k], trainings, int(recipe.varying.sum())) for k in fit}
    doubtful = [spans for spans in fit[1:] if thin[spans].any()]
    sound = [spans for spans in fit if spans not in doubtful]
    lasts: list[Fitted | None] = [None] * len(parts)
    losses = {spans: np.full(len(parts), np.inf) for spans in bases}

    def score(numbers: range, fitted: list[int], tried: list[int]) -> None:
        work = {k: bases[k] for k in fitted}, {k: (bases[k], thin[k]) for k in tried}
        tasks = [_Task(parts[number], lasts[number], *work) for number in numbers]
        run = partial(_run_fold, study=study, recipe=recipe, settings=settings)
        done = run_tasks(run, tasks, "Cross-validating", effort.n_jobs, effort.progress)
        for number, (found, lasts[number]) in zip(numbers, done, strict=True):
            for spans, loss in found.items():
                losses[spans][number] = loss
        reasons.update({k: _UNCONVERGED for k in fitted if np.isposinf(losses[k]).any()})

    if sound:
        score(range(len(parts)), sound, doubtful)
    best = min((losses[spans].sum() for spans in sound), default=np.inf)
    for start, stop in pairwise(_ROUNDS):
        numbers = range(len(parts))[start:stop]
        doubtful = [spans for spans in doubtful if numbers and not reasons[spans]]
        reasons |= {spans: _HOPELESS for spans in doubtful if losses[spans].sum() > best}
        if left := [spans for spans in doubtful if not reasons[spans]]:
            score(numbers, left, [])
    rows = [
        (spans, np.inf if reason else losses[spans].sum() / effort.folds, False, reason)
        for spans, reason in reasons.items()
    ]
    table = pd.DataFrame(rows, columns=["spans", "loss", "chosen", "reason"])
    table["chosen"] = np.arange(len(table)) == table["loss"].to_numpy().argmin()
    return table
