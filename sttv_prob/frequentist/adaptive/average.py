"""The curves averaged over the tuning, with all terms together."""

import numpy as np

from sttv_prob.arrays import Floats
from sttv_prob.curves.basis import Basis
from sttv_prob.frequentist.adaptive.binned import Binned
from sttv_prob.frequentist.adaptive.joint import join_pools
from sttv_prob.frequentist.adaptive.pools import draw_pool
from sttv_prob.frequentist.adaptive.summary import Pointwise, joint_summary, pointwise
from sttv_prob.frequentist.inference.averages import Average
from sttv_prob.progress import steps


def _ended(curves: Floats, weights: Floats) -> Floats:
    to_come = np.logical_or.accumulate(curves[:, ::-1] != 0, axis=1)[:, ::-1]
    return weights @ (to_come[:, :1] & ~to_come)


def average(binned: Binned, basis: Basis, given_alpha: Floats, seed: int | None) -> Average:
    """The average under the prior of `curves.tuning`."""
    # Every pool gets the same random numbers, so that the order of the terms does not matter.
    for_pools, for_chains = np.random.SeedSequence(seed).spawn(2)
    varying = np.flatnonzero(binned.varying).tolist()
    bases = [basis.of(term) for term in varying]
    terms = zip(
        binned.marginals, bases, binned.times, binned.pilot, given_alpha[varying], strict=True
    )
    pools = [
        draw_pool(*term, np.random.default_rng(for_pools))
        for term in steps(list(terms), "Averaging")
    ]
    in_bins = [
        pool.curves(own(at)) for pool, own, at in zip(pools, bases, binned.times, strict=True)
    ]
    joint = join_pools(binned, in_bins, np.random.default_rng(for_chains))

    summaries, ended, tunings = [], [], []
    for pool, weights, own, edges in zip(pools, joint.weights, bases, binned.edges, strict=True):
        curves = pool.curves(own(edges))
        summaries.append(pointwise(curves, weights))
        ended.append(_ended(curves, weights))
        tunings.append(weights @ np.hstack([pool.alpha, pool.normals]))
    found = Pointwise(*map(np.array, zip(*summaries, strict=True)))
    beside = np.pad(joint.covariance, [(1, 1), (0, 0), (0, 0)], mode="edge")
    summary = joint_summary(found, (beside[:-1] + beside[1:]) / 2)

    def by_term(rows: Floats | list[Floats]) -> Floats:
        table = np.zeros((len(given_alpha), *np.shape(rows)[1:]))
        table[binned.varying] = rows
        return table

    tuning, per_span = by_term(tunings), binned.times.shape[1] // basis.spans
    times = basis.grid(per_span)
    if basis.lags:
        times = np.array([basis.of(term).grid(per_span) for term in range(len(tuning))])
    return Average(
        times=times,
        summary=by_term(summary),
        positive=by_term(found.positive),
        negative=by_term(found.negative),
        ended=by_term(ended),
        alpha=tuning[:, 0],
        normals=tuning[:, 1:],
        error=by_term(joint.error),
        given_alpha=given_alpha,
        seed=seed,
    )
