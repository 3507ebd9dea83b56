"""One chain: NumPyro's NUTS proposes on the guide, and the model accepts or rejects.

NUTS is reversible, so the ratio of the model's density to the guide's is the whole correction
(Liu's surrogate transition). The model is then evaluated once a draw, and without a gradient.
"""

from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc_util import (
    IntegratorState,
    build_tree,
    velocity_verlet,
)

from sttv_prob.arrays import Floats
from sttv_prob.models.density import Inputs, log_joint
from sttv_prob.models.prior import NORMALS
from sttv_prob.models.runtime import compiled, to_jax
from sttv_prob.models.sampler.coordinates import PartlyCentred
from sttv_prob.models.sampler.refresh import Proposal, Refresher
from sttv_prob.models.sampler.surrogate import Guide
from sttv_prob.models.sampler.whitening import Chart
from sttv_prob.models.sampler.widening import propose_widening

# Deeper trees than this would take minutes a draw.
_DEEPEST = 20


class Tree(NamedTuple):
    """Where a trajectory on the guide ended, and how it went."""

    z: Floats
    gradient: Floats
    gamma: Floats
    normals: Floats
    restraint: Floats  # (terms,): see `Place`
    potential: float
    log_guide: float  # as a density of gamma and the normals
    energy: float
    acceptance_rate: float
    n_steps: float
    diverging: float


def _trajectory(vectors: Any, numbers: Any, guide: Guide, centre: Any, root: Any) -> Any:
    """The fields of a `Tree`. They travel in one array, as each costs microseconds to pass."""
    (z, momentum, gradient, moving, attention), (potential, step_size, depth, seed) = (
        vectors,
        numbers,
    )

    def position(z: Any) -> Any:
        return centre + (root @ z).reshape(centre.shape)

    def kinetic_energy(_: Any, momentum: Any) -> Any:
        return jnp.sum(moving * momentum**2) / 2

    tree = build_tree(
        velocity_verlet(lambda z: -guide(position(z)), kinetic_energy)[1],
        kinetic_energy,
        IntegratorState(z, momentum, potential, gradient),
        attention,  # in place of the inverse mass, which only the U-turn check then reads
        step_size,
        jax.random.key(seed.astype(int), impl="threefry2x32"),
        max_tree_depth=(depth, _DEEPEST),
    )
    place = guide.coordinates(position(tree.z_proposal))
    arrays = [tree.z_proposal, tree.z_proposal_grad, place.gamma, place.normals, place.restraint]
    numbers = [
        tree.z_proposal_pe,
        place.restraint.sum() - tree.z_proposal_pe - place.log_jacobian,
        tree.z_proposal_energy,
        tree.sum_accept_probs / tree.num_proposals,
        tree.num_proposals,
        tree.diverging,
    ]
    return jnp.hstack([array.ravel() for array in arrays] + numbers)


class Kernel:
    """The compiled guide and model, which the chains share."""

    def __init__(self, chart: Chart, rough: Inputs, inputs: Inputs, depth: int) -> None:
        terms, _, free = chart.root.shape
        thresholded = None if rough.threshold is None else True
        guide = Guide(chart.coordinates, thresholded, rough.design, rough.likelihood)
        self._fixed = to_jax((guide, chart.centre, chart.root.reshape(-1, free)))
        self._chart, self._inputs, self._depth = chart, to_jax(inputs), min(depth, _DEEPEST)
        self._owners, self._is_tuning = chart.owners(), chart.tuning_scales().any(axis=0)
        gamma, normals = np.zeros((terms, len(inputs.design))), np.zeros((terms, NORMALS))
        self._edges = np.cumsum([free, free, gamma.size, normals.size, terms]).tolist()
        examples = np.zeros((5, free)), np.zeros(4), *self._fixed
        self._trajectory = compiled(_trajectory, *examples)
        self._log_joint = compiled(log_joint, gamma, normals, self._inputs)

    def _run(self, vectors: list[np.ndarray], numbers: list[float]) -> Tree:
        arguments = np.array(vectors), np.array(numbers)
        packed = np.array(self._trajectory(*arguments, *self._fixed))
        a, b, c, d, e = self._edges
        gamma, normals = packed[b:c].reshape(e - d, -1), packed[c:d].reshape(e - d, -1)
        return Tree(packed[:a], packed[a:b], gamma, normals, packed[d:e], *packed[e:].tolist())

    def at(self, z: Floats) -> Tree:
        """The guide at z. A step of length zero from a great height spares compiling it twice."""
        return self._run([z, *np.zeros((4, len(z)))], [1e300, 0.0, 1, 0])

    def placed(self, gamma: Floats, normals: Floats) -> Tree:
        """The guide at these values, with the tuning sampled."""
        coordinates, centre, *_ = self._chart
        assert isinstance(coordinates, PartlyCentred)
        return self.at(self._unroot @ (coordinates.position_of(gamma, normals) - centre).ravel())

    @cached_property
    def large_alphas(self) -> dict[int, float]:
        """For each term whose alpha is sampled, the value from which NUTS begins to hold it."""
        coordinates = self._chart.coordinates
        if not isinstance(coordinates, PartlyCentred):
            return {}
        sampled = np.flatnonzero(np.isnan(coordinates.given_alpha)).tolist()
        return {term: float(coordinates.huge_alpha[term]) / 2 for term in sampled}

    @cached_property
    def _unroot(self) -> Floats:
        return np.linalg.pinv(self._chart.root.reshape(self._chart.centre.size, -1)).astype(float)

    def propose(self, tree: Tree, step_size: float, rng: np.random.Generator) -> Tree:
        """A NUTS transition on the guide, with some terms' tuning held."""
        held = (rng.exponential(size=len(tree.restraint)) < tree.restraint)[self._owners]
        moving, attention = ~(held & self._is_tuning), self._chart.attention * ~held
        return self._run(
            [tree.z, rng.standard_normal(len(tree.z)), tree.gradient, moving, attention],
            [tree.potential, step_size, self._depth, int(rng.integers(2**53))],
        )

    def log_density(self, tree: Tree) -> float:
        """The model's."""
        return float(self._log_joint(tree.gamma, tree.normals, self._inputs))


class Draw(NamedTuple):
    """A chain's state after a transition, with the statistics that ArviZ knows."""

    z: Floats
    gradient: Floats
    gamma: Floats
    normals: Floats
    lp: float
    energy: float
    diverging: bool
    acceptance_rate: float
    n_steps: int
    step_size: float
    accepted: bool  # by the model


class Chain:
    """A Markov chain whose stationary distribution is the model's."""

    def __init__(
        self, kernel: Kernel, z: Floats, rng: np.random.Generator, refresher: Refresher | None
    ) -> None:
        self._refresher = refresher
        self._kernel, self._rng, self._tree = kernel, rng, kernel.at(z)
        self._log_density = kernel.log_density(self._tree)

    @property
    def z(self) -> Floats:
        """Where it is."""
        return self._tree.z

    def _consider(self, new: Tree, log_odds: float) -> bool:
        """Metropolis and Hastings' rule, for a move that keeps a density with this log ratio."""
        log_density = self._kernel.log_density(new)
        accepted = log_density - self._log_density - log_odds > -self._rng.exponential()
        if accepted:
            self._tree, self._log_density = new, log_density
        return bool(accepted)

    def _jump(self, proposal: Proposal | None) -> None:
        if proposal is not None:
            self._consider(self._kernel.placed(proposal.gamma, proposal.normals), proposal.log_odds)

    def step(self, step_size: float) -> Draw:
        """The next draw."""
        if self._refresher:
            self._jump(self._refresher.propose(self._tree.gamma, self._tree.normals))
        for term, large in self._kernel.large_alphas.items():
            here = self._tree
            self._jump(propose_widening(here.gamma, here.normals, term, large, self._rng))
        new = self._kernel.propose(self._tree, step_size, self._rng)
        accepted = self._consider(new, new.log_guide - self._tree.log_guide)
        tree = self._tree
        return Draw(
            tree.z, tree.gradient, tree.gamma, tree.normals, self._log_density, new.energy,
            bool(new.diverging), new.acceptance_rate, int(new.n_steps), step_size, accepted,
        )  # fmt: skip
