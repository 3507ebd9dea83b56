"""The simultaneous bands of the paper's two methods, at the K that cross-validation favours."""

import numpy as np

import sttv_prob as sttv
from studies import runner
from studies.paper import GRID, SIZES, TRUTH

METHODS = ("sttv", "regtv")


def replicate(method: str, n: int, number: int) -> runner.Arrays:
    """Whether each term's band holds its whole curve."""
    data = sttv.simulate.cohort(n, seed=runner.seed_of("bands", n, number))
    options = {"time": "time", "event": "event", "formula": "z1 + z2 + z3", "spans": 3, "tau": 3}
    table = sttv.fit(data, method=method, **options).effects(GRID, simultaneous=True)
    lower, upper = runner.curves(table, "lower", "upper").values()
    return {"holds": np.all((lower <= TRUTH) & (upper >= TRUTH), axis=1)}


def main() -> None:
    """Run the replicates that are missing, and write the table."""
    options = runner.arguments(__doc__, replicates=100).parse_args()
    keys = [(method, n, k) for method in METHODS for n in SIZES for k in range(options.replicates)]
    cells = runner.run(replicate, keys, options.cache / "bands", options.jobs)
    rows = [
        {"method": method, "n": n, "replicates": len(found["holds"])}
        | dict(zip(("z1", "z2", "z3"), found["holds"].mean(axis=0), strict=True))
        for (method, n), found in cells.items()
    ]
    runner.write_table(rows, options.results, "bands")


if __name__ == "__main__":
    main()
