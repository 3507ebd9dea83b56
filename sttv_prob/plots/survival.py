"""The figure of predicted survival curves."""

import pandas as pd
from matplotlib.figure import Figure

from sttv_prob.plots import panels
from sttv_prob.plots.backdrop import Backdrop

_MOST_LABELS = 10


def plot_survival(
    backdrop: Backdrop,
    survival: pd.DataFrame,
    band: tuple[pd.DataFrame, pd.DataFrame] | None = None,
) -> Figure:
    """A curve for each row of ``survival``, whose columns are times, within its ``band``."""
    figure = panels.new_figure(6.4, 4.2)
    axes, times = figure.subplots(), survival.columns.to_numpy(dtype=float)
    for row, label in enumerate(survival.index):
        (line,) = axes.step(
            times, survival.iloc[row], where="post", label=panels.literal(str(label))
        )
        if band is not None:
            lower, upper = (side.iloc[row] for side in band)
            axes.fill_between(
                times, lower, upper, step="post", color=line.get_color(), alpha=0.2, lw=0
            )
    axes.spines[["top", "right"]].set_visible(False)
    axes.set(ylim=(0, 1.02), ylabel="survival probability")
    panels.time_axis(axes, backdrop)
    if len(survival) <= _MOST_LABELS:
        axes.legend(frameon=False, title=survival.index.name)
    return figure
