"""A maximum to a few digits, in few passes over the rows: what a fold needs."""

from collections.abc import Sequence

from sttv_prob.arrays import Floats
from sttv_prob.frequentist.solver.newton import (
    ROUGH_TOLERANCE,
    STAGE_DAMPING,
    Optimum,
    climb_each,
    head_start,
    is_last,
    maximise,
    stages_of,
)
from sttv_prob.risk.protocol import Objective, Point
from sttv_prob.risk.surrogate import BLUNT

# With so many event times, two fits differ so little that one's expansion does for the other.
_LARGE = 5000
_MOST_MISSED = 1.0  # by an expansion, in log likelihood


def _past(
    stages: Sequence[Objective], start: Floats, tolerance: float, near: Point
) -> Point | None:
    """Where the ``stages`` lead on the expansion at ``near``, if a pass then bears that out."""
    dispersion = stages[0].likelihood.dispersion
    damping = float(stages[0].model.thresholded)
    moved = climb_each(stages, near, start, tolerance * dispersion, damping)
    there = stages[-1].at(moved.free, rough=True)
    return there if abs(there.value - moved.value) < _MOST_MISSED * dispersion else None


def refit(
    objective: Objective, start: Floats, tolerance: float, near: Point, *, similar: bool
) -> Optimum:
    """`maximise_gradually` by the same stages, without the passes that would only confirm.

    If the curves at ``near`` are ``similar`` to the result, a large study needs a single pass.
    """
    model, likelihood = objective.model, objective.likelihood
    stages = [*stages_of(objective), objective]
    blunt = [stage for stage in stages if stage.model.eta[model.varying].min() >= BLUNT]
    point: Point | None = None
    if similar and blunt and (blunt == stages or len(likelihood.clocks[0].times) > _LARGE):
        point = _past(blunt, start, tolerance / 10, near)
    if point is None:
        point = head_start(stages[0], start, near)
    else:
        stages = stages[len(blunt) - 1 :]
    del near
    if len(stages) > 1:
        checked, value, scaled = point.free, point.value, tolerance * likelihood.dispersion
        point = maximise(stages[0], point, ROUGH_TOLERANCE, confirm=False).point
        moved = climb_each(stages[:-1], point, point.free, scaled / 10, STAGE_DAMPING)
        if is_last(objective, moved.free - checked, point.value - value + moved.gain, scaled):
            point = objective.beside(point, moved.free)
        else:
            point = objective.at(moved.free, rough=True)
    return maximise(objective, point, tolerance, confirm=False)
