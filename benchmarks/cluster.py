"""An adaptive fit of Parquet files on Dask workers of 4 GB: one onset and 19 constant terms."""

import argparse
import logging
import resource
import subprocess
import sys
import tempfile
import warnings
from dataclasses import astuple
from pathlib import Path
from time import perf_counter

import dask.dataframe as dd
from distributed import Client, LocalCluster

import sttv_prob as sttv
from benchmarks import exposed
from benchmarks.measuring import RESULTS
from sttv_prob.results.fit import analysis_of
from studies import runner

FILE_ROWS = 500_000
RUNS = [(2_000_000, 2), (4_000_000, 1), (4_000_000, 2), (20_000_000, 2)]  # rows and workers


def _peak() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def _write(folder: Path, rows: int) -> None:
    for number in range(rows // FILE_ROWS):
        if not (path := folder / f"{number:04}.parquet").exists():
            part = exposed.cohort(FILE_ROWS, 19, 1, True, runner.seed_of("cluster", number))
            part.to_parquet(path.with_suffix(".part"), index=False)
            path.with_suffix(".part").replace(path)


def _fit(folder: Path, rows: int, workers: int) -> None:
    options = {"threads_per_worker": 1, "memory_limit": "4GB", "silence_logs": logging.ERROR}
    cluster = LocalCluster(n_workers=workers, host="127.0.0.1", dashboard_address=None, **options)
    with cluster, Client(cluster) as client, warnings.catch_warnings(action="ignore"):
        start = perf_counter()
        frame = dd.read_parquet(sorted(folder.glob("*.parquet"))[: rows // FILE_ROWS])
        fit = sttv.fit(frame, **exposed.model(frame.columns), method="adaptive", progress=False)
        seconds = perf_counter() - start
        passes, sent, received = astuple(analysis_of(fit).rows[0].traffic)
        peaks = _peak(), max(client.run(_peak).values())
    if not fit.converged:
        raise RuntimeError("the fit did not converge")
    print(seconds, *peaks, passes, sent / passes / 1e6, received / passes / 1e6)


def main() -> None:
    """Each run has a client of its own, whose peak memory is that of the fit alone."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, help="where to keep the 3 GB of files between runs")
    parser.add_argument("--write", type=int, help="only write the files, of so many rows")
    parser.add_argument("--fit", type=int, nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.write:
        return _write(options.folder, options.write)
    if options.fit:
        return _fit(options.folder, *options.fit)
    columns = [
        "seconds",
        "client_GB",
        "worker_GB",
        "passes",
        "MB_sent_a_pass",
        "MB_returned_a_pass",
    ]
    with tempfile.TemporaryDirectory() as scratch:
        this = [sys.executable, "-m", __spec__.name, "--folder", str(options.folder or scratch)]
        subprocess.run([*this, "--write", str(max(RUNS)[0])], check=True)
        table = []
        for rows, workers in RUNS:
            found = subprocess.check_output([*this, "--fit", str(rows), str(workers)]).split()
            table.append(
                {"rows": rows, "workers": workers}
                | dict(zip(columns, map(float, found), strict=True))
            )
            runner.write_table(table, RESULTS, "cluster")


if __name__ == "__main__":
    main()
