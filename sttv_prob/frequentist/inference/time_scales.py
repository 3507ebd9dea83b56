"""The data's choice of a time scale for each clock, from the scores of the ordinary Cox fit.

The candidates are time itself and several logarithms of it. Knots are spaced evenly on their
average, weighted by the evidence, so that no small change in the data can move the knots far.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp, softmax

from sttv_prob.arrays import Floats
from sttv_prob.curves.basis import Basis, balanced_position, basis_even_in, event_rank
from sttv_prob.curves.timescale import TimeScale
from sttv_prob.frequentist.inference.blocks import Blocks
from sttv_prob.frequentist.inference.evidence import Spectrum
from sttv_prob.frequentist.solver.cox import CoxFit
from sttv_prob.risk.protocol import Clock

# As shares of the time range: the logarithms' offsets, and how long an early transient may last.
_OFFSETS = np.array([0.03, 0.01, 0.003, 0.001, 0.0003, 0.0001])
_TRANSIENTS = np.geomspace(0.0003, 0.03, 5)
_PRIOR = np.append(1.0, np.full(len(_OFFSETS), 1 / len(_OFFSETS))) / 2
# Axes and tests turn logarithmic only on strong evidence, since they have no halfway.
_SURE = 0.95
_SPANS, _BINS = 12, 64


@dataclass(frozen=True, eq=False)
class Scales:
    """A clock's candidate scales, and the probability of each. The first is linear."""

    clock: Clock
    chances: Floats

    @cached_property
    def _logarithms(self) -> list[TimeScale]:
        origin, end, times, _ = self.clock
        # Times in whole days say nothing of the first hour.
        first = np.min(times[times > origin], initial=end) - origin
        offsets = np.maximum(_OFFSETS * (end - origin), first)
        return [TimeScale(origin, end, at) for at in offsets.tolist()]

    @cached_property
    def _positions(self) -> tuple[Floats, Floats]:
        """Some times, and where each candidate puts them."""
        origin, end, times, weight = self.clock
        moments, rank = event_rank(end, times, weight, origin)
        thinned = moments[:: 1 + len(moments) // 2000]
        at = np.unique(np.concatenate([thinned, self._logarithms[-1].grid(400)]))
        linear = balanced_position(at, np.interp(at, moments, rank))
        return at, np.array([linear, *(scale.position(at) for scale in self._logarithms)])

    def basis(self, spans: int, degree: int, chances: Floats | None = None) -> Basis:
        """Knots that are even on the average of the scales."""
        times, positions = self._positions
        return basis_even_in(
            (self.chances if chances is None else chances) @ positions, times, spans, degree
        )

    @cached_property
    def fine_edges(self) -> Floats:
        """Of bins that resolve every candidate, whatever the data chose."""
        return self.basis(_BINS, 0, _PRIOR).breaks

    @property
    def chosen(self) -> TimeScale:
        """The one scale to read the results on."""
        if self.chances[0] > 1 - _SURE:
            return TimeScale(self.clock.origin, self.clock.end)
        return self._logarithms[np.argmax(self.chances[1:])]

    def given(self, likelihoods: list[tuple[Floats, Floats]], on_lag: bool) -> "Scales":
        """After the blocks' Gaussian likelihoods in the fine bins, as `Spectrum` takes them."""
        if not likelihoods:
            return self
        origin, end, *_ = self.clock
        edges = self.fine_edges
        times = (edges[:-1] + edges[1:]) / 2
        transients = np.exp(-(times[:, None] - origin) / (end - origin) / _TRANSIENTS)
        bases = [self.basis(_SPANS, 3, only) for only in np.eye(len(_PRIOR))]
        designs = [basis(times) for basis in bases]
        evidence, sudden = np.log(_PRIOR), []
        for information, linear in likelihoods:
            spectra = [
                Spectrum(bases[0], design.T @ information @ design, linear @ design)
                for design in designs
            ]
            evidence += [spectrum.log_total for spectrum in spectra]
            shared = information @ transients
            added = designs[0].T @ shared, np.sum(transients * shared, axis=0), linear @ transients
            sudden.append(spectra[0].log_factors(*added))
        # A prior of even roughness is slow to see a short effect that a long calm follows.
        # So the logarithms also get the Bayes factor of an early transient in some one block.
        evidence[1:] += logsumexp(sudden, b=1 / np.size(sudden))
        chances = softmax(evidence)
        if on_lag:
            # An effect often builds up in the first days after an onset, which have too few events
            # to ask for knots. Without any there, its intervals would be too narrow.
            chances = (chances + np.append(0.0, softmax(evidence[1:]))) / 2
        return replace(self, chances=chances)


def _block_likelihoods(
    cox: CoxFit, blocks: Blocks, edges: Floats
) -> Iterator[tuple[int, Floats, Floats]]:
    """Each block's clock, and its likelihood in bins with the other blocks held constant."""
    likelihood, varying = cox.objective.likelihood, blocks.varying
    objective = cox.objective.with_model(replace(cox.objective.model, varying=varying))
    score, information = objective.binned(cox.point_of(objective), edges)
    count = int(varying.sum())
    score = score[: count * _BINS].reshape(count, _BINS)
    information = information[: score.size, : score.size].reshape(2 * score.shape)
    levels = np.linalg.solve(blocks.axes, cox.coefficients)
    for block in blocks.members:
        used = np.flatnonzero(blocks.axes[varying][:, block].any(axis=1))
        axes = blocks.axes[varying][np.ix_(used, block)]
        among = information[used[:, None], :, used]
        own, scores = np.tensordot(axes @ axes.T / len(block), among), axes.T @ score[used]
        # The third cumulant keeps one event in a rare group from passing for strong evidence.
        skew = likelihood.third_moments(blocks.axes[:, block]) @ scores / 3
        own += np.diag(np.maximum(skew, 0.0))
        linear = scores + levels[block, None] * own.sum(axis=0)
        yield likelihood.clock[block[0]], own, linear


def linear_scales(cox: CoxFit, tau: float) -> tuple[Scales, ...]:
    """Each clock as it is."""
    study, *lags = cox.objective.likelihood.clocks
    return tuple(
        Scales(clock, np.eye(len(_PRIOR))[0]) for clock in (study._replace(end=tau), *lags)
    )


def choose_scales(cox: CoxFit, blocks: Blocks, tau: float, dispersion: float) -> tuple[Scales, ...]:
    """Each clock's scales. One on which nothing varies stays linear.

    ``dispersion`` is how many times the variance of a score exceeds its information.
    """
    scales, clock = linear_scales(cox, tau), cox.objective.likelihood.clock
    if not blocks.varying.any():
        return scales
    edges = [own.fine_edges for own in scales]
    by_term = np.array([edges[clock[term]] for term in np.flatnonzero(blocks.varying)])
    found: list[list[tuple[Floats, Floats]]] = [[] for _ in scales]
    for number, information, linear in _block_likelihoods(cox, blocks, by_term):
        found[number].append((information / dispersion, linear / dispersion))
    return tuple(own.given(found[number], number > 0) for number, own in enumerate(scales))
