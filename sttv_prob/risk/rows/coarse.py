"""An expansion on a few of the event times, for the stages with a blunt threshold.

Such a stage changes the effects smoothly in time, so it can take its changes to be linear between
nodes. The sharper stages that follow use every event time.
"""

import numpy as np

from sttv_prob.arrays import Floats, Ints
from sttv_prob.curves.model import Model
from sttv_prob.risk.rows.design import EventDesign
from sttv_prob.risk.rows.information import Expansion, Information
from sttv_prob.risk.surrogate import BLUNT

# With fewer nodes, sharp stages begin to reach other maxima than they would from every event time.
# If none follows, the maximum is smooth, and it needs only the second count.
_BEFORE_SHARP, _BLUNT_ONLY = 800, 120


def choose_nodes(model: Model, times: Floats, information: Information) -> Ints | None:
    """Slots for the blunt stages of ``model``, or None if there are too few to leave any out."""
    if information.share is not None:
        opens, closes = information.edges[:-1], information.edges[1:] - 1
        return np.unique([opens, (opens + closes) // 2, closes])
    count = _BEFORE_SHARP if model.eta[model.varying].min() < BLUNT else _BLUNT_ONLY
    if len(times) < 3 * count:
        return None
    basis, last = model.basis, len(times) - 1
    even = times.searchsorted(basis.grid(-(-count // basis.spans))).clip(max=last)
    return np.union1d(even, np.linspace(0, last, count // 2).astype(np.intp))


class Nodes:
    """The ``slots`` of some of the sorted event ``times``, the first and the last among them."""

    def __init__(self, model: Model, times: Floats, slots: Ints) -> None:
        self.slots = slots
        self.design = EventDesign(model.basis, times[slots], int(model.varying.sum()))
        lengths = np.diff(slots, append=len(times))
        gap = np.repeat(np.diff(times[slots], append=np.inf), lengths)
        self._onward = (times - np.repeat(times[slots], lengths)) / np.where(gap > 0, gap, np.inf)

    def _shared(self, values: Floats) -> Floats:
        handed_on = np.add.reduceat(values * self._onward, self.slots, axis=-1)
        shared = np.add.reduceat(values, self.slots, axis=-1) - handed_on
        shared[..., 1:] += handed_on[..., :-1]
        return shared

    def gather(self, about: Expansion) -> Expansion:
        """The expansion with each slot's score and information shared between its two nodes."""
        whole, nodes = about.information, self.slots
        if whole.share is None:
            information = Information(self._shared(whole.packed), np.arange(len(nodes) + 1))
        else:
            edges = np.searchsorted(nodes, whole.edges)
            information = Information(whole.packed, edges, self._shared(whole.share))
        score = np.array([self._shared(score) for score in about.score])
        return about._replace(beta=about.beta[:, nodes], score=score, information=information)
