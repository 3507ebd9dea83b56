"""Risks had everyone each level of some columns, averaged over the cohort, as tables."""

from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sttv_prob.answers.cohort import Observed, first_rows
from sttv_prob.answers.follow_up import MOST_VALUES
from sttv_prob.answers.intervals import Window
from sttv_prob.answers.life_table import Measure
from sttv_prob.answers.people import Population
from sttv_prob.answers.risks import NO_RISK, Averages, log_log_limits, with_intervals
from sttv_prob.arrays import Bools, Floats
from sttv_prob.data.study import Study
from sttv_prob.errors import InputError, SttvWarning, warn
from sttv_prob.parallel import one_thread
from sttv_prob.results.questions import support
from sttv_prob.results.questions.causes import (
    NOTABLE_BIAS,
    Cause,
    columns_of,
    onsets_of,
    sources_of,
)
from sttv_prob.results.questions.new_data import read_people
from sttv_prob.results.questions.quantile_tables import event_grid, quantile_rows
from sttv_prob.results.questions.risk_tables import ESTIMATES, described
from sttv_prob.results.questions.scenarios import read_among, read_by, read_levels

ANY_CAUSE = "any"
_SMALL_STRATUM = 25  # subjects, with which a risk is understated by 2% of itself


class Tables(NamedTuple):
    """Those of `Marginal`."""

    table: pd.DataFrame
    differences: pd.DataFrame
    ratios: pd.DataFrame


def _check_strata(cause: Cause, study: Study, share: Floats) -> None:
    """A stratum of m subjects understates a risk by about 1 / 2m of it, which no average mends."""
    weight = study.weight if study.counts_subjects else np.ones(len(study.weight))
    first = np.unique(study.subject, return_index=True)[1]
    size = np.bincount(study.stratum[first], weight[first], len(share))
    bias = share @ (0.5 / np.maximum(size, 1))
    in_errors = bias * (weight @ (study.event & (share > 0)[study.stratum])) ** 0.5
    if in_errors > NOTABLE_BIAS:
        strata = cause.record.schema.roles.strata
        message = (
            f"The strata by {', '.join(map(repr, strata))} have about {0.5 / bias:.0f} subjects "
            "each, too few for a baseline hazard of their own, so an average over them would "
            f"understate the risk by about {bias:.0%} of itself. For matched sets or small sites, "
            f"fit with `cluster`{f'={strata[0]!r}' * (len(strata) == 1)} in place of `strata`."
        )
        if in_errors > 1 and 0.5 / bias < _SMALL_STRATUM:
            raise InputError(message)
        warn(message, SttvWarning)


class Standardisation:
    """A cohort, or those of it who are ``among``, under each level of ``by``."""

    def __init__(
        self, causes: Sequence[Cause], by: Any, levels: Any, among: Any, data: Any
    ) -> None:
        self.causes, self.by, used = causes, read_by(causes, by), columns_of(causes)
        self.names = [cause.name for cause in causes] if len(causes) > 1 else []
        self.incidences = [Measure("incidence", k) for k in range(len(self.names))]
        self.measures = [*self.incidences, Measure("survival"), Measure("restricted_mean")]
        studies, frames = zip(*(cause.rows("`marginal`") for cause in causes), strict=True)
        study = max(studies, key=lambda one: one.time.max())
        frame = pd.DataFrame({n: own[n].array for own in frames for n in own}, frames[0].index)
        fixed = [name for name in used if name not in {*self.by} & onsets_of(causes)]
        first = first_rows(study, frame, causes[0].record.schema.roles, fixed)
        chosen = np.ones(len(frame), dtype=bool)
        if among is not None:
            chosen = read_among(among, studies[0], frame, data)[first][study.subject]
            if not chosen.any():
                raise InputError("`among` chooses nobody. With several rows, the first decides.")
        self._values, self._frame = read_levels(causes, frame[self.by], levels), frame[self.by]
        self.levels = [own if isinstance(by, list | tuple) else own[0] for own in self._values]
        subjects, scenarios = frame[used].iloc[first[chosen[first]]], []
        for values in self._values:
            given = (pd.Index([value]).repeat(len(subjects)) for value in values)
            columns = dict(zip(self.by, given, strict=True))
            scenarios.append(read_people(causes, subjects.assign(**columns))[0])
        rows = first[chosen[first]]
        self._population = Population.of(scenarios, study.weight[rows], study.cluster[rows])
        share = study.weight[rows] / study.weight[rows].sum()
        for k, (cause, own) in enumerate(zip(causes, studies, strict=True)):
            if (count := len(cause.record.schema.strata)) > 1:
                shares = [np.bincount(one.strata[k], share, count) for one in scenarios]
                _check_strata(cause, own, np.mean(shares, axis=0))
        events = np.array([one.event for one in studies])
        self._observed, self._chosen = (
            Observed(study.entry, study.time, events, study.weight),
            chosen,
        )
        self._counts_subjects, self.origin = study.counts_subjects, study.origin

    def _labels(self, compared: bool) -> dict[str, pd.Index]:
        levels = pd.Index(self.levels, tupleize_cols=False)
        if not compared:
            return {"level": levels}
        return {"level": levels[1:], "reference": levels[:1].repeat(len(levels) - 1)}

    def _cause_of(self, measure: Measure) -> Any:
        return ANY_CAUSE if measure.cause is None else self.names[measure.cause]

    def _table(
        self, measures: Sequence[Measure], times: Floats, found: Floats, flags: Bools, **attrs: Any
    ) -> pd.DataFrame:
        compared = attrs["comparison"] is not None
        level, measure, time = (axis.ravel() for axis in np.indices(flags.shape))
        columns = {name: values[level] for name, values in self._labels(compared).items()}
        if self.names:
            columns["cause"] = pd.Index(map(self._cause_of, measures), tupleize_cols=False)[measure]
        names = [name for name, _ in measures]
        if attrs["comparison"] == "ratio":
            names = [name if name == "restricted_mean" else "risk" for name in names]
        columns |= {"measure": pd.Index(names)[measure], "time": times[time]}
        columns |= dict(zip(ESTIMATES, found[:4].reshape(4, -1), strict=True))
        columns |= {"supported": flags.ravel()} | (
            {"p_value": found[4].ravel()} if compared else {}
        )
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
        parts = (
            (averages, flags, None),
            (differences, both, "difference"),
            (ratios, both & ~undefined, "ratio"),
        )
        attrs = {"level": level, "start": window.start}
        return Tables(
            *(self._table(measures, window.times, *own, comparison=c, **attrs) for *own, c in parts)
        )

    def quantiles(self, probabilities: Floats, window: Window, level: float) -> pd.DataFrame:
        """The table of `Marginal.quantiles`."""
        events, grid = event_grid(self.causes, self._population, window)
        curves = Averages(self._population, self.measures[:-1], window._replace(times=grid))
        parts = []
        with one_thread():
            sources = sources_of(self.causes, alone=False)
            risks = with_intervals(sources, curves, level, errors=False)[0, : len(self.levels)]
            risks[:, -1] = 1 - risks[:, -1]
            for (k, measure), probability in product(enumerate(curves.measures), probabilities):
                own = curves._replace(measures=[measure])
                rows = quantile_rows(
                    self.causes, sources, own, risks[:, k], events, probability, level
                )
                if self.names:
                    rows.insert(1, "cause", [self._cause_of(measure)] * len(rows))
                parts.append(rows)
        table = pd.concat(parts, ignore_index=True)
        table["level"] = self._labels(compared=False)["level"][table["level"]]
        references = [None if name == "quantile" else self.levels[0] for name in table["measure"]]
        table.insert(1, "reference", pd.Series(references, dtype=object))
        return described(table, self.causes, level=level)

    def observed(self, number: int, counted: bool = False) -> Observed | None:
        """Those who had a scenario's levels, if those are groups; if ``counted``, unweighted."""
        rows = self._chosen.copy()
        for name, value in zip(self.by, self._values[number], strict=True):
            column = self._frame[name]
            measured = column.dtype.kind in "iuf" and column.nunique() > MOST_VALUES
            if measured or name in onsets_of(self.causes):
                return None
            rows &= (column == value).to_numpy(dtype=bool, na_value=False)
        if not rows.any():
            return None
        group = self._observed.take(rows)
        heads = counted and not self._counts_subjects
        return group._replace(weight=np.ones(len(group.time))) if heads else group

    @property
    def size(self) -> int:
        """How many covariate values an average reads."""
        return sum(one.covariates.size for one in self._population.scenarios[0].profiles)
