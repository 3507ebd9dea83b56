"""Newton's method. Each pass over the rows gives a surrogate, which `ascent` maximises."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dposv

from sttv_prob.arrays import Floats
from sttv_prob.frequentist.solver.ascent import Climb, climb, penalty_noise, resolution
from sttv_prob.risk.protocol import Objective, Point
from sttv_prob.risk.surrogate import BLUNT, Surrogate

# On the rise in the objective that a Newton step promises. 1e-12 is about 1e-6 standard errors.
TOLERANCE = 1e-12
ROUGH_TOLERANCE = 0.1
_MOST_PASSES = 150
# Rough information does for a tolerance as loose as the first, or a gain above the second.
_STEERING, _FAR = 1e-3, 1.0
# After a step this small, in the objective and per SD, the expansion's error is far below the fast
# engine's own.
_LAST_GAIN, _LAST_STEP = 1e-3, 0.003
FIRST_ETA, STAGE_DAMPING = 0.3, 1e-2
_ETA_SCHEDULE = (FIRST_ETA, 0.1, 0.03, 0.01, 0.003)


class Optimum(NamedTuple):
    """Where the optimiser stopped, and whether that is a maximum."""

    point: Point
    converged: bool
    passes: int


def damping_metric(objective: Objective, information: Floats) -> Floats:
    """A measure of step length that still sees a step inside the dead zone, or past separation."""
    return information + 1e-4 * objective.unit_information() + objective.model.penalty


def _polished(objective: Objective, surrogate: Surrogate, point: Point) -> Point:
    """Take the last Newton step of a plain Cox fit, if it is too small to need another pass."""
    if objective.model.varying.any():
        return point
    gradient, curvature = surrogate.derivatives(surrogate.at(point.free))
    _, step, singular = dposv(curvature, gradient)
    if singular or np.abs(step).max() > 1e-5:
        return point
    return objective.beside(point, point.free + step)


def _length(objective: Objective, step: Floats) -> float:
    """The most that a step in the free parameters can move the effects, per SD."""
    return float(np.linalg.norm(np.abs(objective.model.gamma(step)).max(axis=1)))


def is_last(objective: Objective, step: Floats, gain: float, tolerance: float) -> bool:
    """Whether a pass after this step on a surrogate would find less than ``tolerance`` to gain.

    The information changes by a share of about the step's length, and so its square is left.
    """
    return gain * _length(objective, step) ** 2 < tolerance


def maximise(
    objective: Objective, here: Point, tolerance: float = TOLERANCE, *, confirm: bool = True
) -> Optimum:
    """Maximise the objective from ``here``.

    Each pass expands the likelihood in beta and maximises that `Surrogate`. If the objective does
    not rise as promised, the next try is charged for moving beta, as in a trust region. Unless
    it is to ``confirm`` the maximum, it makes no pass after a step that `is_last`.
    """
    model = objective.model
    steering = tolerance >= _STEERING
    dispersion = objective.likelihood.dispersion
    tolerance = max(tolerance * dispersion, resolution(here.value))
    caution, damping = 0.0, 1.0 if model.thresholded else 0.0
    for passes in range(1, _MOST_PASSES + 1):
        about = objective.stiffened(here, caution) if caution else here
        information = objective.information(about)
        metric = damping_metric(objective, information)
        surrogate = objective.surrogate(about, information)
        moved = climb(surrogate, here.free, metric, tolerance, damping, relative=1e-3)
        if moved.converged and moved.gain < tolerance:
            if about.rough and not steering:
                here = objective.at(here.free)
                continue
            if not caution:
                return Optimum(_polished(objective, surrogate, here), True, passes)
            caution = 0.0
            continue
        step = moved.free - here.free
        if not (confirm or caution) and is_last(objective, step, moved.gain, tolerance):
            last = moved
            if not moved.converged:
                last = climb(surrogate, moved.free, metric, tolerance, moved.damping)
            gain = last.value - moved.value + moved.gain
            if last.converged and is_last(objective, last.free - here.free, gain, tolerance):
                return Optimum(objective.beside(here, last.free), True, passes)
        settled = about.engine.name == "fast" and not caution and (steering or not about.rough)
        if settled and moved.gain < _LAST_GAIN * dispersion:
            last = climb(surrogate, moved.free, metric, tolerance, moved.damping)
            length = _length(objective, last.free - here.free)
            # Constant effects are summed exactly, and owe their standard errors more digits.
            if last.converged and length < _LAST_STEP * (1 if model.varying.any() else 1e-3):
                return Optimum(objective.beside(here, last.free), True, passes)
            moved = last._replace(gain=moved.gain + last.gain)  # or the next pass climbs it again
        del surrogate
        far = steering or moved.gain > _FAR * dispersion
        there = objective.at(moved.free, rough=far)
        rise = there.value - here.value + there.noise + here.noise
        rise += penalty_noise(model, here.free)
        if rise > 0:
            here, damping = there, moved.damping
        if rise > moved.gain / 2:
            caution /= 10
        elif not rise > moved.gain / 10:
            distance = objective.distance(there, about)
            caution = max(4 * caution, moved.gain / max(distance, 1e-300))
        del there  # in a large study, each point is as large as the data
    return Optimum(here, False, _MOST_PASSES)


def stages_of(objective: Objective) -> list[Objective]:
    """The objective with its threshold smoothed more, from the bluntest on."""
    model = objective.model
    return [
        objective.with_model(replace(model, eta=np.maximum(model.eta, eta)), blunt=eta >= BLUNT)
        for eta in _ETA_SCHEDULE * model.thresholded
        if eta > model.eta[model.varying].min()
    ]


def climb_each(
    stages: Sequence[Objective], point: Point, start: Floats, tolerance: float, damping: float
) -> Climb:
    """Climb the surrogate of each objective in turn, with no pass over the rows.

    The outcome has the whole value of the last, and the gain of all.
    """
    information = stages[0].information(point)
    metric, free, gain = damping_metric(stages[0], information), start, 0.0
    for stage in stages:
        surrogate = stage.surrogate(point, information, start)
        moved = climb(surrogate, free, metric, tolerance, damping)
        free, gain, value = moved.free, gain + moved.gain, moved.value + surrogate.offset
        del surrogate
        damping = STAGE_DAMPING
    return moved._replace(value=value, gain=gain)


def head_start(objective: Objective, start: Floats, near: Point | None) -> Point:
    """Where to begin: at ``start``, or as far on from it as the expansion at ``near`` leads."""
    if near is None:
        return objective.at(start)
    moved = climb_each([objective], near, start, 1e-3, float(objective.model.thresholded))
    there = objective.at(moved.free, rough=True)
    # Far from its own curves the expansion may mislead; then the objective falls short of it.
    return there if there.value > moved.value - moved.gain / 2 else objective.at(start, rough=True)


def maximise_gradually(
    objective: Objective, start: Floats, tolerance: float = TOLERANCE, near: Point | None = None
) -> Optimum:
    """Maximise from the free parameters ``start``, sharpening any threshold by stages.

    At eta = 0.001 every event near a kink adds a ripple, and Newton's path among the ripples is
    chaotic: rounding error decides which local maximum it finds. Following the maximum of a
    smoother objective down to eta is reproducible, and takes fewer steps.

    ``near`` is a point of the same likelihood at similar curves, which saves the first passes.
    """
    stages = stages_of(objective)
    # The list hands each point on without keeping it: in a large study it is as large as the data.
    handed = [head_start(stages[0] if stages else objective, start, near)]
    del near
    if not stages:
        return maximise(objective, handed.pop(), tolerance)
    point, _, passes = maximise(stages[0], handed.pop(), ROUGH_TOLERANCE)
    fine = 1e-4 * objective.likelihood.dispersion
    free = climb_each(stages, point, point.free, fine, STAGE_DAMPING).free
    del point
    optimum = maximise(objective, objective.at(free, rough=tolerance >= _STEERING), tolerance)
    return optimum._replace(passes=passes + optimum.passes)
