"""Time and memory against n, beside mgcv, survival and lifelines. Run it on an idle machine."""

import matplotlib.pyplot as plt
import pandas as pd

from benchmarks.measuring import Job, choose, run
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
JOBS = [Job(name, n, 3) for name, sizes in SIZES.items() for n in sizes]


def draw(table: pd.DataFrame) -> plt.Figure:
    """Both measures against n."""
    figure, panels = plt.subplots(1, 2, figsize=(10, 4.4), layout="constrained")
    for axes, column, label in zip(
        panels, ("seconds", "gigabytes"), ("CPU seconds", "peak GB"), strict=True
    ):
        for name, rows in table.groupby("fit", sort=False):
            style = "s--" if name in ("bam", "coxph", "lifelines") else "o-"
            axes.loglog(rows["n"], rows[column], style, label=name)
        axes.set(xlabel="subjects", ylabel=label)
    add_legend(figure)
    return figure


def update(chosen: list[Job]) -> None:
    """Run those of the jobs that are installed, and write the table and the figure."""
    draw(run("fitting", JOBS, chosen)).savefig(runner.FIGURES / "benchmark.png", dpi=90)


if __name__ == "__main__":
    update(choose(JOBS, __doc__))
