"""An expansion on a few event times, for the stages of a wide fit with a blunt threshold."""

import numpy as np

from sttv_prob.arrays import Floats
from sttv_prob.curves.model import Model
from sttv_prob.risk.rows.design import EventDesign
from sttv_prob.risk.rows.information import Expansion, Information


def coarsen(model: Model, times: Floats, about: Expansion) -> tuple[EventDesign, Expansion]:
    """Keep the first, middle and last slot of each cell, and take changes to be linear between."""
    information = about.information
    assert information.share is not None  # slots that are cells of their own are not pooled
    opens, closes = information.edges[:-1], information.edges[1:] - 1
    nodes = np.unique([opens, (opens + closes) // 2, closes])
    lengths = np.diff(nodes, append=len(times))
    gap = np.repeat(np.diff(times[nodes], append=np.inf), lengths)
    onward = (times - np.repeat(times[nodes], lengths)) / np.where(gap > 0, gap, np.inf)

    def at_nodes(values: Floats) -> Floats:
        handed_on = np.add.reduceat(values * onward, nodes)
        return np.add.reduceat(values, nodes) - np.diff(handed_on, prepend=0.0)

    edges = np.searchsorted(nodes, information.edges)
    pooled = about._replace(
        beta=about.beta[:, nodes],
        score=np.array([at_nodes(score) for score in about.score]),
        information=Information(information.packed, edges, at_nodes(information.share)),
    )
    return EventDesign(model.basis, times[nodes], int(model.varying.sum())), pooled
