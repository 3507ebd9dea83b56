"""The choice of K by cross-validation, with the paper's loss."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from sttv_prob.arrays import Floats, Ints
from sttv_prob.curves.basis import Basis
from sttv_prob.curves.penalty import gram
from sttv_prob.data.study import Study
from sttv_prob.errors import InputError
from sttv_prob.frequentist.paper.recipe import fit_paper
from sttv_prob.frequentist.solver.cox import fit_cox
from sttv_prob.parallel import run_tasks
from sttv_prob.risk.blocks import ROUGH
from sttv_prob.risk.likelihood import Likelihood
from sttv_prob.settings import Effort, Recipe, Settings

# Candidates differ by whole units of log likelihood, so a fold needs few digits.
_TOLERANCE = 1e-3


def assign_folds(study: Study, folds: int, seed: int | None) -> Ints:
    """Each row's fold. Clusters stay whole, and early and late events are dealt evenly."""
    clusters = study.cluster.max() + 1
    if clusters < folds:
        raise InputError(
            f"Cross-validation with folds={folds} needs as many subjects or clusters, not "
            f"{clusters}. Lower `folds`, or give one number as `spans`."
        )
    last = np.zeros(clusters)
    np.maximum.at(last, study.cluster, study.time)
    order = np.lexsort((last, np.bincount(study.cluster, study.event) == 0))
    deals = np.tile(np.arange(folds), (-(-clusters // folds), 1))
    fold = np.empty(clusters, dtype=np.intp)
    fold[order] = np.random.default_rng(seed).permuted(deals, axis=1).ravel()[:clusters]
    return fold[study.cluster]


def _is_identified(basis: Basis, times: Floats) -> bool:
    values = np.linalg.eigvalsh(gram(basis, times, np.ones(len(times))))
    return bool(values[0] > 1e-12 * values[-1])


def _fold_losses(
    held_out: np.ndarray, study: Study, recipe: Recipe, bases: Sequence[Basis], settings: Settings
) -> list[float | str]:
    """Each candidate's loss on one fold, or the reason why it has none."""
    if not study.event[held_out].any():
        return [0.0] * len(bases)
    if not study.event[~held_out].any():
        return ["a training part has no events"] * len(bases)
    training, testing = (
        Likelihood(study.subset(rows), settings.ties, settings.engine, ROUGH)
        for rows in (~held_out, held_out)
    )
    cox, near = fit_cox(training, _TOLERANCE), None
    losses: list[float | str] = []
    for basis in bases:
        if not _is_identified(basis, training.times):
            losses.append("too few event times in some spans of a training part")
            continue
        objective, optimum = fit_paper(training, recipe, basis, cox, _TOLERANCE, near)
        if not optimum.converged:
            losses.append("the fit to a training part did not converge")
            continue
        model, near = objective.model, optimum.point.expansion
        losses.append(-testing.value(model.effects(model.gamma(optimum.point.free), testing.times)))
    return losses


def cross_validate(
    study: Study,
    recipe: Recipe,
    bases: dict[int, Basis],
    settings: Settings,
    effort: Effort,
) -> pd.DataFrame:
    """A row per candidate: `spans`, `loss`, `chosen`, and the `reason` for an infinite loss.

    A fold's risk sets, constant Cox fit, alpha and start serve all of its candidates, and each
    candidate's last pass over the risk sets guides the first steps of the next.
    """
    task = partial(
        _fold_losses, study=study, recipe=recipe, bases=list(bases.values()), settings=settings
    )
    fold = assign_folds(study, effort.folds, effort.seed)
    parts = [fold == number for number in np.unique(fold)]
    by_fold = run_tasks(task, parts, "Cross-validating", effort.n_jobs, effort.progress)
    rows = []
    for spans, losses in zip(bases, zip(*by_fold, strict=True), strict=True):
        reason = next((loss for loss in losses if isinstance(loss, str)), "")
        rows.append((spans, np.inf if reason else float(np.mean(losses)), False, reason))
    table = pd.DataFrame(rows, columns=["spans", "loss", "chosen", "reason"])
    table.loc[table["loss"].idxmin(), "chosen"] = True
    return table
