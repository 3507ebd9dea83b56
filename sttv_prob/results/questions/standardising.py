"""Risks had everyone each level of a column, averaged over the cohort, as tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.answers.cohort import Observed, first_rows
from sttv_prob.answers.intervals import Window
from sttv_prob.answers.life_table import Measure
from sttv_prob.answers.risks import Averages, People, Population, with_intervals
from sttv_prob.arrays import Bools, Floats
from sttv_prob.errors import InputError, pandas_turn, unknown_name
from sttv_prob.parallel import one_thread
from sttv_prob.results.questions.causes import (
    ESTIMATES,
    Cause,
    columns_of,
    read_people,
    resting_on,
    sources_of,
    support,
)

ANY_CAUSE = "any"
_MOST_VALUES = 10  # of a numeric column, for each to be taken as a level
_FOLLOWED = 0.95  # the share of the cohort whose strata must still be under observation


def _read_levels(causes: Sequence[Cause], column: pd.Series, levels: Any) -> list[Any]:
    if levels is not None:
        flat = np.ndim(levels) == 1 or isinstance(levels, range)
        chosen = pd.Index(levels if flat else [])
        if chosen.empty or chosen.has_duplicates:
            raise InputError(f"`levels` must be a list of distinct values, not {levels!r}.")
        return chosen.tolist()
    for cause in causes:
        if known := cause.record.schema.encoding.levels.get(str(column.name)):
            return list(known)
    found = pd.factorize(column, sort=True)[1].tolist()
    if len(found) > _MOST_VALUES and not any(
        column.name in c.record.schema.roles.strata for c in causes
    ):
        raise InputError(
            f"Column {column.name!r} has {len(found):,} values. Say which to compare, as in "
            f"levels={[found[len(found) // 4], found[3 * len(found) // 4]]}."
        )
    return found


class Standardisation:
    """A cohort under each level of ``by``."""

    @pandas_turn()
    def __init__(self, causes: Sequence[Cause], by: str, levels: Any) -> None:
        self.causes, self.by = causes, by
        self.names = [cause.name for cause in causes] if len(causes) > 1 else []
        self.incidences = [Measure("incidence", k) for k in range(len(self.names))]
        self.measures = [*self.incidences, Measure("survival"), Measure("restricted_mean")]
        used = columns_of(causes)
        if not isinstance(by, str) or by not in used:
            raise unknown_name("column of the model called", by, used)
        studies, frames = zip(*(cause.rows("`marginal`") for cause in causes), strict=True)
        study = max(studies, key=lambda one: one.time.max())
        self._frame = pd.DataFrame(
            {name: frame[name].array for frame in frames for name in used if name in frame}
        )
        first = first_rows(study, self._frame, causes[0].record.schema.roles, used)
        self.levels = _read_levels(causes, self._frame[by], levels)
        subjects = self._frame.iloc[first]
        scenarios = [
            read_people(causes, subjects.assign(**{by: pd.Index([level]).repeat(len(first))}))[0]
            for level in self.levels
        ]
        self._population = Population.of(scenarios, study.weight[first], study.cluster[first])
        events = np.array([one.event for one in studies])
        self._observed = Observed(study.entry, study.time, events, study.weight)
        self._counts_subjects, self.origin = study.counts_subjects, study.origin

    def _support(self, measures: Sequence[Measure], window: Window, se: Floats) -> Bools:
        """Judged at each level's mean covariates."""
        scenarios, causes = self._population.scenarios, self.causes
        share = self._population.weight / self._population.weight.sum()
        covered = [cause.followed(window) for cause in causes]

        def followed(scenario: People) -> Bools:
            parts = zip(scenario.strata, covered, strict=True)
            return np.all(
                [np.bincount(k, share, len(c)) @ c >= _FOLLOWED for k, c in parts], axis=0
            )

        means = [
            np.array([w.covariates[k] @ share for w in scenarios]).T for k in range(len(causes))
        ]
        return support(
            causes, means, np.array([followed(w) for w in scenarios]), measures, window, se
        )

    def _table(
        self, labels: dict[str, list[Any]], measures: Sequence[Measure], times: Floats,
        found: Floats, flags: Bools,
    ) -> pd.DataFrame:  # fmt: skip
        level, measure, time = (axis.ravel() for axis in np.indices(flags.shape))
        columns = {name: pd.Index(values)[level] for name, values in labels.items()}
        if self.names:
            names = [ANY_CAUSE if k is None else self.names[k] for _, k in measures]
            columns["cause"] = pd.Index(names, tupleize_cols=False)[measure]
        columns |= {
            "measure": pd.Index([name for name, _ in measures])[measure],
            "time": times[time],
        }
        columns |= dict(zip(ESTIMATES, found.reshape(4, -1), strict=True))
        table = pd.DataFrame(columns | {"supported": flags.ravel()})
        return resting_on(table, self.causes[0].curves)

    def tables(
        self, measures: Sequence[Measure], window: Window, level: float
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Each level's averages, and each later level's less the first's."""
        with one_thread():
            sources = sources_of(self.causes, alone=False)
            found = with_intervals(sources, Averages(self._population, measures, window), level)
        averages, differences = np.split(found, [len(self.levels)], axis=1)
        flags, (first, *others) = self._support(measures, window, averages[1]), self.levels
        pairs = {"level": others, "reference": [first] * len(others)}
        return (
            self._table({"level": self.levels}, measures, window.times, averages, flags),
            self._table(pairs, measures, window.times, differences, flags[1:] & flags[0]),
        )

    def observed(self, level: Any, counted: bool = False) -> Observed | None:
        """Those who had this level, if the levels are groups; if ``counted``, as head counts."""
        column = self._frame[self.by]
        rows = (column == level).to_numpy(dtype=bool)
        if not rows.any() or (column.dtype.kind in "iuf" and column.nunique() > _MOST_VALUES):
            return None
        group = self._observed.take(rows)
        heads = counted and not self._counts_subjects
        return group._replace(weight=np.ones(len(group.time))) if heads else group

    @property
    def size(self) -> int:
        """How many covariate values an average reads."""
        return sum(z.size for z in self._population.scenarios[0].covariates)
