"""Risks had everyone each level of some columns, averaged over the cohort, as tables."""

from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sttv_prob.answers.averages import NO_RISK, Averages
from sttv_prob.answers.cohort import Group
from sttv_prob.answers.follow_up import MOST_VALUES
from sttv_prob.answers.intervals import Window
from sttv_prob.answers.life_table import Measure
from sttv_prob.answers.people import Population
from sttv_prob.answers.risks import estimates, log_log_limits, with_intervals
from sttv_prob.arrays import Bools, Floats
from sttv_prob.errors import InputError
from sttv_prob.parallel import one_thread
from sttv_prob.results.questions import support
from sttv_prob.results.questions.causes import Cause, columns_of, onsets_of, sources_of
from sttv_prob.results.questions.quantile_tables import event_grid, quantile_rows
from sttv_prob.results.questions.risk_tables import ESTIMATES, described
from sttv_prob.results.questions.scenarios import read_among, read_by, read_levels
from sttv_prob.results.questions.subjects import Rows, Subjects, check_strata, column_values

ANY_CAUSE = "any"


class Tables(NamedTuple):
    """Those of `Marginal`."""

    table: pd.DataFrame
    differences: pd.DataFrame
    ratios: pd.DataFrame


def _survey(part: Subjects) -> tuple[Any, ...]:
    patterns = part.patterns
    rows = max(len(part.by), patterns.by_cluster.shape[0])
    return tuple(part.strata), len(patterns.weight), [rows], [patterns.jumps()]


class Standardisation:
    """A cohort, or those of it who are ``among``, under each level of ``by``."""

    def __init__(
        self, causes: Sequence[Cause], by: Any, levels: Any, among: Any, data: Any
    ) -> None:
        self.causes, self.by, used = causes, read_by(causes, by), columns_of(causes)
        self.names = [cause.name for cause in causes] if len(causes) > 1 else []
        self.incidences = [Measure("incidence", k) for k in range(len(self.names))]
        self.measures = [*self.incidences, Measure("survival"), Measure("restricted_mean")]
        self._rows, schemas = Rows.of(causes), [cause.record.schema for cause in causes]
        self._values = read_levels(causes, self.by, levels, partial(column_values, self._rows))
        self.levels = [own if isinstance(by, list | tuple) else own[0] for own in self._values]
        fixed = [name for name in used if name not in {*self.by} & onsets_of(causes)]
        asked = schemas, fixed, self.by, self._values, read_among(among, causes[0], data)
        self._subjects = self._rows.map(Subjects.of, *asked, keep=False)
        strata, patterns, sizes, jumps = self._subjects.sum(_survey)
        if not strata[0][2].any():
            raise InputError("`among` chooses nobody. With several rows, the first decides.")
        for schema, own in zip(schemas, strata, strict=True):
            check_strata(schema, *own)
        self._population = Population(
            self._subjects.map(lambda part: part.patterns, keep=False), len(self.levels), patterns,
            max(sizes), [np.unique(np.concatenate(own)) for own in zip(*jumps, strict=True)],
        )  # fmt: skip

    def _labels(self, compared: bool) -> dict[str, pd.Index]:
        levels = pd.Index(self.levels, tupleize_cols=False)
        if not compared:
            return {"level": levels}
        return {"level": levels[1:], "reference": levels[:1].repeat(len(levels) - 1)}

    def _cause_of(self, measure: Measure) -> Any:
        return ANY_CAUSE if measure.cause is None else self.names[measure.cause]

    def _table(
        self, measures: Sequence[Measure], window: Window, level: float, found: Floats,
        flags: Bools, comparison: str | None,
    ) -> pd.DataFrame:  # fmt: skip
        compared = comparison is not None
        scenario, measure, time = (axis.ravel() for axis in np.indices(flags.shape))
        columns = {name: values[scenario] for name, values in self._labels(compared).items()}
        if self.names:
            columns["cause"] = pd.Index(map(self._cause_of, measures), tupleize_cols=False)[measure]
        names = [name for name, _ in measures]
        if comparison == "ratio":
            names = [name if name == "restricted_mean" else "risk" for name in names]
        columns |= {"measure": pd.Index(names)[measure], "time": window.times[time]}
        columns |= dict(zip(ESTIMATES, found[:4].reshape(4, -1), strict=True))
        columns |= {"supported": flags.ravel()} | (
            {"p_value": found[4].ravel()} if compared else {}
        )
        attrs = {"level": level, "start": window.start, "comparison": comparison}
        return described(pd.DataFrame(columns), self.causes, **attrs)

    def tables(self, measures: Sequence[Measure], window: Window, level: float) -> Tables:
        """Each level's averages, and each later level's comparisons with the first."""
        with one_thread():
            sources = sources_of(self.causes, alone=False)
            found = with_intervals(sources, Averages(self._population, measures, window), level)
        count = len(self.levels)
        averages, differences, ratios = np.split(found, [count, 2 * count - 1], axis=1)
        if self.causes[0].draws is None:
            log_log_limits(averages, measures, window)
        flags = support.for_population(self.causes, self._population, measures, window, averages[1])
        both = flags[1:] & flags[0]
        ratios[[0, 2, 3]] = np.exp(ratios[[0, 2, 3]].clip(-700, 700))
        ratios[1] *= ratios[0]
        is_survival = np.array([name == "survival" for name, _ in measures])[:, None]
        risk = np.where(is_survival, 1 - averages[0], averages[0])
        none = risk <= NO_RISK
        undefined = none[1:] | none[0]
        ratios[0] = np.select([~undefined, ~none[0], ~none[1:]], [ratios[0], 0.0, np.inf], 1.0)
        ratios[1:, undefined] = [[np.inf], [0.0], [np.inf], [1.0]]
        asked = measures, window, level
        return Tables(
            self._table(*asked, averages, flags, None),
            self._table(*asked, differences, both, "difference"),
            self._table(*asked, ratios, both & ~undefined, "ratio"),
        )

    def quantiles(self, probabilities: Floats, window: Window, level: float) -> pd.DataFrame:
        """The table of `Marginal.quantiles`."""
        events, grid = event_grid(self.causes, self._population, window)
        curves = Averages(self._population, self.measures[:-1], window._replace(times=grid))
        parts = []
        with one_thread():
            sources = sources_of(self.causes, alone=False)
            risks = estimates(sources, curves)[:, : len(self.levels)]
            risks[:, :, -1] = 1 - risks[:, :, -1]
            for (k, measure), probability in product(enumerate(curves.measures), probabilities):
                own = curves._replace(measures=[measure])
                rows = quantile_rows(
                    self.causes, sources, own, risks[:, :, k], events, probability, level
                )
                if self.names:
                    rows.insert(1, "cause", [self._cause_of(measure)] * len(rows))
                parts.append(rows)
        table = pd.concat(parts, ignore_index=True)
        table["level"] = self._labels(compared=False)["level"][table["level"]]
        references = [None if name == "quantile" else self.levels[0] for name in table["measure"]]
        table.insert(1, "reference", pd.Series(references, dtype=object))
        return described(table, self.causes, level=level)

    def groups(self) -> list[Group | None]:
        """Those who had each scenario's levels, if the levels are groups of subjects."""
        causes, schemas = self.causes, [cause.record.schema for cause in self.causes]
        for name in self.by:
            named = any(
                name in one.roles.strata or one.encoding.levels.get(name) for one in schemas
            )
            if name in onsets_of(causes) or not (
                named or len(column_values(self._rows, name, False)) <= MOST_VALUES
            ):
                return [None] * len(self.levels)
        times = np.unique(np.concatenate([cause.record.cohort.event_times for cause in causes]))
        return [
            Group.of(self._subjects.map(Subjects.having, own, keep=False), schemas[0].origin, times)
            for own in self._values
        ]

    @property
    def size(self) -> int:
        """How many covariate values an average reads."""
        return self._population.patterns * sum(len(c.record.schema.scale) for c in self.causes)
