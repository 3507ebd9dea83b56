"""What each approximation of the engine and the solver saves, and how far it moves an estimate."""

import warnings
from contextlib import AbstractContextManager, nullcontext
from time import process_time
from typing import Any, NamedTuple
from unittest.mock import patch

import pandas as pd

import sttv_prob as sttv
from benchmarks.measuring import RESULTS, ROTTERDAM, cohort
from sttv_prob.frequentist.paper import folds
from sttv_prob.frequentist.solver.newton import maximise_gradually
from sttv_prob.parallel import one_thread
from sttv_prob.risk.protocol import Objective
from sttv_prob.risk.rows import engine, likelihood, objective
from studies import runner

Rows, Likelihood = objective.RowObjective, likelihood.RowLikelihood


class Case(NamedTuple):
    """An approximation, a fit that it is meant for, and how to do without it."""

    name: str
    fit: str
    n: int
    terms: int
    switch_off: AbstractContextManager[Any]


def _ignoring_options(owner: type, name: str) -> AbstractContextManager[Any]:
    method = getattr(owner, name)
    return patch.object(owner, name, lambda self, given, **_: method(self, given))


def _returning(owner: object, name: str, value: object) -> AbstractContextManager[Any]:
    return patch.object(owner, name, lambda *_, **__: value)


def _confirmed(*arguments: Any, **_: Any) -> Any:
    return maximise_gradually(*arguments)


_SAME_ACCURACY = patch.object(likelihood, "ROUGH", likelihood.FINE)
CASES = (
    Case("Low-rank blocks", "regtv", 10_000, 3, _returning(engine.Engine, "_outgrows", False)),
    Case("Patterns", "sttv, binary", 50_000, 3, _returning(engine, "find_patterns", None)),
    Case("Pooled information", "regtv", 10_000, 20, _returning(engine.Engine, "cells", None)),
    Case("Rough passes", "regtv", 30_000, 20, _ignoring_options(Rows, "at")),
    Case("Constant terms", "one varying", 20_000, 80, _ignoring_options(Likelihood, "objective")),
    Case("Coarse stages", "sttv", 50_000, 3, _returning(objective, "choose_nodes", None)),
    Case("Last step", "regtv", 30_000, 20, patch.object(Rows, "beside", Objective.beside)),
    Case("Looser folds", "two candidates", 2500, 3, _SAME_ACCURACY),
    Case(
        "Unconfirmed folds", "two candidates", 10_000, 3, patch.object(folds, "refit", _confirmed)
    ),
    Case(
        "Warm folds", "rotterdam, two candidates", *ROTTERDAM, patch.object(folds, "_NARROW", 0.0)
    ),
    Case("Trial fits", "gbsg, default", 686, 4, _returning(folds.Fold, "loss_bound", -1e300)),
)


def _call(case: Case) -> tuple[pd.DataFrame, dict[str, Any]]:
    if case.fit.startswith("gbsg"):
        data = sttv.datasets.load_gbsg().rename(columns={"years": "time", "status": "event"})
        data = data[["time", "event", "hormon", "nodes", "size", "grade"]]
    else:
        data = cohort(case.n, case.terms)
    terms = list(data.columns[2:])
    if case.fit.endswith("binary"):
        data[terms] = (data[terms] > 0).astype(int)
    options = {
        "spans": [3, 5] if "two" in case.fit else None if "default" in case.fit else 5,
        "method": "regtv" if case.fit == "regtv" else "sttv",
        "constant": terms[1:] if case.fit == "one varying" else None,
    }
    return data, options | {"time": "time", "event": "event", "formula": " + ".join(terms)}


def measure(case: Case) -> dict[str, Any]:
    """CPU time without it over that with it, the better of two runs each; and the largest shift."""
    (data, options), seconds, effects = _call(case), {}, {}
    for off in (False, True, False, True):
        with case.switch_off if off else nullcontext(), one_thread():
            start = process_time()
            fit = sttv.fit(data, **options, n_jobs=1, progress=False)
            seconds[off] = min(process_time() - start, seconds.get(off, float("inf")))
        effects[off] = fit.effects()
    shift = ((effects[False]["estimate"] - effects[True]["estimate"]) / effects[True]["se"]).abs()
    return dict(zip(("approximation", "fit", "n", "terms"), case, strict=False)) | {
        "times_as_long_without": round(seconds[True] / seconds[False], 2),
        "shift": shift[effects[True]["supported"]].max(),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", sttv.SttvWarning)
    rows = []
    for case in CASES:
        rows.append(measure(case))
        print(*rows[-1].values(), flush=True)
    runner.write_table(rows, RESULTS, "approximations")
