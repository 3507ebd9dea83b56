"""What a likelihood counts from its rows without any risk set. Every count adds over parts."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from sttv_prob.arrays import Bools, Floats, time_slack, totals_by
from sttv_prob.curves.basis import Basis
from sttv_prob.curves.penalty import gram
from sttv_prob.data.study import Study
from sttv_prob.data.subjects import exits_and_shares
from sttv_prob.parts import Parts, as_parts
from sttv_prob.risk.distribution import Distribution
from sttv_prob.risk.folds import Fold, assign_folds, folds_with_events
from sttv_prob.risk.protocol import Likelihood, Split

_MOST_LEVELS = 4096


def on_clock(study: Study, clock: int) -> tuple[Floats, Floats, slice | Bools]:
    """When rows enter and leave on a clock, and which rows those are."""
    if not clock:
        return study.entry, study.time, slice(None)
    rows = study.onset[clock - 1] < study.time
    onset = study.onset[clock - 1, rows]
    start = np.maximum(study.entry[rows], study.origin) - onset
    return np.where(start > 0, start, -np.inf), study.time[rows] - onset, rows


def _census(study: Study) -> tuple[Floats, list[tuple]]:
    weight = study.weight[study.event]
    counts = len(study.time), study.size, study.cluster.max() + 1, weight.sum(), weight @ weight
    return np.array(counts), [(study.clock, study.origin, study.counts_subjects)]


def _exit_grams(study: Study, basis: Basis) -> Floats:
    grams = {}
    for clock in set(study.clock):
        _, stop, rows = on_clock(study, clock)
        exits, own = study.is_exit[rows], basis.of(study.clock.index(clock))
        grams[clock] = gram(own, stop[exits], study.weight[rows][exits])
    return np.array([grams[clock] for clock in study.clock])


def _leaving(study: Study, clock: int, most: float) -> Distribution:
    """The weight and the rows that leave at each time, less those that enter."""
    start, stop, rows = on_clock(study, clock)
    late, weight = np.isfinite(start), study.weight[rows]
    signed = np.append(weight, -weight[late])
    return Distribution.of(np.append(stop, start[late]), signed, np.sign(signed), most=most)


def _tally(study: Study, term: int, edges: Floats) -> tuple[Floats, Floats]:
    start, stop, rows = on_clock(study, study.clock[term])
    weight, event = study.weight[rows], study.event[rows]
    if not study.counts_subjects:  # people are counted, not what they stand for
        weight = np.ones(len(weight))
    if study.clock[term]:  # and only those to whom the term applies
        weight = weight * (study.covariates[term, rows] != 0)
    start = np.maximum(start, 0.0 if study.clock[term] else study.origin)
    cuts = edges[1:-1] + time_slack(edges[1:-1], np.ptp(edges))
    lived = [weight @ (np.clip(edge, start, stop) - start) for edge in (*edges[:-1], np.inf)]
    events = totals_by(np.searchsorted(cuts, stop[event]), weight[event], len(edges) - 1)
    return events, np.diff(lived)


def _levels(study: Study) -> tuple[Distribution, ...]:
    """Each term's values by subject. Those of a lag term are the exposed's, with zero between."""
    mass, found = study.weight * exits_and_shares(study.subject, study.entry, study.time)[1], []
    for values, clock in zip(study.covariates, study.clock, strict=True):
        sample = values[:: 1 + len(values) // _MOST_LEVELS]
        if len(sample) > 100 and len(np.unique(sample)) > 0.9 * len(sample):  # needs no sorting
            found.append(
                Distribution.of(
                    sample, np.full(len(sample), mass.sum() / len(sample)), most=_MOST_LEVELS
                )
            )
        else:
            rows = on_clock(study, clock)[2]
            found.append(Distribution.of(values[rows], mass[rows], most=_MOST_LEVELS))
    return tuple(found)


def _power_sums(study: Study, combinations: Floats) -> tuple[float, Floats, Floats, Floats]:
    """The weighted sums of 1, x, x x' and |x|² x."""
    used = np.flatnonzero(combinations.any(axis=1))
    rows = on_clock(study, study.clock[used[0]])[2]
    values, weight = combinations[used].T @ study.covariates[used][:, rows], study.weight[rows]
    weighted = values * weight
    return (
        weight.sum(),
        weighted.sum(axis=1),
        weighted @ values.T,
        weighted @ np.sum(values**2, axis=0),
    )


class Counted(Likelihood):
    """The part of a likelihood that needs no risk sets, from a study or the parts of one."""

    def __init__(
        self, study: Study | Parts, ties: str, engine: str, *, for_fold: bool = False
    ) -> None:
        self.studies, self.ties, self.engine = as_parts(study), ties, engine
        (rows, size, clusters, events, squares), common = self.studies.sum(_census)
        self.clock, self.origin, self.counts_subjects = common[0]
        self.terms, self.rows, self.size, self.clusters = (
            len(self.clock),
            int(rows),
            float(size),
            int(clusters),
        )
        self.dispersion = 1.0 if self.counts_subjects else float(squares / events)

    @property
    def study(self) -> Study:
        """The rows, for work that cannot be done in parts."""
        return self.studies.only("This")

    def splits(self, folds: int, seed: int | None) -> Sequence[Split]:
        assigned = assign_folds(self.studies, self.clusters, folds, seed)
        build = partial(type(self), ties=self.ties, engine=self.engine, for_fold=True)
        return [Fold(assigned, number, build) for number in assigned.sum(folds_with_events).values]

    def exit_grams(self, basis: Basis) -> Floats:
        return self.studies.sum(_exit_grams, basis)

    def at_risk(self, clock: int = 0) -> tuple[Floats, Floats]:
        leaving = self.studies.sum(_leaving, clock, self.studies.most_distinct)
        weight, rows = np.cumsum(leaving.totals[:, ::-1], axis=1)[:, ::-1]
        return leaving.values, np.where(rows > 0, weight, 0.0)

    def tally(self, term: int, edges: Floats) -> tuple[Floats, Floats]:
        return self.studies.sum(_tally, term, edges)

    def typical_contrasts(self) -> Floats:
        """The mean distance to the other levels: from the median or, on a lag, from no exposure."""
        found = []
        for levels, clock in zip(self.studies.sum(_levels), self.clock, strict=True):
            values, (mass,) = levels.values, levels.totals
            median = 0.0 if clock else np.quantile(values, 0.5, weights=mass, method="inverted_cdf")
            distance = np.abs(values - median)
            found.append(max(np.average(distance, weights=mass * (distance > 1e-9)), 1.0))
        return np.array(found)

    def third_moments(self, combinations: Floats) -> Floats:
        count, first, second, third = self.studies.sum(_power_sums, combinations)
        mean = first / count * (self.clock[combinations.any(axis=1).argmax()] == 0)
        square = np.trace(second) - count * mean @ mean
        return (third - 2 * second @ mean + (count * mean @ mean - square) * mean) / square
