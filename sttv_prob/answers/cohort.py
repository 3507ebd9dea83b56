"""The subjects that an average is over, and what was seen of them without a model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from sttv_prob.arrays import Bools, Floats, Ints, time_slack
from sttv_prob.data.reading import Roles
from sttv_prob.data.study import Study
from sttv_prob.errors import InputError, SttvWarning, warn
from sttv_prob.parts import Parts


def _continues(study: Study, group: Ints, may_precede: Bools) -> bool:
    """Whether each row that enters late begins as another of its group ends."""
    late = study.entry > study.origin
    late &= study.entry < study.time  # rows past tau are cut down to nothing
    begun = pd.DataFrame({"group": group[late], "time": study.entry[late]}).value_counts()
    ended = pd.DataFrame({"group": group[may_precede], "time": study.time[may_precede]})
    return bool((begun <= ended.value_counts().reindex(begun.index, fill_value=0)).all())


def _check_rows_are_subjects(study: Study, roles: Roles) -> None:
    if roles.id is not None or not np.any(
        (study.entry > study.origin) & (study.entry < study.time)
    ):
        return
    remedy = (
        "but without `id` each row would count as a subject in the average. Fit with `id=`: the "
        "subjects' column, or row numbers if each row is indeed a subject."
    )
    if roles.cluster is not None and _continues(study, study.cluster, study.time > 0):
        raise InputError(f"Rows in {roles.cluster!r} follow on as start-stop rows do, {remedy}")
    if _continues(study, np.zeros_like(study.cluster), ~study.event):
        warn(f"The rows follow on as start-stop rows do, {remedy}", SttvWarning)


def first_rows(study: Study, frame: pd.DataFrame, roles: Roles, used: Sequence[str]) -> Ints:
    """Each subject's first row. It is refused if a column in ``used`` changes within a subject."""
    _check_rows_are_subjects(study, roles)
    if study.subject.max() + 1 == len(study.subject):
        return np.arange(len(study.subject))
    order = np.lexsort((study.entry, study.subject))
    first = order[np.diff(study.subject[order], prepend=-1) > 0]
    for name in used:
        code = pd.factorize(frame[name])[0]
        changing = np.unique(study.subject[code != code[first][study.subject]])
        if len(changing):
            raise InputError(
                f"Column {name!r} changes over time for {len(changing)} of the subjects in "
                f"{roles.id!r}. A marginal curve over time-varying covariates would need each "
                "subject's path under every level, and after their exit. Fit the values at entry, "
                "or use `survival` for covariates that are held fixed."
            )
    return first


class Observed(NamedTuple):
    """The follow-up of a group of rows, with the events of each cause."""

    entry: Floats
    time: Floats
    events: Bools  # (causes, rows)
    weight: Floats
    heads: Floats  # the subjects that each row stands for: not its sampling weight

    def take(self, rows: Bools) -> "Observed":
        """Of some rows."""
        return Observed(*(part[..., rows] for part in self))  # type: ignore[arg-type]

    def at_risk(self, times: Floats, origin: float, weight: Floats) -> Floats:
        """The ``weight`` at risk at each time; at the origin, that of those who enter there."""

        def before(moments: Floats, at: Floats) -> Floats:
            order = np.argsort(moments)
            running = np.append(0.0, np.cumsum(weight[order]))
            return running[np.searchsorted(moments[order], at)]

        at = times - time_slack(times, times.max(initial=0.0) - origin)
        entered = before(self.entry, np.where(times == origin, np.nextafter(origin, np.inf), at))
        return np.maximum(entered - before(self.time, at), 0.0)

    def tally(self, times: Floats, origin: float) -> tuple[Floats, Floats, list[float]]:
        """At the study's event ``times``, the events by cause and at risk; then the last exit."""
        slot = np.searchsorted(times, self.time).clip(max=len(times) - 1)
        failed = np.array([np.bincount(slot, self.weight * one, len(times)) for one in self.events])
        on_grid = self._replace(time=np.where(self.events.any(axis=0), times[slot], self.time))
        return failed, on_grid.at_risk(times, origin, self.weight), [self.time.max(initial=-np.inf)]


class Group(NamedTuple):
    """Those who had a level, in memory or in partitions."""

    parts: Parts  # of `Observed`
    origin: float
    times: Floats  # of the study's events
    failed: Floats  # (causes, times)
    at_risk: Floats
    last: float

    @classmethod
    def of(cls, parts: Parts, origin: float, times: Floats) -> "Group | None":
        """None if it is empty."""
        failed, at_risk, last = parts.sum(Observed.tally, times, origin)
        return cls(parts, origin, times, failed, at_risk, max(last)) if max(last) >= 0 else None

    def heads(self, times: Floats) -> Floats:
        """How many subjects are at risk at each time."""
        origin = self.origin
        return self.parts.sum(lambda part: part.at_risk(times, origin, part.heads))

    def curves(self, start: float, given: float | None) -> tuple[Floats, Floats, Floats]:
        """Times, Kaplan–Meier survival, and Aalen–Johansen incidences (causes, times)."""
        kept = self.failed.any(axis=0) & (self.times > (-np.inf if given is None else given))
        failed = self.failed[:, kept]
        hazard = failed / np.maximum(self.at_risk[kept], failed.sum(axis=0))
        alive = np.append(1.0, np.cumprod(1 - hazard.sum(axis=0)))
        incidence = np.cumsum(np.pad(alive[:-1] * hazard, ((0, 0), (1, 0))), axis=1)
        last = np.append(np.arange(len(alive)), -1)
        ends = np.concatenate([[start], self.times[kept], [max(self.last, start)]])
        return ends, alive[last], incidence[:, last]
