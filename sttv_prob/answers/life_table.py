"""Survival, restricted means and incidences from hazards, with their slopes in those hazards.

Survival is exp(-H) for the total hazard H, and those who fail in an interval are shared among the
causes by their hazards there. So the incidences and survival sum to one, as in R's survfit.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sttv_prob.answers.intervals import Intervals, Steps, Window
from sttv_prob.answers.people import Profiles
from sttv_prob.arrays import Floats

_CERTAIN = 50.0  # a hazard step that nobody survives; a larger one would only cost digits
_LARGEST_LOG = 560.0
_HELD = 500_000  # numbers in an array of cumulative hazards


class Measure(NamedTuple):
    """What is asked."""

    name: str  # "survival", "restricted_mean" or "incidence"
    cause: int | None = None


class HazardSlopes(NamedTuple):
    """The slopes of some answers in one cause's hazard."""

    by_interval: Floats  # (..., 1 + terms, intervals): in the log step, and then in the effects
    by_lag: Floats  # (..., terms on a lag, size): in the coefficients of those effects


class _Hazards(NamedTuple):
    """Each array is (sets, members, rows), and each list is by cause."""

    total: Floats
    parts: list[Floats]  # in proportion to which those who fail are shared
    part_slopes: list[Floats]  # in the cause's log hazard
    total_slopes: list[Floats]


def _running(parts: Floats) -> Floats:
    total = np.zeros((*parts.shape[:-1], parts.shape[-1] + 1))
    np.cumsum(parts, axis=-1, out=total[..., 1:])
    return total


def _mass(log_step: Floats) -> Floats:
    return np.exp(np.clip(log_step, -300.0, 300.0))


def cumulative_hazards(steps: Steps, people: Profiles, stratum: int, window: Window) -> Floats:
    """The exact sum of hazard steps for people of one stratum, (people, times)."""
    own, count = steps.take(window.slots(steps, stratum)), people.covariates.shape[1]
    reached, sums = np.searchsorted(own.time, window.ends, side="right"), []
    for rows in np.array_split(np.arange(count), 1 + count * len(own.time) // _HELD):
        hazards = np.exp(np.minimum(people.take(rows).log_hazards(own), _LARGEST_LOG))
        sums.append(_running(hazards)[:, reached])
    return np.vstack(sums)


class LifeTable:
    """For people who share a stratum of each cause. Its rows are the intervals of any cause."""

    def __init__(
        self, intervals: Sequence[Intervals], strata: Sequence[int], window: Window, edges: Floats
    ) -> None:
        self.spans = [one.of_stratum(k) for one, k in zip(intervals, strata, strict=True)]
        causes = list(zip(intervals, self.spans, strict=True))
        self._steps = [one.steps.take(span) for one, span in causes]
        rows = np.unique(np.concatenate([one.edge[span] for one, span in causes]))
        self.size = len(rows)
        self._places = [np.searchsorted(rows, one.edge[span]) for one, span in causes]
        mass, moment = np.zeros((len(causes), self.size)), np.zeros(self.size)
        for own, steps, place in zip(mass, self._steps, self._places, strict=True):
            own[place] = _mass(steps.log_step)
            moment[place] += own[place] * steps.time
        self._when = np.append(window.start, moment / mass.sum(axis=0))
        self._reached = np.searchsorted(edges[rows], window.ends, side="right")
        self._since = np.maximum(window.times - self._when[self._reached], 0.0)
        self._tied = self._overlap(causes, edges[rows], mass) if window.tied_causes else None

    def _overlap(self, causes: list[tuple[Intervals, slice]], ends: Floats, mass: Floats) -> Floats:
        """For each row, the chance that two events of different causes fall at the same time."""
        times, steps = [], []
        for (one, span), own, place in zip(causes, mass, self._places, strict=True):
            slots = slice(*np.searchsorted(one.interval, [span.start, span.stop]))
            times.append(one.slot_time[slots])
            steps.append(one.share[slots] * own[place][one.interval[slots] - span.start])
        distinct, which = np.unique(np.concatenate(times), return_inverse=True)
        step = np.concatenate(steps)
        pairs = np.bincount(which, step) ** 2 - np.bincount(which, step**2)
        together = np.bincount(np.searchsorted(ends, distinct), pairs, self.size)
        possible = mass.sum(axis=0) ** 2 - np.sum(mass**2, axis=0)
        return np.clip(together / np.maximum(possible, 1e-300), 1e-12, 1.0)

    def _hazards(self, people: Sequence[Profiles], sets: int) -> _Hazards:
        hazards = []
        for profiles, steps, place in zip(people, self._steps, self._places, strict=True):
            own = profiles.log_hazards(steps)
            np.exp(np.clip(own, -_LARGEST_LOG, _LARGEST_LOG, out=own), out=own)
            if len(place) < self.size:
                own, known = np.zeros((len(own), self.size)), own
                own[:, place] = known
            hazards.append(own.reshape(sets, len(own) // sets, self.size))
        total = sum(hazards[1:], hazards[0])
        if total.max(initial=0.0) > _CERTAIN:
            scale = _CERTAIN / np.maximum(total, _CERTAIN)
            hazards, total = [hazard * scale for hazard in hazards], total * scale
        if self._tied is None:
            return _Hazards(total, hazards, hazards, hazards)
        # Efron's hazard h says that 1 - exp(-h) of all who were at risk fail of that cause. At a
        # time that causes share it is these chances that add up, and not the hazards.
        tied = self._tied
        parts = [-np.expm1(-tied * hazard) / tied for hazard in hazards]
        slopes = [hazard * np.exp(-tied * hazard) for hazard in hazards]
        failing = np.minimum(tied * sum(parts), 1 - 1e-8)
        total = -np.log1p(-failing) / tied
        return _Hazards(total, parts, slopes, [slope / (1 - failing) for slope in slopes])

    def _measures(
        self, hazards: _Hazards, measures: Sequence[Measure], with_slopes: bool
    ) -> Iterator[tuple[Floats, list[Floats]]]:
        """Each value and, by cause, D: its slope in an earlier log hazard is D - value × total's.

        D is left out where it is zero, or is not wanted.
        """
        alive, reached = _running(hazards.total), self._reached
        np.exp(np.negative(alive, out=alive), out=alive)
        total_slopes = hazards.total_slopes if with_slopes else []
        for name, cause in measures:
            if name == "survival":
                yield alive[..., reached], []
            elif name == "restricted_mean":
                lived = _running(alive[..., :-1] * np.diff(self._when))
                value = lived[..., reached] + alive[..., reached] * self._since
                yield value, [lived[..., 1:] * slope for slope in total_slopes]
            else:
                assert cause is not None
                whole = sum(hazards.parts)
                share = hazards.parts[cause] / whole
                rate = alive[..., :-1] * (-np.expm1(-hazards.total) / whole)
                failed = _running(rate * hazards.parts[cause])
                direct = [
                    (failed[..., 1:] + alive[..., 1:] * share) * slope
                    + ((k == cause) - share) * rate * hazards.part_slopes[k]
                    for k, slope in enumerate(total_slopes)
                ]
                yield failed[..., reached], direct

    def follow(
        self, people: Sequence[Profiles], measures: Sequence[Measure], weight: Floats | None
    ) -> tuple[Floats, list[HazardSlopes]]:
        """Follow people, given by cause, in equal sets.

        ``weight`` is (sets, members); None is for one set, and no slopes. It returns the values
        (sets, measures, times, members) and, by cause, the slopes of each set's weighted sum,
        whose leading axes are (sets, measures, times).
        """
        hazards = self._hazards(people, 1 if weight is None else len(weight))
        found = list(self._measures(hazards, measures, weight is not None))
        values = np.ascontiguousarray(np.stack([value.mT for value, _ in found], axis=1))
        if weight is None:
            return values, []
        slopes = []
        for cause, place in enumerate(self._places):
            own = slice(None) if len(place) == self.size else place
            direct = {at: one[cause][..., own] for at, (_, one) in enumerate(found) if one}
            total = hazards.total_slopes[cause][..., own]
            slopes.append(self._slopes(cause, people[cause], weight, values, total, direct))
        return values, slopes

    def _slopes(
        self, cause: int, people: Profiles, weight: Floats, values: Floats, total: Floats,
        direct: dict[int, Floats],
    ) -> HazardSlopes:  # fmt: skip
        steps, (sets, members) = self._steps[cause], weight.shape
        earlier = self._places[cause] < self._reached[:, None]  # (times, intervals)
        design = np.vstack([np.ones(weight.size), people.covariates]) * weight.ravel()
        design = design.reshape(-1, sets, members).swapaxes(0, 1)
        products = values[..., None, :] * -design[:, None, None]
        slope = products.reshape(sets, -1, members) @ total
        slope = slope.reshape(*products.shape[:-1], len(steps.time))
        for at, part in direct.items():
            slope[:, at] += (design @ part)[:, None]
        slope *= earlier[:, None]
        if len(people.change):  # a path is one person's, so each set has one member
            changed = people.changed(steps.time).swapaxes(0, 1)[:, None, None]
            slope[..., 1:, :] += slope[..., :1, :] * changed
        by_lag = np.zeros((*values.shape[:-1], *steps.lag_shape))
        for number, value, lags, row in people.exposures(steps):
            basis = steps.lagged[number].design(lags)[row].reshape(*total.shape, -1)
            value = value.reshape(total.shape) * weight[..., None]
            reached = (earlier * 1.0) @ (basis * (value * total)[..., None])
            by_lag[..., number, :] = -np.einsum("smti,sitb->smtb", values, reached, optimize=True)
            for at, part in direct.items():
                by_lag[:, at, :, number] += earlier @ np.einsum(
                    "sic,sicb->scb", value * part, basis
                )
        return HazardSlopes(slope, by_lag)
