"""Time and memory against n, beside mgcv, survival and lifelines. Run it on an idle machine."""

import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import sttv_prob as sttv
from benchmarks.accuracy import RESULTS
from sttv_prob.plots.panels import add_legend
from studies import runner

_ALL = (500, 2000, 5000, 20_000, 100_000, 1_000_000)
# Beyond these sizes, the quadratic peers take minutes and more than 10 GB.
SIZES = {
    "regtv": _ALL,
    "sttv": _ALL,
    "adaptive": _ALL,
    "sttv, exact engine": _ALL[:4],
    "sttv, whole recipe": _ALL[:4],
    "bam": _ALL[:5],
    "coxph": (500, 1000, 2000),
    "lifelines": (500, 1000),
}
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_REPEAT_BELOW_SECONDS = 20
# A process inherits its parent's peak memory, so a small one starts the fit.
_WITH_PEAK = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def _once(name: str, path: Path) -> tuple[float, float]:
    """The fit's CPU seconds, and the peak gigabytes of its whole process."""
    in_r = name in ("bam", "coxph")
    program = (
        ["Rscript", RESULTS.parent / "peers.R"]
        if in_r
        else [sys.executable, "-m", "benchmarks.one_fit"]
    )
    command = [sys.executable, "-c", _WITH_PEAK, *program, name, path]
    seconds, peak = subprocess.check_output(command, env=os.environ | _ONE_THREAD).split()
    return float(seconds), int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e9


def measure(name: str, path: Path) -> dict[str, float]:
    """The median of three runs, or one run of a slow fit."""
    runs = [_once(name, path)]
    if runs[0][0] < _REPEAT_BELOW_SECONDS:
        runs += [_once(name, path), _once(name, path)]
    return dict(zip(("seconds", "gigabytes"), np.median(runs, axis=0).tolist(), strict=True))


def _installed(name: str) -> bool:
    if name in ("bam", "coxph"):
        return shutil.which("Rscript") is not None
    return name != "lifelines" or importlib.util.find_spec(name) is not None


def draw(table: pd.DataFrame) -> plt.Figure:
    """Both measures against n, for p = 3."""
    figure, panels = plt.subplots(1, 2, figsize=(10, 4.4), layout="constrained")
    for axes, column, label in zip(
        panels, ("seconds", "gigabytes"), ("CPU seconds", "peak GB"), strict=True
    ):
        for name, rows in table[table["p"] == 3].groupby("fit", sort=False):
            style = "s--" if name in ("bam", "coxph", "lifelines") else "o-"
            axes.loglog(rows["n"], rows[column], style, label=name)
        axes.set(xlabel="subjects", ylabel=label)
    add_legend(figure)
    return figure


def main() -> None:
    """Run everything that is installed, and write the table and the figure."""
    jobs = [(name, n, 3) for name, sizes in SIZES.items() for n in sizes if _installed(name)]
    jobs += [(name, 100_000, 20) for name in ("regtv", "sttv", "adaptive")]
    print("Not installed:", [name for name in SIZES if not _installed(name)] or "none")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, n, p in jobs:
            path = Path(folder, f"{n}_{p}.csv")
            if not path.exists():
                curves = [*sttv.simulate.PAPER_CURVES.values(), *np.resize([0.0, 0.2, -0.2], p - 3)]
                sttv.simulate.cohort(n, curves, seed=runner.seed_of("benchmark", n, p)).to_csv(
                    path, index=False
                )
            rows.append({"fit": name, "n": n, "p": p} | measure(name, path))
            print(rows[-1], flush=True)
    draw(runner.write_table(rows, RESULTS, "fitting")).savefig(
        runner.FIGURES / "benchmark.png", dpi=90
    )


if __name__ == "__main__":
    main()
