"""Risks averaged over a cohort in each scenario, and comparisons of those averages.

An array of averages is (scenarios, measures, times, 1 + derivatives): its last axis has a value and
then that value's derivatives, which the chain rule carries through each comparison.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sttv_prob.answers import risks
from sttv_prob.answers.intervals import Intervals, Steps, Window
from sttv_prob.answers.life_table import HazardSlopes, LifeTable, Measure
from sttv_prob.answers.people import Patterns, Population
from sttv_prob.answers.sources import DeltaMethod, uses_influence
from sttv_prob.arrays import Floats

NO_RISK = 1e-14  # below this a risk is rounding error, and has no logarithm
_FEWEST_INTERVALS = 48
# The most patterns × intervals: at the estimate, and for each draw.
_WORK, _WORK_PER_DRAW = 600_000, 100_000
_CACHED = 60_000  # numbers in an array that is worked on


def _given_survival(averages: Floats, measures: Sequence[Measure]) -> Floats:
    """Averages among those alive at the first time, whose survival is the last measure."""
    alive, later = averages[:, -1:, :1], averages[:, :-1, 1:]
    accrues = np.array([name != "survival" for name, _ in measures])[:, None, None]
    divisor = np.maximum(alive[..., :1], NO_RISK)
    ratio = (later - accrues * averages[:, :-1, :1]) / divisor
    ratio[..., 1:] -= ratio[..., :1] * alive[..., 1:] / divisor
    # Until the next event the derivatives cancel, and rounding error must not pass for a variance.
    left, before = (
        np.abs(own[..., 1:]).max(axis=-1, initial=0.0) for own in (ratio, later / divisor)
    )
    ratio[left < 1e-12 * before, 1:] = 0.0
    return ratio


def _log_ratios(averages: Floats, measures: Sequence[Measure]) -> Floats:
    """Of each later scenario to the first; for survival, of the risks. It is 0 if either is."""
    logs = averages.copy()
    for at in (at for at, (name, _) in enumerate(measures) if name == "survival"):
        logs[:, at] *= -1
        logs[:, at, :, 0] += 1
    positive = logs[..., :1] > NO_RISK
    value = np.where(positive, logs[..., :1], 1.0)
    logs /= value
    logs[..., :1] = np.log(value)
    return (logs[1:] - logs[0]) * (positive[1:] & positive[0])


class _Comparison(NamedTuple):
    """From the averages that life tables give to the answers of `Averages`."""

    measures: Sequence[Measure]
    conditional: bool
    own_times: bool

    def __call__(self, averages: Floats) -> Floats:
        if self.conditional:
            averages = _given_survival(averages, self.measures)
        if self.own_times:
            averages = np.einsum("smsk->smk", averages)[:, :, None]
        differences = averages[1:] - averages[0]
        return np.concatenate([averages, differences, _log_ratios(averages, self.measures)])


def _slopes_in(averages: Floats, intervals: Sequence[Intervals]) -> list[HazardSlopes]:
    """Views of the derivatives in each cause's hazard."""
    views, start = [], 1
    for one in intervals:
        for rows, columns in _shapes(one):
            own = averages[..., start : start + rows * columns]
            views.append(own.reshape(*own.shape[:-1], rows, columns))
            start += rows * columns
    return list(map(HazardSlopes, views[::2], views[1::2]))


def _shapes(intervals: Intervals) -> tuple[tuple[int, int], tuple[int, int]]:
    return (1 + len(intervals.steps.beta), len(intervals.first)), intervals.steps.lag_shape


class _Mean(NamedTuple):
    """The averages over some of the cohort."""

    weight: float
    averages: Floats

    def joined(self, other: "_Mean") -> "_Mean":
        """With those of others. What both share stays exact."""
        total = self.weight + other.weight
        share = other.weight / total if total else 0.0
        return _Mean(total, self.averages + share * (other.averages - self.averages))


def _follow(
    patterns: Patterns, intervals: list[Intervals], edges: Floats, window: Window,
    measures: Sequence[Measure], with_slopes: bool, rng: np.random.Generator | None,
) -> tuple[_Mean, Floats]:  # fmt: skip
    """One part's averages and, with their slopes, each pattern's own values."""
    weight = rng.gamma(patterns.weight) + 1e-300 if rng else patterns.weight
    share, shape = weight / (weight.sum() or 1.0), (len(measures), len(window.times))
    size = sum(rows * columns for one in intervals for rows, columns in _shapes(one))
    averages = np.zeros((len(patterns.scenarios), *shape, 1 + size * with_slopes))
    each = np.empty((len(averages), *shape, len(weight) * with_slopes))
    for people, own, kept in zip(patterns.scenarios, averages, each, strict=True):
        slopes, centre = _slopes_in(own, intervals if with_slopes else []), None
        for strata, members in people.groups():
            table = LifeTable(intervals, strata, window, edges)
            for rows in risks.pieces(members, table.size, _CACHED):
                weights = share[None, rows] if with_slopes else None
                (values,), added = table.follow(people.take(rows).profiles, measures, weights)
                # About one person's values, so that an answer that all share is exact.
                centre = values[..., :1] if centre is None else centre
                own[..., 0] += (values - centre) @ share[rows]
                if with_slopes:
                    kept[..., rows] = values
                for total, span, more in zip(slopes, table.spans, added, strict=False):
                    total.by_interval[..., span] += more.by_interval[0]
                    total.by_lag[...] += more.by_lag[0]
        assert centre is not None
        own[..., :1] += centre
    return _Mean(weight.sum(), averages), each


def _sampling(
    part: tuple[Patterns, tuple[_Mean, Floats]],
    whole: _Mean,
    compare: _Comparison,
    by_cluster: bool,
) -> Floats:
    """What it adds that these people are a sample: each cluster's influence, or a variance."""
    patterns, (_, each) = part
    deviations = compare(np.concatenate([whole.averages, each - whole.averages], axis=-1))[..., 1:]
    deviations = deviations.reshape(-1, len(patterns.weight)) / whole.weight
    return (patterns.by_cluster @ deviations.T).T if by_cluster else deviations**2 @ patterns.weight


class Averages(NamedTuple):
    """A question: each scenario's average, each later one less the first, and their log ratios."""

    population: Population
    measures: Sequence[Measure]
    window: Window
    own_times: bool = False  # each scenario is asked at its own one of the times

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of the answers."""
        times = 1 if self.own_times else len(self.window.times)
        return 3 * self.population.scenarios - 2, len(self.measures), times

    def answers(
        self, steps: list[Steps], fits: Sequence[DeltaMethod], rng: np.random.Generator | None
    ) -> Iterator[risks.Answers]:
        """As `Question.answers`. A draw reweights the people, by the Bayesian bootstrap."""
        population, measures, window, own_times = self
        given = window.given
        compare = _Comparison(measures, given is not None, own_times)
        first = [] if given is None else [given]
        if given is not None:  # who survives that long depends on the hazards before it
            measures, times = [*measures, Measure("survival")], np.maximum(window.times, given)
            window = window._replace(origin=min(window.origin, given), given=None, times=times)
        most = (_WORK_PER_DRAW if rng else _WORK) // population.patterns
        intervals, edges = risks.gather(
            steps, [None] * len(steps), window._replace(times=np.append(first, window.times)),
            population.jumps, int(np.clip(most, _FEWEST_INTERVALS, risks.MOST_INTERVALS)),
        )  # fmt: skip
        load = population.scenarios * len(measures)
        load *= max(risks.load(fits, intervals), population.largest_part * bool(fits))
        for at in risks.pieces(np.arange(len(window.times)), 0 if own_times else load, risks.HELD):
            asked = window._replace(times=np.append(first, window.times[at]))
            followed = population.parts.map(
                _follow, intervals, edges, asked, measures, bool(fits), rng
            )
            mean = followed.sum(lambda part: part[0], merge=_Mean.joined)
            found, slopes, cohort = compare(mean.averages), [], None
            if fits:
                slopes = _slopes_in(found, intervals)
                values = mean._replace(averages=mean.averages[..., :1])
                cohort = population.parts.zip(followed).map(
                    _sampling, values, compare, uses_influence(fits), keep=False
                )
            place = (..., at[: found.shape[2]])
            yield risks.Answers(place, found[..., 0], intervals, slopes, cohort)
