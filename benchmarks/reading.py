"""Time `read_table` against pandas' own reader on a million rows: python -m benchmarks.reading."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import sttv_prob as sttv
from benchmarks.measuring import RESULTS
from studies import runner

ROWS, REPEATS = 1_000_000, 5


def files():
    """Each file's name, its table, and the options that pandas needs to write and read it."""
    rng = np.random.default_rng(0)
    numbers = pd.DataFrame(
        {
            "id": np.arange(ROWS),
            "years": rng.exponential(4, ROWS).round(4),
            "died": rng.integers(0, 2, ROWS),
            "age": rng.normal(60, 10, ROWS).round(1),
            "marker": np.where(rng.random(ROWS) < 0.05, np.nan, rng.normal(size=ROWS)),
        }
    )
    mixed = numbers.assign(
        arm=rng.choice(["placebo", "5 mg, daily", "décalé"], ROWS),
        seen=np.datetime64("2001-01-01") + rng.integers(0, 5000, ROWS),
        site=rng.choice(["north", "south", None], ROWS),
    )
    yield "numbers", numbers, {}
    yield "numbers and a label", numbers.assign(site=mixed["site"]), {}
    yield "quoted and accented labels, dates", mixed, {}
    yield "the same with text identifiers", mixed.assign(id="P" + mixed["id"].astype(str)), {}
    yield (
        "semicolons, decimal commas, cp1252",
        mixed,
        {"sep": ";", "decimal": ",", "encoding": "cp1252"},
    )


def seconds(read, path, **options):
    """The CPU time of one reading."""
    start = time.process_time()
    read(path, **options)
    return time.process_time() - start


def main():
    """Print the table, and write it to the results."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "cohort.csv")
        for name, frame, options in files():
            frame.to_csv(path, index=False, **options)
            runs = [
                (seconds(sttv.read_table, path), seconds(pd.read_csv, path, **options))
                for _ in range(REPEATS)
            ]
            ours, theirs = np.median(runs, axis=0)
            rows.append(
                {"file": name, "read_table": ours, "pandas": theirs, "ratio": ours / theirs}
            )
    runner.write_table(rows, RESULTS, "reading")


if __name__ == "__main__":
    main()
