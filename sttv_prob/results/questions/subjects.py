"""The training subjects under each scenario of `marginal`, in memory or in partitions."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sttv_prob.answers.cohort import Observed, first_rows
from sttv_prob.answers.follow_up import MOST_VALUES
from sttv_prob.answers.people import Patterns
from sttv_prob.arrays import Bools, Floats
from sttv_prob.data.schema import Schema
from sttv_prob.data.study import Study
from sttv_prob.errors import InputError, SttvWarning, warn
from sttv_prob.parts import Parts, Whole, as_parts
from sttv_prob.results.questions.causes import NOTABLE_BIAS, Cause
from sttv_prob.results.questions.new_data import read_people
from sttv_prob.results.questions.scenarios import Among, chosen_rows

_SMALL_STRATUM = 25  # subjects, with which a risk is understated by 2% of itself


class Rows(NamedTuple):
    """A part of the training rows."""

    studies: Sequence[Study]  # by cause
    frame: pd.DataFrame  # every cause's columns

    @classmethod
    def of(cls, causes: Sequence[Cause]) -> Parts:
        """All the parts. Competing risks have one."""
        studies, frames = zip(*(cause.rows("`marginal`") for cause in causes), strict=True)
        if len(causes) == 1:
            both = as_parts(studies[0]).zip(as_parts(frames[0]))
            return both.map(lambda own: cls(own[:1], own[1]), keep=False)
        columns = {name: frame[name].array for frame in frames for name in frame}
        return Whole(cls(studies, pd.DataFrame(columns, frames[0].index)))


class Subjects(NamedTuple):
    """A part of those who are averaged over."""

    patterns: Patterns
    observed: Observed  # of each of their rows
    by: pd.DataFrame  # what those rows had in the columns that are set
    strata: list[Floats]  # by cause: subjects, events and mean weight over scenarios, by stratum

    @classmethod
    def of(
        cls, rows: Rows, schemas: Sequence[Schema], fixed: list[str], by: list[str],
        values: list[tuple[Any, ...]], among: Among,
    ) -> "Subjects":  # fmt: skip
        """With ``by`` set to each of ``values``. The ``fixed`` columns may not change over time."""
        studies, frame = rows
        study = max(studies, key=lambda one: one.time.max())
        first = first_rows(study, frame, schemas[0].roles, fixed)
        chosen = chosen_rows(among, frame)[first][study.subject]
        # A part in which nobody is chosen keeps one subject of no weight, for its clusters' sake.
        kept = first[chosen[first]] if chosen.any() else first[:1]
        subjects, weight, scenarios = frame.iloc[kept], study.weight[kept] * chosen[kept], []
        for own in values:
            columns = dict(zip(by, (pd.Index([v]).repeat(len(kept)) for v in own), strict=True))
            scenarios.append(read_people(schemas, subjects.assign(**columns))[0])
        heads, strata = study.weight if study.counts_subjects else np.ones(len(frame)), []
        for k, (one, schema) in enumerate(zip(studies, schemas, strict=True)):
            count = len(schema.strata)
            size = np.bincount(one.stratum[first], heads[first], count)
            used = np.mean([np.bincount(own.strata[k], weight, count) for own in scenarios], axis=0)
            strata.append(
                np.array([size, np.bincount(one.stratum, heads * one.event, count), used])
            )
        events = np.array([one.event for one in studies])
        observed = Observed(study.entry, study.time, events, study.weight, heads).take(chosen)
        patterns = Patterns.of(scenarios, weight, study.cluster[kept], int(study.cluster.max()) + 1)
        return cls(patterns, observed, frame.loc[chosen, by], strata)

    def having(self, values: tuple[Any, ...]) -> Observed:
        """Those who had these levels."""
        same: Bools = np.ones(len(self.by), dtype=bool)
        for name, value in zip(self.by, values, strict=True):
            column = self.by[name]
            if column.dtype.kind == "f":  # which may be in single precision
                same &= np.isclose(column.to_numpy(dtype=float), float(value), rtol=1e-7, atol=0)
            else:
                same &= (column == value).to_numpy(dtype=bool, na_value=False)
        return self.observed.take(same)


def column_values(rows: Parts, name: str, every: bool) -> list[Any]:
    """A column's distinct values in order. Unless ``every`` one is wanted, many are thinned."""

    def distinct(part: Rows) -> list[Any]:
        found = pd.factorize(part.frame[name], sort=True)[1]
        return found[:: 1 if every else 1 + len(found) // (100 * MOST_VALUES)].tolist()

    each = rows.sum(lambda part: [distinct(part)])
    return each[0] if len(each) == 1 else sorted({value for own in each for value in own})


def check_strata(schema: Schema, size: Floats, events: Floats, used: Floats) -> None:
    """A stratum of m subjects understates a risk by about 1 / 2m of it, which no average mends."""
    bias, strata = np.average(0.5 / np.maximum(size, 1), weights=used), schema.roles.strata
    in_errors = bias * events[used > 0].sum() ** 0.5
    if strata and in_errors > NOTABLE_BIAS:
        message = (
            f"The strata by {', '.join(map(repr, strata))} have about {0.5 / bias:.0f} subjects "
            "each, too few for a baseline hazard of their own, so an average over them would "
            f"understate the risk by about {bias:.0%} of itself. For matched sets or small sites, "
            f"fit with `cluster`{f'={strata[0]!r}' * (len(strata) == 1)} in place of `strata`."
        )
        if in_errors > 1 and 0.5 / bias < _SMALL_STRATUM:
            raise InputError(message)
        warn(message, SttvWarning)
