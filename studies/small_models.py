"""Tiny and awkward cohorts: does every question end in an answer or an InputError?

The models run in a subprocess, so that one which ends the interpreter is recorded like any other
failure. The first stage fits and asks; the second samples briefly, and asks the posterior.
"""

import json
import subprocess
import sys
import tempfile
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import sttv_prob as sttv
from studies import runner

STAGES = ("fit", "sample")
TROUBLES = ("none", "ties", "one time", "separation", "one event", "all events", "rare level")
FORMULAS = ("x", "x + z", "x * z", "x + since(onset)")
DESIGNS = ({}, {}, {"strata": "site"}, {"entry": "entry"}, {"weights": "w"}, {"cluster": "family"})
REDRAWS = 4  # the sampled models of one shape, which takes far longer to compile than to sample
Calls = dict[str, Callable[[], Any]]


def model(number: int, redraw: int = 0) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A cohort of 5 to 60 rows, and how to fit it. A redraw has other covariates and weights."""
    rng = np.random.default_rng(runner.seed_of("small models", number))
    rows, trouble = int(rng.choice([5, 8, 12, 20, 35, 60])), TROUBLES[number % len(TROUBLES)]
    x, z = rng.permutation(rows) % 2, rng.normal(size=rows)
    if trouble == "rare level":
        x = (np.arange(rows) == 0) * 1
    time, event = rng.exponential(10 * np.exp(-0.5 * x)), rng.random(rows) < 0.7
    if trouble == "ties":
        time = np.ceil(time / 5)
    elif trouble == "one time":
        time = np.where(event, 3.0, np.ceil(time))
    elif trouble == "separation":
        time = time + (1 - x) * time.max()
    elif trouble == "one event":
        event = np.arange(rows) == rng.integers(rows)
    elif trouble == "all events":
        event[:] = True
    data = pd.DataFrame({"time": time, "event": event, "x": x, "z": z}).assign(
        onset=np.where(rng.random(rows) < 0.6, time * rng.uniform(-0.1, 1.1, rows), np.nan),
        entry=time * rng.random(rows) * (rng.random(rows) < 0.5),
        site=rng.integers(2, size=rows),
        w=rng.uniform(0.5, 3, rows),
        family=np.arange(rows) // 2,
    )
    options = {
        "formula": FORMULAS[rng.integers(len(FORMULAS))],
        "method": ("sttv", "regtv", "adaptive")[number % 3],
        "constant": (None, None, "x", True)[rng.integers(4)],
        "spans": (None, 1, 2, 2)[rng.integers(4)],
        "ties": ("breslow", "efron")[rng.integers(2)],
    }
    design = DESIGNS[rng.integers(len(DESIGNS))]
    if redraw:
        rng = np.random.default_rng(runner.seed_of("small models", number, redraw))
        data = data.assign(z=rng.standard_t(2, rows), w=rng.uniform(0.5, 3, rows))
        data["x"] = x if trouble == "separation" else rng.permutation(x)
    roles = {"time": "time", "event": "event", "progress": False}
    return data, roles | options | design


def _shared_questions(result: Any, fit: sttv.Fit, data: pd.DataFrame) -> Calls:
    times = fit.origin + (fit.tau - fit.origin) * np.array([0.3, 1.0])
    rest = {"z": 0} if "z" in fit.terms else {}
    return {
        "print": lambda: str(result),
        "effects": result.effects,
        "timing": result.timing,
        "zero_regions": result.zero_regions,
        "contrast": lambda: result.contrast({"x": 1} | rest, {"x": 0} | rest, times),
        "survival": lambda: result.survival(data[:2], times),
        "predict_survival": lambda: result.predict_survival(data[:2], times),
        "marginal": lambda: result.marginal("x", times).differences,
        "ratios": lambda: result.marginal("x", times, among="x == 1").ratios,
        "medians": lambda: result.marginal("x", times).quantiles(0.5),
    }


def _saved(result: Any, folder: Path) -> str:
    result.save(folder / "saved")
    return str(sttv.load(folder / "saved"))


def _calls(number: int, stage: str, folder: Path) -> Iterator[tuple[str, Callable[[], Any]]]:
    """Each call in turn. It stops once the fit or the posterior is refused."""
    data, options = model(*divmod(number, REDRAWS)) if stage == "sample" else model(number)
    made: dict[str, Any] = {}
    yield "fit", lambda: made.setdefault("fit", sttv.fit(data, **options))
    if (fit := made.get("fit")) is None:
        return
    if stage == "sample":
        brief = {"draws": 40, "warmup": 40, "chains": 1, "max_tree_depth": 6, "progress": False}
        yield "sample", lambda: made.setdefault("posterior", sttv.sample(fit, **brief))
        if (posterior := made.get("posterior")) is not None:
            yield from _shared_questions(posterior, fit, data).items()
            yield "save", lambda: _saved(posterior, folder)
        return
    yield from _shared_questions(fit, fit, data).items()
    yield from {
        "band": lambda: fit.effects(simultaneous=True),
        "summary": fit.summary,
        "tests": fit.tests,
        "periods": fit.periods,
        "unsupported": fit.unsupported,
        "baseline": fit.baseline_cumulative_hazard,
        "residuals": fit.residuals,
        "schoenfeld": lambda: fit.residuals("schoenfeld"),
        "log_partial_likelihood": lambda: fit.log_partial_likelihood(data),
        "save": lambda: _saved(fit, folder),
    }.items()
    if number % 4 == 0:  # drawing takes longer than all the rest
        yield "plot", fit.plot
        yield "report", lambda: fit.report(folder / "report.html")


def _has_silent_nan(answer: Any) -> bool:
    if not isinstance(answer, pd.DataFrame) or "supported" not in answer:
        return False
    numbers = answer[answer["supported"]].filter(["estimate", "hazard_ratio", "lower", "upper"])
    return bool(numbers.isna().any(axis=None))


def _outcome(call: Callable[[], Any]) -> str:
    """An answer, a refusal, or what went wrong. A warning from NumPy counts as wrong."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("error", RuntimeWarning)
        warnings.simplefilter("always", sttv.SttvWarning)
        try:
            answer = call()
        except sttv.InputError:
            return "refused"
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            own = [frame for frame in frames if "sttv_prob" in Path(frame.filename).parts] or frames
            return f"{error!r} at {Path(own[-1].filename).name}:{own[-1].lineno}"
        finally:
            plt.close("all")
    return "NaN without a word" if _has_silent_nan(answer) and not said else "answer"


def _work(stage: str, paths: dict[int, Path]) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for number, path in paths.items():
            path.write_text(json.dumps({"process": "ended"}))  # which stays if it does
            try:
                found = {name: _outcome(call) for name, call in _calls(number, stage, Path(folder))}
            except KeyboardInterrupt:
                path.unlink()
                raise
            path.write_text(json.dumps(found))


def main() -> None:
    """Run the models that have no record yet, list every failure, and write the counts."""
    parser = runner.arguments(__doc__, 200)
    parser.add_argument("--stages", nargs="+", choices=STAGES, default=STAGES)
    parser.add_argument("--worker", action="store_true", help="do the work in this process")
    given, rows = parser.parse_args(), []
    (folder := given.cache / "small_models").mkdir(parents=True, exist_ok=True)
    for stage in given.stages:
        paths = {number: folder / f"{stage}_{number}.json" for number in range(given.replicates)}
        while waiting := {number: path for number, path in paths.items() if not path.exists()}:
            if given.worker:
                return _work(stage, waiting)
            own = [*sys.argv[1:], "--stages", stage, "--worker"]
            subprocess.run([sys.executable, "-m", "studies.small_models", *own], check=False)
            if not paths[min(waiting)].exists():
                sys.exit("The subprocess did not start.")
        found = {number: json.loads(path.read_text()) for number, path in paths.items()}
        counts = Counter(outcome for calls in found.values() for outcome in calls.values())
        for number, calls in found.items():
            for name, outcome in calls.items():
                if outcome not in ("answer", "refused"):
                    print(f"{stage} {number} {name}: {outcome}")
        answered, refused = counts.pop("answer", 0), counts.pop("refused", 0)
        rows.append({
            "stage": stage, "models": len(found),
            "accepted": sum(calls.get(stage) == "answer" for calls in found.values()),
            "answers": answered, "refusals": refused, "failures": counts.total(),
        })  # fmt: skip
    runner.write_table(rows, given.results, "small_models")


if __name__ == "__main__":
    main()
