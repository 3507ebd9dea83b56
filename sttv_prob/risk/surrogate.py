"""The objective with the likelihood replaced by its second-order expansion in beta.

The threshold stays exact. The likelihood is nearly quadratic in beta and costly; the threshold is
kinked and cheap. So the many small steps that the kinks force need no pass over the subjects. At
the point of expansion, value, gradient and Hessian are those of the objective itself.
"""

from typing import Any, NamedTuple, Protocol

from sttv_prob.arrays import Floats
from sttv_prob.curves.model import Model

BLUNT = 0.03  # from this eta on, single events leave no ripples in the objective


class Trial(NamedTuple):
    """A surrogate at the free parameters, with what its derivatives will reuse."""

    free: Floats
    value: float
    pieces: list[Any]  # the surrogate's own, and perhaps large
    gradient: Floats  # as far as it is known without the pieces


class Surrogate(Protocol):
    """What the solver's inner steps maximise."""

    model: Model
    offset: float  # the log likelihood at the point of expansion, which its values leave out

    def at(self, free: Floats) -> Trial:
        """The value."""

    def derivatives(self, trial: Trial) -> tuple[Floats, Floats]:
        """The gradient, and minus the Hessian."""


class Quadratic:
    """Without a threshold: a parabola in the free parameters, with this score and information."""

    def __init__(
        self,
        model: Model,
        origin: Floats,
        value: float,
        score: Floats,
        information: Floats,
        offset: float,
    ) -> None:
        self.model, self._origin, self.offset = model, origin, offset
        pull = model.penalty @ origin
        self._value, self._gradient = value - origin @ pull / 2, score - pull
        self._curvature = information + model.penalty

    def at(self, free: Floats) -> Trial:
        """The value."""
        step = free - self._origin
        gradient = self._gradient - self._curvature @ step
        return Trial(
            free, float(self._value + (self._gradient + gradient) @ step / 2), [], gradient
        )

    def derivatives(self, trial: Trial) -> tuple[Floats, Floats]:
        """The gradient, and minus the Hessian."""
        return trial.gradient, self._curvature
