"""The paper's two simulation figures, redrawn."""

from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from sttv_prob import metrics
from sttv_prob.plots.panels import BLUE, ORANGE, add_legend
from studies import runner
from studies.paper import GRID, METHODS, TRUTH, replicate
from studies.runner import Arrays

_COLOURS = {"sttv": ORANGE, "regtv": BLUE}
_SPANS = 3  # cross-validation's median choice in every cell of the study


def curves_figure(found: dict[str, Arrays], grid: np.ndarray, truth: np.ndarray) -> Figure:
    """Every estimated curve and their median: a row per term, a column per method."""
    figure, panels = plt.subplots(
        len(truth), len(found), figsize=(3.5 * len(found), 7.5), sharex=True, sharey="row",
        squeeze=False, layout="constrained",
    )  # fmt: skip
    for column, (method, arrays) in zip(panels.T, found.items(), strict=True):
        for term, axes in enumerate(column):
            estimates = arrays["estimate"][:, term]
            axes.plot(grid, estimates.T, color="grey", alpha=0.15, linewidth=0.6)
            axes.plot(grid, np.median(estimates, axis=0), color="black", label="median estimate")
            axes.plot(grid, truth[term], color=ORANGE, linestyle="--", label="truth")
            axes.set(
                title=f"{method}: z{term + 1}", ylim=(truth[term].min() - 1, truth[term].max() + 1)
            )
        column[-1].set_xlabel("time")
    figure.supylabel("log hazard ratio")
    add_legend(figure)
    return figure


def coverage_figure(found: dict[str, Arrays], grid: np.ndarray, truth: np.ndarray) -> Figure:
    """The coverage of 95% intervals over time: a panel per term."""
    figure, panels = plt.subplots(
        1, len(truth), figsize=(10.5, 3.4), sharey=True, layout="constrained"
    )
    for term, axes in enumerate(panels):
        for method, arrays in found.items():
            share = metrics.coverage(arrays["lower"], arrays["upper"], truth, axis=0)[term]
            axes.plot(grid, share, color=_COLOURS[method], label=method)
        axes.fill_between(grid, 0, 1.02, where=truth[term] == 0, color="0.92", label="true zero")
        axes.axhline(0.95, color="black", linewidth=0.6)
        axes.set(title=f"z{term + 1}", xlabel="time", ylim=(0, 1.02))
    panels[0].set_ylabel("coverage")
    add_legend(figure)
    return figure


def replicates(
    count: int, folder: Path, jobs: int, progress: bool | None = None
) -> dict[str, Arrays]:
    """Each method's fits to the study's first AR(1) data sets at n = 5,000."""
    keys = [("ar1", 5000, method, number) for method in METHODS for number in range(count)]
    cells = runner.run(partial(replicate, spans=_SPANS), keys, folder, jobs, progress)
    return {method: arrays for (_, _, method), arrays in cells.items()}


def main() -> None:
    """Run the replicates that are missing, and write both figures."""
    options = runner.arguments(__doc__, replicates=100).parse_args()
    found = replicates(options.replicates, options.cache / "paper_figures", options.jobs)
    options.figures.mkdir(parents=True, exist_ok=True)
    curves_figure(found, GRID, TRUTH).savefig(options.figures / "paper_curves.png", dpi=90)
    coverage_figure(found, GRID, TRUTH).savefig(options.figures / "paper_coverage.png", dpi=90)


if __name__ == "__main__":
    main()
