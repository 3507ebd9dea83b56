"""The adaptive method and the timing on sharp, early effects, beside mgcv on log time."""

import shutil
import subprocess
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sttv_prob as sttv
from studies import runner, timing
from studies.early_designs import EARLY, HELD_OUT, SINCE

DESIGNS = EARLY | SINCE
# The share of `--replicates` that each design and size gets.
CELLS = {
    ("operation", 5000): 2,
    ("operation", 100_000): 0.6,
    ("infection", 5000): 1,
    ("infection", 100_000): 0.6,
    ("nothing", 5000): 3,
    ("transplant", 5000): 0.5,
    ("transplant", 100_000): 0.25,
    ("discharge", 5000): 0.5,
    ("discharge", 100_000): 0.25,
    ("step", 5000): 1,
    ("step", 100_000): 0.5,
}
_PEER_PERIODS = 60


def _periods(data: pd.DataFrame, terms: list[str], tau: float) -> pd.DataFrame:
    """Events and person-time for each pattern of covariates, in periods even in log time."""
    edges = np.append(0, np.geomspace(0.5, tau, _PEER_PERIODS))
    whole_days = (data["time"] % 1 == 0).all()
    edges = np.unique(edges.round()) if whole_days else edges
    middles, rows = (edges[:-1] + edges[1:]) / 2, []
    for pattern, group in data.groupby(terms):
        time = group["time"].to_numpy()
        events = np.diff([np.sum(time[group["event"] == 1] <= edge) for edge in edges])
        lived = np.diff([np.minimum(time, edge).sum() for edge in edges])
        counts = {"t": middles, "events": events, "lived": lived}
        rows.append(pd.DataFrame(counts | dict(zip(terms, pattern, strict=True))))
    return pd.concat(rows).query("lived > 0")


def replicate(name: str, n: int, number: int) -> runner.Arrays:
    """The adaptive fit of one data set with its timing, and the counts that mgcv is given."""
    design = DESIGNS[name]
    data, terms = design.draw(n, runner.seed_of("early", name, n, number)), list(design.curves)
    model = {"formula": " + ".join([*terms, *design.constant]), "constant": design.constant}
    fit = sttv.fit(
        data, time="time", event="event", method="adaptive", tau=design.tau, progress=False, **model
    )
    effects = fit.effects(design.grid, terms=terms)
    found = runner.curves(effects, "estimate", "lower", "upper") | timing.measure(fit)
    if name in EARLY:
        found["periods"] = _periods(data, terms, design.tau).to_csv(index=False)
    return found


def _peer(name: str, n: int, periods: np.ndarray, cache: Path) -> np.ndarray:
    """mgcv's curves and standard errors, shape (2, replicates, terms, times)."""
    path, design = cache / f"mgcv_{name}_{n}_{len(periods)}.npy", DESIGNS[name]
    if not path.exists():
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder, f"{number}.csv") for number in range(len(periods))]
            for one, text in zip(paths, periods, strict=True):
                one.write_text(text)
            command = ["Rscript", runner.ROOT / "mgcv_log_time.R", str(design.last), *paths]
            subprocess.run(command, check=True, capture_output=True)
            tables = [np.split(pd.read_csv(f"{one}.out").to_numpy().T, 2) for one in paths]
        np.save(path, np.swapaxes(tables, 0, 1))
    return np.load(path)


def _accuracy(truth: np.ndarray, *curves: np.ndarray) -> dict[str, float]:
    estimate, lower, upper = curves
    errors = np.mean((estimate - truth) ** 2, axis=1)
    return {
        "error": errors.mean(),
        "error_mcse": errors.std(ddof=1) / np.sqrt(len(errors)),
        "coverage": np.mean((lower <= truth) & (truth <= upper)),
    }


def rows(name: str, n: int, found: runner.Arrays, peer: np.ndarray | None) -> list[dict[str, Any]]:
    """For each term, its accuracy and what its timing says."""
    design, table = DESIGNS[name], []
    timings = timing.rows(design.curves, design.tau, found)
    for term, (label, truth) in enumerate(
        zip(design.curves, design.truth(design.grid), strict=True)
    ):
        row = {"design": name, "n": n, "held_out": name in HELD_OUT} | timings[term]
        row |= _accuracy(truth, *(found[key][:, term] for key in ("estimate", "lower", "upper")))
        if peer is not None:
            estimate, se = peer[:, :, term]
            theirs = _accuracy(truth, estimate, estimate - 1.96 * se, estimate + 1.96 * se)
            row |= {f"mgcv_{key}": value for key, value in theirs.items()}
        table.append(row | {"term": label})
    return table


def main(cells: Mapping[tuple[str, int], float], table: str, description: str | None) -> None:
    """Run the replicates that are missing, and write the table."""
    options = runner.arguments(description, replicates=100).parse_args()
    counts = {cell: max(round(share * options.replicates), 2) for cell, share in cells.items()}
    keys = [(*cell, number) for cell, count in counts.items() for number in range(count)]
    results = []
    for cell, found in runner.run(replicate, keys, options.cache / table, options.jobs).items():
        compared = "periods" in found and shutil.which("Rscript")
        peer = _peer(*cell, found["periods"], options.cache) if compared else None
        results += rows(*cell, found, peer)
    runner.write_table(results, options.results, table)


if __name__ == "__main__":
    main(CELLS, "early", __doc__)
