"""What warm-up learns: a step size for each chain, and coordinates that all chains share."""

from typing import Literal

import numpy as np

from sttv_prob.arrays import Bools, Floats
from sttv_prob.models.sampler.coordinates import PartlyCentred
from sttv_prob.models.sampler.whitening import TUNING_SD, Chart

Lesson = Literal["centre", "scale", "step"]
# Each window's end as a share of the warm-up, and what it teaches besides the step size.
_WINDOWS: tuple[tuple[float, Lesson], ...] = (
    (0.04, "step"),
    (0.1, "scale"),
    (0.22, "centre"),
    (0.35, "scale"),
    (0.6, "centre"),
    (0.85, "scale"),
    (1.0, "step"),
)
# The old scale counts for this many draws.
_INERTIA = 20


def windows(warmup: int) -> list[tuple[int, Lesson]]:
    """The number of iterations in each window, and its lesson."""
    lengths = np.diff([round(warmup * end) for end, _ in _WINDOWS], prepend=0).tolist()
    return [(n, lesson) for n, (_, lesson) in zip(lengths, _WINDOWS, strict=True) if n]


class StepSize:
    """Dual averaging (Hoffman and Gelman 2014, algorithm 5).

    It shrinks towards its start, not ten times that: every window begins with a good guess.
    """

    def __init__(self, start: float, target_accept: float) -> None:
        self._start = self._log_mean = np.log(start)
        self._target, self._shortfall, self._count = target_accept, 0.0, 0
        self.current = start

    def update(self, acceptance_rate: float) -> None:
        """Learn from a transition at the current size."""
        count = self._count = self._count + 1
        self._shortfall += self._target - acceptance_rate
        log_size = self._start - np.sqrt(count) / 0.15 * self._shortfall / (count + 10)
        self._log_mean += count**-0.75 * (log_size - self._log_mean)
        self.current = float(np.exp(log_size))

    @property
    def settled(self) -> float:
        """The size to go on with."""
        return float(np.exp(self._log_mean))


def _variance(values: Floats, counted: Bools) -> Floats:
    """Of each column's counted values, drawn towards 1."""
    count = counted.sum(axis=0)
    mean = np.sum(values * counted, axis=0) / np.maximum(count, 1)
    return (np.sum((values - mean) ** 2 * counted, axis=0) + _INERTIA) / (count + _INERTIA)


def rescaled(chart: Chart, z: Floats, gradient: Floats, alive: Bools) -> tuple[Chart, Floats]:
    """The chart with a scale learnt from draws and their gradients (draws, free), and z on it.

    A dead zone is wide, but its walls are steep. The draws measure the width and the gradients the
    walls, which limit the step and so count for three parts in four. A term teaches nothing while
    it is zero throughout, which ``alive`` (draws, terms) tells: fresh draws move it then.
    """
    counted = alive[:, chart.owners()]
    scale = _variance(z, counted) ** (1 / 8) / _variance(gradient, counted) ** (3 / 8)
    scale /= np.maximum(scale * chart.tuning_scales().sum(axis=0) / TUNING_SD, 1.0)
    z = z / scale
    # A path should last until its widest coordinates turn.
    attention = _variance(z, counted)
    return chart._replace(root=chart.root * scale, attention=attention), z


def recentred(chart: Chart, z: Floats, alive: Bools) -> tuple[Chart, Floats]:
    """The chart on which the spline follows alpha as it does in these draws, and z on it."""
    if not isinstance(chart.coordinates, PartlyCentred):
        return chart, z
    root = chart.root.reshape(-1, z.shape[1])
    positions = chart.centre + (z @ root.T).reshape(len(z), *chart.centre.shape)
    coordinates, moved = chart.coordinates.refitted(positions, alive)
    solved = np.linalg.lstsq(root, (moved - chart.centre).reshape(len(z), -1).T)[0]
    return chart._replace(coordinates=coordinates), solved.T.astype(float)
