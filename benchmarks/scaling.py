"""Ten times the rows, over five seeds: no data set may make the solver spin."""

import tempfile
from pathlib import Path

import sttv_prob as sttv
from benchmarks.measuring import RESULTS, measure
from studies import runner

SIZES, SEEDS = (100_000, 1_000_000), range(5)


def seconds(n: int, seed: int) -> float:
    """Of `"sttv"` with five spans on the paper's design."""
    with tempfile.TemporaryDirectory() as folder:
        sttv.simulate.cohort(n, seed=seed).to_pickle(path := Path(folder, "cohort.pickle"))
        return measure("sttv", path)[0]


def main() -> None:
    """Measure each seed, and write the table as far as it goes."""
    rows = []
    for seed in SEEDS:
        small, large = (seconds(n, seed) for n in SIZES)
        row = {"seconds_at_100,000": small, "seconds_at_1,000,000": large}
        rows.append({"seed": str(seed), **row, "ratio": large / small})
        runner.write_table(rows, RESULTS, "scaling")


if __name__ == "__main__":
    main()
