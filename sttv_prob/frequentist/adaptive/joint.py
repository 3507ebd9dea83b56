"""Gibbs sweeps across terms, which turn their separate pools into draws of all terms together.

This is what keeps an effect that correlated terms share. Each alone could be zero; both cannot.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sttv_prob.arrays import Floats, Ints
from sttv_prob.frequentist.adaptive.binned import Binned, Quadratic
from sttv_prob.progress import tick

_CHAINS = 64
# Links between terms tighten gradually, so that the chains spread over the modes as they should.
_TEMPERING = (1 / 64, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 1.0, 1.0)
# An update weighs the chain's own draw against one part of the pool. A round covers every part.
_PARTS, _MOST_ROUNDS = 8, 12
_ENOUGH = 0.05  # the chains' part of a curve's Monte Carlo error, as a share of its SD


class Joint(NamedTuple):
    """The pools under the whole likelihood."""

    weights: Floats  # (terms, draws), each summing to one
    mean: Floats  # (terms, bins) of beta
    covariance: Floats  # (bins, terms, terms)
    chain_error: Floats  # (terms,): the part of `error` that further sweeps would remove

    @property
    def error(self) -> Floats:
        """The Monte Carlo error of each mean, as a share of the SD.

        All chains share a pool, so its own error is added: that of its effective number of draws.
        """
        return np.sqrt(self.chain_error**2 + np.sum(self.weights**2, axis=1))


class _Chains:
    """Their states, and sums of conditional expectations, in which unlinked terms get no noise."""

    def __init__(self, binned: Binned, curves: Sequence[Floats], rng: np.random.Generator) -> None:
        self._binned, self._curves, self._rng = binned, curves, rng
        terms, (draws, bins) = len(curves), curves[0].shape
        information, linear = binned.joint
        # The log of the whole likelihood over the pool's own, but for the links between terms.
        self._alone = [
            Quadratic(information[own, own] - pooled.information, linear[own] - pooled.linear)(beta)
            for own, pooled, beta in zip(
                map(binned.own, range(terms)), binned.marginals, curves, strict=True
            )
        ]
        self._held = np.tile(np.arange(_CHAINS), (terms, 1))
        self._state = np.stack([beta[:_CHAINS] for beta in curves], axis=1)
        self._count, self._weights = np.zeros(terms), np.zeros((terms, draws))
        self._means = np.zeros_like(self._state)
        self._products, self._others = np.zeros((2, terms, terms, bins))

    def update(
        self, term: int, part: Ints, inverse_temperature: float = 1.0, keep: bool = True
    ) -> None:
        """Draw one term in every chain, given the others, from its own draw and ``part``."""
        tick()
        state, held, alone = self._state, self._held[term], self._alone[term]
        offered, own = self._curves[term][part], self._curves[term][held]
        state[:, term] = 0.0
        pull = state.reshape(_CHAINS, -1) @ self._binned.joint.information[self._binned.own(term)].T
        is_offered = np.zeros(len(alone), dtype=bool)
        is_offered[part] = True
        stay = np.where(is_offered[held], -np.inf, alone[held] - np.sum(pull * own, axis=1))
        chances = inverse_temperature * np.column_stack([alone[part] - pull @ offered.T, stay])
        chances = np.exp(np.maximum(chances - chances.max(axis=1, keepdims=True), -60.0))
        chances /= chances.sum(axis=1, keepdims=True)
        if keep:
            mean = chances[:, :-1] @ offered + chances[:, -1:] * own
            self._count[term] += 1
            self._weights[term, part] += chances[:, :-1].mean(axis=0)
            np.add.at(self._weights[term], held, chances[:, -1] / _CHAINS)
            self._means[:, term] += mean
            self._products[term] += np.einsum("cb,ckb->kb", mean, state) / _CHAINS
            self._others[term] += mean.mean(axis=0) * state.mean(axis=0)
        # In a race, unlike a running sum, a slight change of the data seldom changes the winner.
        winner = np.argmin(self._rng.standard_exponential(chances.shape) / chances, axis=1)
        held[:] = np.where(winner == len(part), held, part[winner % len(part)])
        state[:, term] = self._curves[term][held]

    def summary(self) -> Joint:
        """The averages so far."""
        count = self._count[:, None]
        weights, by_chain = self._weights / count, self._means / count
        mean = by_chain.mean(axis=0)
        covariance = (self._products - self._others) / count[..., None]
        for term, beta in enumerate(self._curves):
            covariance[term, term] = np.maximum(weights[term] @ beta**2 - mean[term] ** 2, 0.0)
        variance = np.maximum(np.einsum("jjb->j", covariance), 1e-12)
        error = np.sqrt(by_chain.var(axis=0).sum(axis=1) / (_CHAINS * variance))
        return Joint(weights, mean, (covariance.T + covariance.T.mT) / 2, error)


def join_pools(binned: Binned, curves: Sequence[Floats], rng: np.random.Generator) -> Joint:
    """Reweight each term's draws of beta (draws, bins) by the others', until that is precise."""
    chains = _Chains(binned, curves, rng)
    # An order of the data's own, so that the order of the formula does not matter.
    order = np.argsort([-abs(marginal.linear.sum()) for marginal in binned.marginals])
    draws = len(curves[0])
    for inverse_temperature in _TEMPERING:
        for term in order:
            chains.update(
                term, rng.permutation(draws)[: draws // _PARTS], inverse_temperature, keep=False
            )
    unsettled = order
    for number in range(_MOST_ROUNDS):
        # Settled terms still move now and then, since the others depend on them.
        moving = order if number % 4 == 0 else unsettled
        parts = rng.permuted(np.tile(np.arange(draws), (len(moving), 1)), axis=1)
        for step in np.split(parts, _PARTS, axis=1):
            for term, part in zip(moving, step, strict=True):
                chains.update(term, part)
        joint = chains.summary()
        unsettled = order[joint.chain_error[order] > _ENOUGH]
        if not len(unsettled):
            break
    return joint
