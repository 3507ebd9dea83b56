"""Several chains, from their starts through warm-up to as many draws as are asked for."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sttv_prob.arrays import Floats
from sttv_prob.curves.tuning import tuning_from
from sttv_prob.models.draws import Sample
from sttv_prob.models.prior import NORMALS, TuningPrior
from sttv_prob.models.runtime import compiled, own_settings, to_jax
from sttv_prob.models.sampler.importance import Noise
from sttv_prob.models.sampler.kernel import (
    STATISTICS,
    State,
    build_kernel,
    coordinates_of,
    start_adaptation,
    transition,
    value_at,
)
from sttv_prob.models.sampler.proposals import Proposals
from sttv_prob.models.sampler.workers import Stage, Workers
from sttv_prob.models.target import Target
from sttv_prob.risk.traced import Reference

# Chains start up to this many standard deviations from the centre, in every direction.
_DISPERSION = 2.0
_FIRST_STEP = 0.1
_WINDOWS = (0.1, 0.35, 0.8, 1.0)  # their ends, as shares of the warm-up
_SHORTEST_WINDOW = 15  # from which anything but the step size is learnt
_INERTIA = 20  # the draws that the old scale counts for
_BLOCK, _RETREAT, _MOST_RETREATS = 250, 0.6, 3
# The draws that a pool of tunings serves for.
_POOL_LIFE, _POOL_LIFE_IN_WARM_UP = 20, 60
# At this error of the surrogate, about four moves in five are accepted. Below three, it is refined.
_SURROGATE_TOLERANCE, _LEAST_ACCEPTED = 0.4, 0.6


class Effort(NamedTuple):
    """The user's settings for NUTS."""

    chains: int
    target_accept: float
    max_tree_depth: int


@dataclass
class _Chain:
    rng: np.random.Generator
    position: Floats
    normals: Floats  # (varying terms, 3)
    step_size: float = _FIRST_STEP  # that its last run would settle on


class Chains:
    """Chains that can be run on for as long as their draws fall short."""

    def __init__(
        self, target: Target, effort: Effort, rng: np.random.Generator, workers: Workers
    ) -> None:
        self._target, self._effort, self._workers = target, effort, workers
        pilot, curves = target.pilot(rng), target.prior.curves
        self._coarse = target.approximations.first_within(_SURROGATE_TOLERANCE, pilot, 0)
        self._level, self.traced = target.accurate(pilot)
        model, self._proposals = target.record.model, None
        varying, normals = np.flatnonzero(model.varying), curves.mean
        if isinstance(curves, TuningPrior):
            self._proposals, normals = Proposals(target, rng), curves.normals
        elif model.thresholded and target.record.rho is None:  # the paper's prior is too vague
            self._proposals = Proposals(target, rng)
        with own_settings():
            centre = coordinates_of(target)[1]
        spread = rng.uniform(-_DISPERSION, _DISPERSION, (effort.chains, len(centre)))
        starts = zip(rng.spawn(effort.chains), centre + spread @ target.root.T, strict=True)
        self._chains = [_Chain(own, start, normals[varying]) for own, start in starts]
        self._step_size, self._retreats = _FIRST_STEP, 0
        self._scale, self._spread = np.ones((2, len(centre)))
        self._rebuild()

    def _rebuild(self) -> None:
        """Take up the likelihoods now chosen, and drop the draws."""
        quadratic = self._proposals.quadratic if self._proposals else None
        depth = self._effort.max_tree_depth
        with own_settings():
            kernel = build_kernel(self._target, self.traced, self._coarse[1], quadratic, depth)
            whitening = kernel.whitening * self._scale
            self._kernel = to_jax(kernel._replace(whitening=whitening, spread=self._spread))
        self._kept: list[Floats] = []

    def _alpha(self, normals: Floats) -> Floats:
        model, curves = self._target.record.model, self._target.prior.curves
        alpha = np.tile(model.alpha, (*normals.shape[:-2], 1))
        if isinstance(curves, TuningPrior):
            alpha[..., model.varying] = tuning_from(
                normals, curves.given_alpha[model.varying]
            ).alpha
        return alpha

    def _run_one(self, length: int, adapting: bool, chain: _Chain) -> Floats:
        kernel, rng, noise, draws = self._kernel, chain.rng, None, []
        pool: Any = None
        arguments = kernel, chain.position, self._alpha(chain.normals)
        first, log_step = np.zeros(len(chain.normals), int), np.log(self._step_size)
        adaptation = (log_step, *start_adaptation(log_step)[1:])
        value = compiled(value_at, *arguments)(*arguments)
        state, step = to_jax(State(chain.position, first, value, adaptation)), None
        for iteration in self._workers.counting(length):
            if self._proposals is not None:
                if iteration % (_POOL_LIFE_IN_WARM_UP if adapting else _POOL_LIFE) == 0:
                    pool = to_jax(self._proposals.pool(chain.normals, rng))
                    state = state._replace(member=first)
                noise = Noise.draw(pool, rng)
            seed, step_size = rng.integers(2**53), 0.0 if adapting else self._step_size
            numbers = np.array([seed, rng.exponential(), step_size, self._effort.target_accept])
            step = step or compiled(transition, kernel, state, pool, noise, numbers)
            state, draw = step(kernel, state, pool, noise, numbers)
            draws.append(np.array(draw))
            chain.normals = draws[-1][len(draw) - chain.normals.size :].reshape(-1, NORMALS)
        chain.position = np.array(state.position)
        chain.step_size = float(np.exp(np.asarray(state.adaptation[1])))
        return np.array(draws)

    def _run(self, length: int, stage: Stage, adapting: bool = False) -> Floats:
        """The packed draws (chains, length, values)."""
        run = partial(self._run_one, length, adapting)
        return np.array(self._workers.map(run, self._chains, stage))

    def _unpacked(self, draws: Floats) -> Sample:
        model, runs, count = self._target.record.model, draws.shape[:2], len(STATISTICS)
        edges = np.cumsum([count, len(self._scale), model.parameter.size])
        values, _, gamma, own = np.split(draws, edges, axis=-1)
        kinds = enumerate(STATISTICS.items())
        statistics: dict[str, Any] = {
            name: values[..., at].astype(kind) for at, (name, kind) in kinds
        }
        statistics["tree_depth"] = np.floor(np.log2(statistics["n_steps"])).astype(int) + 1
        own, normals = own.reshape(*runs, own.shape[-1] // NORMALS, NORMALS), None
        if self._target.sampled:
            normals = np.zeros((*runs, len(model.alpha), NORMALS))
            normals[:, :, model.varying] = own
        return Sample(
            gamma.reshape(runs + model.parameter.shape), self._alpha(own), normals, statistics
        )

    def warm_up(self, iterations: int) -> None:
        """Tune the step size, the coordinates or the proposal of tunings, and the surrogate."""
        done, chains = 0, len(self._chains)
        for end in sorted({round(iterations * share) for share in _WINDOWS} - {0}):
            stage = Stage("Warming up", iterations * chains, done * chains)
            length, done = end - done, end
            packed = self._run(length, stage, adapting=True)
            self._step_size = float(np.exp(np.mean([np.log(c.step_size) for c in self._chains])))
            if length >= _SHORTEST_WINDOW and end < iterations:
                self._learn(
                    self._unpacked(packed), packed[..., len(STATISTICS) :][..., : len(self._scale)]
                )

    def _rescale(self, gamma: Floats, gradient: Floats) -> None:
        """Learn each whitened coordinate's scale, where NUTS alone must cross the dead zones.

        Those are wide, but their walls are steep. The draws measure the width, and the gradients
        the walls, which limit the step and so count for three parts in four.
        """
        free = np.array([self._target.record.model.free(one) for one in gamma])
        white = np.linalg.solve(self._target.root * self._scale, free.T).T
        variance, steepness = (
            (len(free) * values.var(axis=0) + _INERTIA) / (len(free) + _INERTIA)
            for values in (white, gradient)
        )
        change = variance ** (1 / 8) / steepness ** (3 / 8)
        self._scale, self._spread = self._scale * change, variance / change**2

    def _learn(self, draws: Sample, gradient: Floats) -> None:
        target, level = self._target, self._coarse[0] + 1
        if self._proposals is None:
            self._rescale(draws.pooled()[0], np.concatenate(gradient))
        elif draws.normals is not None:
            self._proposals.learn(np.concatenate(draws.normals))
        poor = draws.statistics["accepted"].mean() < _LEAST_ACCEPTED
        if poor and level <= target.approximations.FINEST:
            self._coarse = level, target.approximations.at(level)
        self._rebuild()

    def run_to(self, draws: int, cautious: bool) -> Sample:
        """So many draws of each chain after warm-up.

        A ``cautious`` run meets its first divergences by starting anew with shorter steps.
        """
        chains = len(self._chains)
        while (done := sum(block.shape[1] for block in self._kept)) < draws:
            # All chains stop at the same counts, so that the draws do not depend on the threads.
            stage = Stage("Sampling", draws * chains, done * chains)
            self._kept.append(self._run(min(draws - done, _BLOCK), stage))
            diverged = self._unpacked(self._kept[-1]).statistics["diverging"].any()
            if cautious and diverged and self._retreats < _MOST_RETREATS:
                self._retreats, self._step_size = self._retreats + 1, _RETREAT * self._step_size
                self._kept = []
        return self._unpacked(np.hstack(self._kept))

    def refine(self, reference: Reference) -> None:
        """Drop the draws, and go on with a likelihood that is accurate on ``reference``."""
        self._level, self.traced = self._target.accurate(reference, self._level + 1)
        self._rebuild()
