"""Figures inside the page. None is pyplot's, so that nothing is shown or left open."""

import base64
import io
from typing import TYPE_CHECKING

from sttv_prob.results.report.markup import Markup, tag

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def new_axes(width: float, height: float) -> "Axes":
    """The one panel of a new figure of so many inches."""
    from matplotlib.figure import Figure

    axes = Figure((width, height), layout="constrained").subplots()
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def picture(axes: "Axes", description: str) -> Markup:
    """The panel's figure as an image, without its title: the page's heading can wrap."""
    for side in ("left", "center"):
        axes.set_title("", loc=side)
    figure = axes.figure.figure
    figure.savefig(content := io.BytesIO(), format="svg", metadata={"Date": None})
    source = "data:image/svg+xml;base64," + base64.b64encode(content.getvalue()).decode()
    width, height = (round(100 * inches) for inches in figure.get_size_inches())
    return tag("img", src=source, alt=description, width=width, height=height)
