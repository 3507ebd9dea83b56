"""Time fits, each in a process of its own, and keep the results of a run that is cut short."""

import argparse
import importlib.util
import os
import shutil
import subprocess
import sys
import tempfile
from fnmatch import fnmatch
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import sttv_prob as sttv
from studies import runner

RESULTS = Path(__file__).resolve().parent / "results"
IN_R = ("bam", "coxph", "coxph, constant")
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_REPEAT_BELOW_SECONDS = 5
# A process inherits its parent's peak memory, so a small one starts the fit.
_WITH_PEAK = (
    "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True); "
    "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


class Job(NamedTuple):
    """A row of a benchmark. ``fit`` names an entry of one_fit.py or peers.R."""

    fit: str
    n: int
    p: int

    def __str__(self) -> str:
        return f"{self.fit}:{self.n}:{self.p}"


ROTTERDAM = (2982, 9)


def cohort(n: int, terms: int) -> pd.DataFrame:
    """R's rotterdam, or the paper's three effects and then constant ones."""
    if (n, terms) == ROTTERDAM:
        with tempfile.TemporaryDirectory() as folder:
            text = Path(folder, "rotterdam.csv")
            subprocess.run(["Rscript", RESULTS.parent / "peers.R", "rotterdam", text], check=True)
            return pd.read_csv(text)
    curves = [*sttv.simulate.PAPER_CURVES.values(), *np.resize([0.0, 0.2, -0.2], terms - 3)]
    return sttv.simulate.cohort(n, curves, seed=runner.seed_of("benchmark", n, terms))


def _stored(job: Job, folder: str) -> Path:
    """The file of the job's data."""
    stored = Path(folder, f"{job.n}_{job.p}.pickle")
    text = stored.with_suffix(".csv")
    if not stored.exists():
        cohort(job.n, job.p).to_pickle(stored)
    if job.fit in IN_R and not text.exists():
        pd.read_pickle(stored).to_csv(text, index=False)
    return text if job.fit in IN_R else stored


def _once(name: str, path: Path) -> tuple[float, float]:
    """The fit's CPU seconds, and the peak gigabytes of its whole process."""
    in_r = ["Rscript", RESULTS.parent / "peers.R"]
    program = in_r if name in IN_R else [sys.executable, "-m", "benchmarks.one_fit"]
    command = [sys.executable, "-c", _WITH_PEAK, *program, name, path]
    seconds, peak = subprocess.check_output(command, env=os.environ | _ONE_THREAD).split()
    return float(seconds), int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e9


def measure(name: str, path: Path) -> list[float]:
    """The median of three runs, or one run of a slow fit."""
    runs = [_once(name, path)]
    if runs[0][0] < _REPEAT_BELOW_SECONDS:
        runs += [_once(name, path), _once(name, path)]
    return np.median(runs, axis=0).tolist()


def _installed(job: Job) -> bool:
    if job.fit in IN_R or (job.n, job.p) == ROTTERDAM:
        return shutil.which("Rscript") is not None
    return job.fit != "lifelines" or importlib.util.find_spec(job.fit) is not None


def _rows(path: Path) -> dict[Job, list[float]]:
    rows = pd.read_csv(path).to_numpy().tolist() if path.exists() else []
    return {Job(*row[:3]): row[3:] for row in rows}


def _table(rows: dict[Job, list[float]]) -> pd.DataFrame:
    columns = [*Job._fields, "seconds", "gigabytes"]
    return pd.DataFrame([(*job, *found) for job, found in rows.items()], columns=columns)


def choose(jobs: list[Job], description: str | None) -> list[Job]:
    """The jobs that the command line asks for."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("rows", nargs="*", help="patterns for fit:n:p, such as 'sttv:*' or '*:20'")
    patterns = parser.parse_args().rows or ["*"]
    chosen = [job for job in jobs if any(fnmatch(str(job), pattern) for pattern in patterns)]
    if not chosen:
        parser.error(f"no row matches. The rows are: {'; '.join(map(str, jobs))}")
    return chosen


def run(name: str, jobs: list[Job], chosen: list[Job]) -> pd.DataFrame:
    """Measure the ``chosen`` jobs, and update them in the table ``name`` of all the ``jobs``."""
    unfinished = RESULTS / f"{name}.unfinished"
    known, done = _rows(RESULTS / f"{name}.csv"), _rows(unfinished)
    with tempfile.TemporaryDirectory() as folder:
        for job in chosen:
            if job not in done and _installed(job):
                done[job] = measure(job.fit, _stored(job, folder))
                _table(done).to_csv(unfinished, index=False)
            print(job, done.get(job, "is not installed"), "before:", known.get(job), flush=True)
    known |= done
    table = _table({job: known[job] for job in jobs if job in known})
    runner.write_table(table.to_dict("records"), RESULTS, name)
    unfinished.unlink(missing_ok=True)
    return table
