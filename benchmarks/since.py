"""Effects of the time since an onset, with ten constant terms, beside R's tmerge and coxph."""

import argparse
import resource
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from time import process_time

import pandas as pd

import sttv_prob as sttv
from benchmarks import exposed
from benchmarks.measuring import RESULTS
from studies import runner

IN_R = "tmerge and coxph"
# The fit, the people, the onsets, and whether times are whole days.
ROWS = [
    ("adaptive", 300_000, 1, True),
    (IN_R, 300_000, 1, True),
    ("adaptive", 3_000_000, 1, True),
    ("sttv", 300_000, 1, True),
    ("adaptive", 300_000, 1, False),
    ("adaptive", 100_000, 3, True),
    (IN_R, 100_000, 3, True),
]


def _fit(method: str, path: str) -> None:
    data = pd.read_pickle(path)
    start = process_time()
    with warnings.catch_warnings(action="ignore"):
        fit = sttv.fit(data, **exposed.model(data), method=method, progress=False, n_jobs=1)
    if not fit.converged:
        raise RuntimeError("the fit did not converge")
    print(process_time() - start)


def _alone(command: list[str]) -> None:
    """From a small process, since a child inherits its parent's peak memory."""
    subprocess.run(command, check=True)
    print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e6)


def measure(fit: str, n: int, onsets: int, whole_days: bool) -> dict[str, object]:
    """CPU seconds and the peak gigabytes of one fit in a process of its own."""
    data = exposed.cohort(n, 10, onsets, whole_days, runner.seed_of("since", n, onsets))
    this = [sys.executable, "-m", __spec__.name]
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "cohort"))
        data.to_csv(path, index=False) if fit == IN_R else data.to_pickle(path)
        in_r = ["Rscript", str(Path(__file__).with_suffix(".R")), path]
        command = in_r if fit == IN_R else [*this, "--fit", fit, path]
        seconds, peak = map(float, subprocess.check_output([*this, "--alone", *command]).split())
    times = "whole days" if whole_days else "continuous"
    return {
        "fit": fit,
        "people": n,
        "onsets": onsets,
        "times": times,
        "seconds": seconds,
        "peak_GB": peak,
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fit", nargs=2, help=argparse.SUPPRESS)
    parser.add_argument("--alone", nargs=argparse.REMAINDER, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.alone:
        _alone(options.alone)
    elif options.fit:
        _fit(*options.fit)
    else:
        runner.write_table([measure(*row) for row in ROWS], RESULTS, "since_speed")
