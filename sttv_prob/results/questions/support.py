"""Whether the data support a risk.

On the smooth curves no rule depends on a variable's zero or on a reference level.
"""

from collections.abc import Sequence

import numpy as np

from sttv_prob.answers.follow_up import ALIKE
from sttv_prob.answers.intervals import Window
from sttv_prob.answers.life_table import Measure
from sttv_prob.answers.people import People, Population, Profiles, is_after
from sttv_prob.arrays import Bools, Floats
from sttv_prob.frequentist.inference.support import WIDEST_SE
from sttv_prob.results import tables
from sttv_prob.results.questions.causes import Cause

# The share of a cohort whose strata must be under observation, and whose levels and lags must be.
_STRATA_SEEN, _LEVELS_SEEN = 0.95, 0.8


def _known_times(cause: Cause, times: Floats) -> Floats:
    return np.minimum(times, cause.horizon)


def _followed(cause: Cause, window: Window) -> Bools:
    """Whether each stratum was under observation up to each time, (strata, times)."""
    times, events = _known_times(cause, window.times), cause.record.cohort.event_times
    return cause.kept("follow_up").covers(window.given, times, events)


def _represented(cause: Cause, people: Profiles, window: Window) -> Bools:
    """Whether people with the same levels were, and anyone reached such lags, (people, times)."""
    record, follow_up, times = (
        cause.record,
        cause.kept("follow_up"),
        _known_times(cause, window.times),
    )
    events, basis = record.cohort.event_times, record.model.basis
    seen = follow_up.represents(people.covariates, window.given, times, events)
    for person in range(len(seen) if len(people.change) else 0):
        seen[person], starts = True, np.append(-np.inf, people.change_time[:, person])
        steps = np.vstack([people.covariates[:, person], people.change[..., person]])
        for start, stop, z in zip(starts, [*starts[1:], np.inf], steps.cumsum(axis=0), strict=True):
            if stop > window.start and start < times.max():
                since = start if start > window.start else window.given
                own = follow_up.represents(z[:, None], since, np.minimum(times, stop), events)
                seen[person] &= own[0] | (times <= start)
    longest = [basis.of(term).tau for term in range(len(people.covariates)) if basis.on_lag(term)]
    unreached = is_after(np.minimum(times, events[-1]), people.onset + np.reshape(longest, (-1, 1)))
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
    followed = [_followed(c, window)[k] for c, k in zip(causes, people.strata, strict=True)]
    informed = [
        _represented(cause, own, window) & _precise(cause, own, window.times)
        for cause, own in zip(causes, people.profiles, strict=True)
    ]
    return _flags(informed, np.all(followed, axis=0), measures, window, se)


def for_population(
    causes: Sequence[Cause], population: Population, measures: Sequence[Measure], window: Window,
    se: Floats,
) -> Bools:  # fmt: skip
    """The same for each scenario's averages. Precision is judged at its mean covariates."""
    share, followed, informed = population.weight / population.weight.sum(), [], []
    for k, cause in enumerate(causes):
        covered = _followed(cause, window)
        strata = [np.bincount(one.strata[k], share, len(covered)) for one in population.scenarios]
        followed.append(np.array(strata) @ covered >= _STRATA_SEEN)
        profiles = [one.profiles[k] for one in population.scenarios]
        seen = np.array([share @ _represented(cause, one, window) for one in profiles])
        means = np.array([one.covariates @ share for one in profiles]).T
        typical = Profiles.fixed(means, np.empty((0, len(profiles))))
        informed.append((seen >= _LEVELS_SEEN) & _precise(cause, typical, window.times))
    return _flags(informed, np.all(followed, axis=0), measures, window, se)
