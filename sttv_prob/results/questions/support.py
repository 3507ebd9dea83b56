"""Whether the data support a risk.

On the smooth curves no rule depends on a variable's zero or on a reference level.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sttv_prob.answers.follow_up import ALIKE, FollowUp
from sttv_prob.answers.intervals import Window
from sttv_prob.answers.life_table import Measure
from sttv_prob.answers.people import Patterns, People, Population, Profiles, is_after
from sttv_prob.arrays import Bools, Floats
from sttv_prob.frequentist.inference.support import WIDEST_SE
from sttv_prob.results import tables
from sttv_prob.results.questions.causes import Cause

# The share of a cohort whose strata must be under observation, and whose levels and lags must be.
_STRATA_SEEN, _LEVELS_SEEN = 0.95, 0.8


class _Seen(NamedTuple):
    """What was observed for one cause. It holds no rows, so can be sent to a partition."""

    follow_up: FollowUp
    events: Floats
    longest_lags: Floats  # (terms on a lag, 1)
    window: Window  # whose times go no further than the hazard is known

    @classmethod
    def of(cls, cause: Cause, window: Window) -> "_Seen":
        record, basis = cause.record, cause.record.model.basis
        lags = [lag.tau for lag in basis.lags if lag is not None]
        known = window._replace(times=np.minimum(window.times, cause.horizon))
        return cls(
            cause.kept("follow_up"), record.cohort.event_times, np.reshape(lags, (-1, 1)), known
        )

    def strata(self) -> Bools:
        """Whether each stratum was under observation up to each time, (strata, times)."""
        return self.follow_up.covers(self.window.given, self.window.times, self.events)


def _represented(observed: _Seen, people: Profiles) -> Bools:
    """Whether people of the same levels were followed, and to such lags, (people, times)."""
    (follow_up, events, longest_lags, window), times = observed, observed.window.times
    seen = follow_up.represents(people.covariates, window.given, times, events)
    for person in range(len(seen) if len(people.change) else 0):
        seen[person], starts = True, np.append(-np.inf, people.change_time[:, person])
        steps = np.vstack([people.covariates[:, person], people.change[..., person]])
        for start, stop, z in zip(starts, [*starts[1:], np.inf], steps.cumsum(axis=0), strict=True):
            if stop > window.start and start < times.max():
                since = start if start > window.start else window.given
                own = follow_up.represents(z[:, None], since, np.minimum(times, stop), events)
                seen[person] &= own[0] | (times <= start)
    unreached = is_after(np.minimum(times, events[-1]), people.onset + longest_lags)
    return seen & ~unreached.any(axis=0)


def _precise(cause: Cause, people: Profiles, times: Floats) -> Bools:
    """Whether the effects that matter to each person are well enough known, (people, times).

    Effects on lags are left to the interval, since a risk sums them over many lags.
    """
    record, times = cause.record, np.minimum(times, cause.record.schema.tau)
    clock = np.array(record.schema.encoding.clock)
    z = people.covariates[..., None] + (people.changed(times) if len(people.change) else 0.0)
    if cause.curves != "smooth":  # the smooth curves bridge times that the fit's own spline cannot
        lacking = ~tables.supported(record, times) & (clock == 0)[:, None]
        return ~np.any((np.abs(z) > ALIKE) & lacking[:, None], axis=0) & ~lacking.all(axis=0)
    spline = cause.analysis.smooth_curves()
    design, covariance = spline.basis(times), spline.covariance[clock == 0][:, :, clock == 0]
    by_time = np.einsum("ta,jakb,tb->tjk", design, covariance, design, optimize=True)
    z = np.broadcast_to(z[clock == 0], (len(covariance), z.shape[1], len(times)))
    variance = [np.sum(one @ z[..., t] * z[..., t], axis=0) for t, one in enumerate(by_time)]
    return np.transpose(variance) <= WIDEST_SE**2


def _flags(
    informed: list[Bools], followed: Bools, measures: Sequence[Measure], window: Window, se: Floats
) -> Bools:
    """An incidence rests on its own cause's effects. Before any event an interval has no width."""
    by_measure = [np.all(informed, axis=0) if k is None else informed[k] for _, k in measures]
    certain = window.times <= window.start
    flags = (np.stack(by_measure, axis=1) & followed[:, None] & (se > 0)) | certain
    return flags & (window.ends >= window.origin)


def for_people(
    causes: Sequence[Cause], people: People, measures: Sequence[Measure], window: Window, se: Floats
) -> Bools:
    """Whether each answer (people, measures, times) can be reported."""
    seen = [_Seen.of(cause, window) for cause in causes]
    followed = [one.strata()[k] for one, k in zip(seen, people.strata, strict=True)]
    informed = [
        _represented(one, own) & _precise(cause, own, window.times)
        for cause, one, own in zip(causes, seen, people.profiles, strict=True)
    ]
    return _flags(informed, np.all(followed, axis=0), measures, window, se)


def _totals(part: Patterns, k: int, seen: _Seen) -> tuple[Any, ...]:
    """The weight; and by scenario, that of the strata and levels seen, and the covariates'."""
    weight, strata, profiles = part.weight, seen.strata(), [s.profiles[k] for s in part.scenarios]
    return (
        weight.sum(),
        np.array([np.bincount(s.strata[k], weight, len(strata)) for s in part.scenarios]) @ strata,
        np.array([weight @ _represented(seen, one) for one in profiles]),
        np.array([one.covariates @ weight for one in profiles]),
    )


def for_population(
    causes: Sequence[Cause], population: Population, measures: Sequence[Measure], window: Window,
    se: Floats,
) -> Bools:  # fmt: skip
    """The same for each scenario's averages. Precision is judged at its mean covariates."""
    followed, informed = [], []
    for k, cause in enumerate(causes):
        total, strata, levels, covariates = population.parts.sum(
            _totals, k, _Seen.of(cause, window)
        )
        typical = Profiles.fixed(covariates.T / total, np.empty((0, len(covariates))))
        followed.append(strata >= _STRATA_SEEN * total)
        informed.append((levels >= _LEVELS_SEEN * total) & _precise(cause, typical, window.times))
    return _flags(informed, np.all(followed, axis=0), measures, window, se)
