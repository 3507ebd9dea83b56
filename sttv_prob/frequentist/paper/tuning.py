"""The choice of K by cross-validation, with the paper's loss."""

from functools import partial
from itertools import pairwise

import numpy as np
import pandas as pd

from sttv_prob.arrays import Bools, Floats
from sttv_prob.curves.basis import Basis
from sttv_prob.curves.penalty import gram
from sttv_prob.frequentist.paper.folds import Candidate, Fold, prepare
from sttv_prob.frequentist.solver.cox import CoxFit
from sttv_prob.parallel import run_tasks
from sttv_prob.risk.protocol import Likelihood, Split
from sttv_prob.settings import Effort, Recipe

_UNCONVERGED = "the fit to a training part did not converge"
_OUTCLASSED = "too few events in some spans, and trial fits show that it cannot win"
# Doubtful candidates are fitted to the folds in rounds, so that a bad fold spares the later ones.
_ROUNDS = (0, 1, 3, 6, None)


def _run_fold(
    split: Split,
    recipe: Recipe,
    fitted: dict[int, Candidate],
    tried: dict[int, tuple[Candidate, Bools]],
) -> dict[int, float]:
    """The losses of some candidates, and bounds for others, by their number of spans."""
    fold = Fold(split, recipe)
    losses = {spans: fold.loss(candidate) for spans, candidate in fitted.items()}
    return losses | {spans: fold.loss_bound(*trial) for spans, trial in tried.items()}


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
    likelihood: Likelihood,
    recipe: Recipe,
    cox: CoxFit,
    bases: dict[int, Basis],
    effort: Effort,
) -> pd.DataFrame:
    """A row per candidate: `spans`, `loss`, `chosen`, and the `reason` for an infinite loss.

    A candidate with thin basis functions is costly and rarely wins. Each fold first gives it a
    `Fold.loss_bound`. Real losses replace those for as long as it beats the best of the others.
    """
    parts = likelihood.splits(effort.folds, effort.seed)
    trainings = [part.training_times() for part in parts]
    # One varying term of each clock stands for the others.
    terms = {likelihood.clock[term]: term for term in np.flatnonzero(recipe.varying).tolist()}
    reasons = {
        spans: max(_why_unfit(basis.of(j), [one[k] for one in trainings]) for k, j in terms.items())
        for spans, basis in bases.items()
    }
    fit = [spans for spans in bases if not reasons[spans]]
    # Only on the study's clock is it known which event times a thin function acts at.
    times, varying = [one[0] for one in trainings], int(recipe.varying.sum()) * (set(terms) == {0})
    thin = {spans: _thin_functions(bases[spans], times, varying) for spans in fit}
    doubtful = [spans for spans in fit[1:] if thin[spans].any()]
    sound = [spans for spans in fit if spans not in doubtful]
    ready = prepare(likelihood, recipe, cox, {k: bases[k] for k in fit}, doubtful)
    losses = {spans: np.full(len(parts), np.inf) for spans in bases}

    def score(numbers: range, fitted: list[int], tried: list[int]) -> None:
        run = partial(
            _run_fold,
            recipe=recipe,
            fitted={k: ready[k] for k in fitted},
            tried={k: (ready[k], thin[k]) for k in tried},
        )
        tasks = [parts[number] for number in numbers]
        done = run_tasks(run, tasks, "Cross-validating", effort.n_jobs, effort.progress)
        for number, found in zip(numbers, done, strict=True):
            for spans, loss in found.items():
                losses[spans][number] = loss
        reasons.update({k: _UNCONVERGED for k in fitted if np.isposinf(losses[k]).any()})

    if sound:
        score(range(len(parts)), sound, doubtful)
    best = min((losses[spans].sum() for spans in sound), default=np.inf)
    for start, stop in pairwise(_ROUNDS):
        numbers = range(len(parts))[start:stop]
        doubtful = [spans for spans in doubtful if numbers and not reasons[spans]]
        reasons |= {spans: _OUTCLASSED for spans in doubtful if losses[spans].sum() > best}
        if left := [spans for spans in doubtful if not reasons[spans]]:
            score(numbers, left, [])
    rows = [
        (spans, np.inf if reason else losses[spans].sum() / effort.folds, False, reason)
        for spans, reason in reasons.items()
    ]
    table = pd.DataFrame(rows, columns=["spans", "loss", "chosen", "reason"])
    table["chosen"] = np.arange(len(table)) == table["loss"].to_numpy().argmin()
    return table
