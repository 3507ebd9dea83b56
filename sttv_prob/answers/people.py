"""The people that a risk is for: their covariates, onsets and paths, as each fit sees them."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sttv_prob.answers.intervals import FEW_JUMPS, Steps
from sttv_prob.arrays import Floats, Ints, time_slack
from sttv_prob.parts import Parts


def distinct_columns(rows: Iterable[Floats]) -> tuple[Ints, Ints]:
    """One example of each distinct column, and which of those each column is."""
    rng = np.random.default_rng(0)
    key = np.asarray(sum(row * rng.uniform(1, 2) for row in rows))
    return np.unique(key, return_index=True, return_inverse=True)[1:]


def is_after(times: Floats, moments: Floats) -> np.ndarray:
    """Whether each time is past each moment by more than rounding, (*moments.shape, times)."""
    return times - time_slack(times, times.max(initial=0.0)) > moments[..., None]


class Profiles(NamedTuple):
    """What one fit reads of some people, who are the last axis of each array."""

    covariates: Floats  # (terms, people), at the start; a term on a lag has its value if exposed
    onset: Floats  # (terms on a lag, people); inf for never
    change_time: Floats  # (changes, people), along a path; inf once it has no more
    change: Floats  # (changes, terms, people): what each adds to the covariates

    @classmethod
    def fixed(cls, covariates: Floats, onset: Floats) -> "Profiles":
        """People whose covariates do not change."""
        return cls(covariates, onset, onset[:0], np.empty((0, *covariates.shape)))

    def take(self, chosen: Ints) -> "Profiles":
        """Some of them."""
        return Profiles(*(part[..., chosen] for part in self))

    def changed(self, times: Floats) -> Floats:
        """The covariates less those at the start, (terms, people, times)."""
        return np.einsum("cjp,cpt->jpt", self.change, is_after(times, self.change_time))

    def exposures(self, steps: Steps) -> Iterator[tuple[int, Floats, Floats, Ints]]:
        """For each effect on a lag to which anyone is exposed, at the times of the steps.

        It gives the effect's number, its covariate (people, times), the lags from each distinct
        onset (onsets, times), and each person's row of those.
        """
        for number, (effect, onset) in enumerate(zip(steps.lagged, self.onset, strict=True)):
            if (exposed := is_after(steps.time, onset)).any():
                value = self.covariates[effect.term, :, None]
                if len(self.change):
                    value = value + self.changed(steps.time)[effect.term]
                distinct, row = np.unique(onset, return_inverse=True)
                yield number, value * exposed, np.maximum(steps.time - distinct[:, None], 0), row

    def log_hazards(self, steps: Steps) -> Floats:
        """The log of each person's hazard steps, (people, times)."""
        found = self.covariates.T @ steps.beta
        found += steps.log_step
        if len(self.change):
            found += np.einsum("jpt,jt->pt", self.changed(steps.time), steps.beta)
        for number, value, lags, row in self.exposures(steps):
            found += value * steps.lagged[number].at(lags)[row]
        return found


class People(NamedTuple):
    """The same people as each cause's fit sees them."""

    profiles: list[Profiles]
    strata: Ints  # (causes, people)

    def take(self, chosen: Ints) -> "People":
        """Some of them."""
        return People([one.take(chosen) for one in self.profiles], self.strata[:, chosen])

    def groups(self) -> Iterator[tuple[list[int], Ints]]:
        """Each combination of strata, and who is in it, in order of their onsets."""
        order = np.lexsort([*(row for one in self.profiles for row in one.onset), *self.strata])
        cuts = np.flatnonzero(np.diff(self.strata[:, order]).any(axis=0)) + 1
        for members in np.split(order, cuts):
            yield self.strata[:, members[0]].tolist(), members

    def jumps(self) -> list[Floats]:
        """For each onset, and for the paths, the distinct times at which a hazard jumps."""
        rows = (row for one in self.profiles for row in (*one.onset, one.change_time.ravel()))
        return [np.unique(row[np.isfinite(row)]) for row in rows]


class Patterns(NamedTuple):
    """Some subjects in each scenario. Those who are alike share a covariate pattern."""

    scenarios: list[People]  # one person for each pattern
    weight: Floats  # (patterns,)
    by_cluster: sparse.csr_array  # (clusters, patterns): the same weight

    @classmethod
    def of(
        cls, scenarios: list[People], weight: Floats, cluster: Ints, clusters: int
    ) -> "Patterns":
        """From each subject in each scenario."""
        arrays: list[np.ndarray] = [people.strata for people in scenarios]
        for profiles in (one for people in scenarios for one in people.profiles):
            arrays += [profiles.covariates, np.nan_to_num(profiles.onset, posinf=np.pi)]
        example, pattern = distinct_columns(row for array in arrays for row in array)
        by_cluster = sparse.csr_array((weight, (cluster, pattern)), (clusters, len(example)))
        distinct = [people.take(example) for people in scenarios]
        return cls(distinct, np.bincount(pattern, weight), by_cluster)

    def jumps(self) -> list[Floats]:
        """`People.jumps` in each scenario, as far as it takes to know whether they are few."""
        return [own[: FEW_JUMPS + 1] for people in self.scenarios for own in people.jumps()]


class Population(NamedTuple):
    """A cohort in each scenario, in memory or in partitions."""

    parts: Parts  # of `Patterns`
    scenarios: int
    patterns: int
    largest_part: int  # in rows
    jumps: list[Floats]
