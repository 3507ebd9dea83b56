"""Several chains, from their starts through warm-up to as many draws as are asked for."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sttv_prob.arrays import Floats
from sttv_prob.models import accuracy
from sttv_prob.models.accuracy import Rung
from sttv_prob.models.prior import TuningPrior
from sttv_prob.models.sampler.nuts import Chain, Draw, Kernel
from sttv_prob.models.sampler.refresh import Refresher, is_zero
from sttv_prob.models.sampler.warmup import StepSize, recentred, rescaled, windows
from sttv_prob.models.sampler.whitening import chart_of
from sttv_prob.models.sampler.workers import Stage, Workers
from sttv_prob.models.target import Target

# Chains start up to this many standard deviations from the centre, in every direction.
_DISPERSION = 2.0
_FIRST_STEP = 0.1
_BLOCK, _RETREAT, _MOST_RETREATS = 250, 0.6, 3
_SHORTEST_LESSON = 15  # iterations
# A guide is refined if the model accepts a smaller share of its moves.
_LEAST_ACCEPTED = 0.6


class Effort(NamedTuple):
    """The user's settings for NUTS."""

    chains: int
    target_accept: float
    max_tree_depth: int


class Chains:
    """Chains that can be run on for as long as their draws fall short."""

    def __init__(
        self, target: Target, effort: Effort, rng: np.random.Generator, workers: Workers
    ) -> None:
        self._target, self._effort, self._workers = target, effort, workers
        self._chart, self._probe = chart_of(target), accuracy.pilot_probe(target, rng)
        self._rough = accuracy.guiding_rung(target, self._probe)
        self.rung = accuracy.accurate_rung(target, self._probe)
        self._rngs, self._step_size = rng.spawn(effort.chains), _FIRST_STEP
        self._retreats, prior, model = 0, target.prior, target.record.model
        self._refreshers = [
            Refresher(model.basis, prior.given_alpha, own)
            if isinstance(prior, TuningPrior)
            else None
            for own in self._rngs
        ]
        shape = effort.chains, self._chart.root.shape[-1]
        self._restart(rng.uniform(-_DISPERSION, _DISPERSION, shape))

    def _restart(self, starts: Floats) -> None:
        build = partial(Kernel, self._chart, self._rough.inputs, self.rung.inputs)
        (kernel,) = self._workers.map(build, [self._effort.max_tree_depth])
        self._chains = self._workers.map(
            lambda own: Chain(kernel, *own), zip(starts, self._rngs, self._refreshers, strict=True)
        )
        self._kept: list[list[Draw]] = [[] for _ in starts]

    def warm_up(self, iterations: int) -> None:
        """Tune the step size, the scale and the guide."""
        done, chains = 0, len(self._chains)
        for length, lesson in windows(iterations):
            stage = Stage("Warming up", iterations * chains, done * chains)
            runs = self._workers.map(partial(self._adapt, length), self._chains, stage)
            done += length
            self._step_size = float(np.exp(np.mean([np.log(size) for size, _ in runs])))
            if lesson == "step" or length < _SHORTEST_LESSON:
                continue
            columns: list[Any] = list(zip(*(draw for _, run in runs for draw in run), strict=True))
            draws = Draw._make(map(np.array, columns))
            if np.mean(draws.accepted) < _LEAST_ACCEPTED:
                self._rough = accuracy.next_rung(self._target, self._rough)
            alive, prior = np.ones(draws.gamma.shape[:2], dtype=bool), self._target.prior
            if isinstance(prior, TuningPrior):
                alive = ~is_zero(draws.gamma, draws.normals, prior.given_alpha)
            if lesson == "scale":
                self._chart, z = rescaled(self._chart, draws.z, draws.gradient, alive)
            else:
                self._chart, z = recentred(self._chart, draws.z, alive)
            self._restart(z[length - 1 :: length])

    def _adapt(self, length: int, chain: Chain) -> tuple[float, list[Draw]]:
        step_size, draws = StepSize(self._step_size, self._effort.target_accept), []
        for _ in self._workers.counting(length):
            draws.append(chain.step(step_size.current))
            step_size.update(draws[-1].acceptance_rate)
        return step_size.settled, draws

    def _advance(self, length: int, chain: Chain) -> list[Draw]:
        return [chain.step(self._step_size) for _ in self._workers.counting(length)]

    def run_to(self, draws: int, cautious: bool) -> dict[str, np.ndarray]:
        """`gamma`, `normals` and the statistics after warm-up, each (chains, draws, ...).

        A ``cautious`` run meets its first divergences by starting anew with shorter steps.
        """
        chains = len(self._chains)
        while (done := len(self._kept[0])) < draws:
            # All chains stop at the same counts, so that the draws do not depend on the threads.
            length = min(draws - done, _BLOCK)
            stage = Stage("Sampling", draws * chains, done * chains)
            runs = self._workers.map(partial(self._advance, length), self._chains, stage)
            for kept, run in zip(self._kept, runs, strict=True):
                kept += run
            diverged = any(draw.diverging for run in runs for draw in run)
            if cautious and diverged and self._retreats < _MOST_RETREATS:
                self._retreats, self._step_size = self._retreats + 1, _RETREAT * self._step_size
                self._kept = [[] for _ in runs]
        return {
            name: np.array([[getattr(draw, name) for draw in kept] for kept in self._kept])
            for name in Draw._fields
            if name not in ("z", "gradient")
        }

    def move_to(self, rung: Rung) -> None:
        """Drop the draws, and go on with another likelihood in the model."""
        self.rung = rung
        self._restart(np.array([chain.z for chain in self._chains]))
