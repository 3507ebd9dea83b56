"""When people of each stratum and of each level of a variable were under observation."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.cluster.vq import vq

from sttv_prob.answers.people import distinct_columns
from sttv_prob.arrays import Bools, Floats, Ints, time_slack
from sttv_prob.data import columns
from sttv_prob.data.schema import Schema
from sttv_prob.data.study import Study
from sttv_prob.parts import Parts, as_parts

ALIKE = 0.5  # within this many SDs, the difference in a risk hardly depends on a term's effect
MOST_VALUES = 10  # of a numeric column, for each to be taken as a level


def _spells(group: Ints, entry: Floats, time: Floats) -> tuple[Ints, Floats, Floats]:
    """The group, start and end of each unbroken spell of observation, by group and then time."""
    if np.all(entry == entry[0]):
        end = np.full(group.max() + 1, -np.inf)
        np.maximum.at(end, group, time)
        present = np.flatnonzero(end > -np.inf)
        return present, np.full(len(present), entry[0]), end[present]
    order = np.lexsort((entry, group))
    group, entry = group[order], entry[order]
    reach = pd.Series(time[order]).groupby(group).cummax().to_numpy()
    opens = np.flatnonzero(np.append(True, (np.diff(group) > 0) | (entry[1:] > reach[:-1])))
    return group[opens], entry[opens], reach[np.append(opens[1:], len(order)) - 1]


@dataclass(frozen=True, eq=False)
class _Spells:
    """Spells of observation of some groups of people, in the order of `_spells`."""

    stratum: Ints  # the group, under the name that saved fits give it
    start: Floats
    end: Floats

    def covers(self, given: float | None, times: Floats, event_times: Floats) -> Bools:
        """Whether each group was followed all the way to each time, shape (groups, times).

        A group may enter late, so long as the study has had no event since ``given``.
        """
        later = event_times if given is None else event_times[event_times > given]
        begun = self.start < later.min(initial=np.inf)
        reach = np.full(self.stratum[-1] + 1, -np.inf)
        if not len(later) and given is not None:
            begun = self.start <= given
        np.maximum.at(reach, self.stratum[begun], self.end[begun])
        return times - time_slack(times, np.ptp(event_times)) <= reach[:, None]

    def observes(self, times: Floats) -> Bools:
        """Whether anyone of each group is under observation at each time, (groups, times)."""
        slack = time_slack(times, times.max())
        inside = (self.start[:, None] <= times + slack) & (times - slack <= self.end[:, None])
        return np.logical_or.reduceat(inside, np.unique(self.stratum, return_index=True)[1])


@dataclass(frozen=True, eq=False)
class LevelSpells(_Spells):
    """The spells of the levels of a variable, or of the cells of an interaction."""

    terms: Ints
    values: Floats  # (levels, terms)

    def of_people(self, by_level: Bools, covariates: Floats) -> Bools:
        """Each person's row of a table by level. One who has none of the levels gets True."""
        level, distance = vq(covariates[self.terms].T, self.values, check_finite=False)
        return by_level[level] | (distance > 1e-4)[:, None]


def _variables(schema: Schema) -> list[Ints]:
    """A level is told by all the terms that its columns decide, so no reference is special."""
    encoding = schema.encoding
    reads = {j: frozenset(own) for j, own in enumerate(encoding.reads) if not encoding.clock[j]}
    return [
        np.array([j for j, own in reads.items() if own <= variable])
        for variable in dict.fromkeys(reads.values())
    ]


def _level_spells(
    terms: Ints, rows: Sequence[Floats], entry: Floats, time: Floats
) -> LevelSpells | None:
    """From those terms' ``rows`` of covariates. None if they have many levels."""
    most = max(MOST_VALUES, len(terms) + 1)
    if len(distinct_columns(row[:: 1 + len(time) // 1000] for row in rows)[0]) > most:
        return None
    example, level = distinct_columns(rows)
    values = np.array([row[example] for row in rows]).T
    return (
        LevelSpells(*_spells(level, entry, time), terms, values) if len(example) <= most else None
    )


class _Survey(NamedTuple):
    """What a part of the rows says of the follow-up."""

    strata: tuple[Ints, Floats, Floats]
    levels: list[LevelSpells | None]
    recurrent: bool
    tied_rows: Ints
    weights: Floats  # the sum over events of the weight, and of its square

    @classmethod
    def of(
        cls, part: tuple[Study, pd.DataFrame], schema: Schema, event_times: Floats, uncut: bool
    ) -> "_Survey":
        """If ``uncut``, with the times past tau that the study has lost."""
        (study, frame), roles = part, schema.roles
        entry, time, weight = study.entry, study.time, study.weight[study.event]
        if uncut:
            time = np.where(time < schema.tau, time, columns.non_negative(frame[roles.time]))
            if roles.entry is not None:
                given = columns.non_negative(frame[roles.entry])
                entry = np.where(entry < schema.tau, entry, given)
        failing = (study.subject * len(schema.strata) + study.stratum)[study.event]
        slot = np.searchsorted(event_times[:-1], study.time[study.event])
        return cls(
            _spells(study.stratum, entry, time),
            [
                _level_spells(terms, [study.covariates[j] for j in terms], entry, time)
                for terms in _variables(schema)
            ],
            bool(pd.Index(failing).has_duplicates),
            np.bincount(slot, minlength=len(event_times)),
            np.array([weight.sum(), weight @ weight]),
        )

    def joined(self, other: "_Survey") -> "_Survey":
        """With another part's. Spells join as the rows did."""
        levels = [
            a and b and _level_spells(
                a.terms, list(np.vstack([a.values[a.stratum], b.values[b.stratum]]).T),
                np.append(a.start, b.start), np.append(a.end, b.end),
            )
            for a, b in zip(self.levels, other.levels, strict=True)
        ]  # fmt: skip
        group, start, end = (
            np.append(a, b) for a, b in zip(self.strata, other.strata, strict=True)
        )
        return _Survey(
            _spells(group, start, end), levels,
            self.recurrent or other.recurrent, self.tied_rows + other.tied_rows,
            self.weights + other.weights,
        )  # fmt: skip


def _events_cut_off(part: tuple[Study, pd.DataFrame], event: str) -> int:
    return int(columns.events(part[1][event]).sum() - part[0].event.sum())


@dataclass(frozen=True, eq=False)
class FollowUp(_Spells):
    """The spells of the strata, and what else of the follow-up a risk needs to know."""

    recurrent: bool  # a subject has several events in one stratum
    # What format 2 has in place of `levels`: after a time, all who are left have one value.
    varies_until: Floats | None = None
    last_value: Floats | None = None
    # Each field from here on came after format 2.
    level_spells: tuple[dict[str, np.ndarray], ...] = ()  # the fields of each of `levels`
    horizon: float | None = None  # the end of follow-up, or tau if that cut off an event
    tied_rows: Ints | None = None  # with an event, at each distinct event time
    dispersion: float = 1.0  # the typical sampling weight

    @classmethod
    def of(
        cls, study: Study | Parts, frame: pd.DataFrame | Parts, schema: Schema, event_times: Floats
    ) -> "FollowUp":
        """Of the training rows."""
        parts = as_parts(study).zip(as_parts(frame))
        uncut = not parts.sum(_events_cut_off, schema.roles.event)
        found = parts.sum(_Survey.of, schema, np.unique(event_times), uncut, merge=_Survey.joined)
        total, squares = found.weights
        return cls(
            *found.strata,
            recurrent=found.recurrent,
            level_spells=tuple(vars(one) for one in found.levels if one),
            horizon=max(float(found.strata[2].max()), schema.tau),
            tied_rows=np.maximum(found.tied_rows, 1),
            dispersion=1.0 if schema.sampled_events is None else float(squares / total),
        )

    @property
    def levels(self) -> list[LevelSpells]:
        """The spells of each variable that has few levels."""
        return [LevelSpells(**fields) for fields in self.level_spells]

    def represents(
        self, covariates: Floats, given: float | None, times: Floats, event_times: Floats
    ) -> Bools:
        """Whether each person's levels were all followed up to each time, (people, times)."""
        if self.varies_until is not None and self.last_value is not None:
            unlike = np.abs(covariates.T - self.last_value) > ALIKE
            return ~(unlike @ (times - time_slack(times, times.max()) > self.varies_until[:, None]))
        found = np.ones((covariates.shape[1], len(times)), dtype=bool)
        for spells in self.levels:
            covered = spells.covers(given, times, event_times)
            if not covered.all():
                found &= spells.of_people(covered, covariates)
        return found


def tie_error(
    causes: Sequence[tuple[FollowUp, Floats, Floats]], risk: tuple[Floats, Floats], efron: bool,
    start: float, end: float,
) -> float:  # fmt: skip
    """The most that ties take exp(-H) from the share that survives, in standard errors.

    It is judged without covariates, between two times. ``causes`` has each one's event times and
    weights, and ``risk`` is as `Study.at_risk` gives it.
    """
    times = np.unique(np.concatenate([own for _, own, _ in causes]))
    at_risk = np.append(risk[1], 0.0)[np.searchsorted(risk[0], times)] + 1e-300
    failing, hazard = np.zeros((2, len(times)))
    for follow_up, own, weight in causes:
        place = np.searchsorted(times, own)
        share = np.minimum(np.bincount(place, weight, len(times)) / at_risk, 1.0)
        # Efron lets the tied rows fail in turn, and Breslow all at once.
        turns = np.full(len(times), 1e6 if efron else 1.0)
        if efron and follow_up.tied_rows is not None:
            turns[np.unique(place)] = follow_up.tied_rows
        failing += share
        hazard += turns * (1 - (1 - share) ** (1 / turns))
    # Among a handful at risk, one event is a large step without any tie.
    heads = at_risk / causes[0][0].dispersion
    counted = (times > start) & (times <= end) & (heads >= 10)
    ratio = np.cumprod(np.maximum(1 - failing[counted], 0.0)) * np.exp(
        np.minimum(np.cumsum(hazard[counted]), 300.0)
    )
    se = np.sqrt(np.cumsum(failing[counted] / heads[counted]))
    return float(np.max((1 - ratio) / se, initial=0.0))
