"""The fits of several imputed data sets as one analysis, with one set of curves and one timing.

Every set's smooth curves are fitted on the first one's basis and time scale, so that coefficients
and bins mean the same in each. All is brought to the first one's standard deviations.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sttv_prob.answers.rubin import pool_tests, rubin
from sttv_prob.answers.timing import Evidence
from sttv_prob.arrays import Floats
from sttv_prob.curves.model import Model
from sttv_prob.curves.spline import Spline
from sttv_prob.data.study import Study
from sttv_prob.errors import InputError
from sttv_prob.frequentist.inference.companions import Companion, Plan
from sttv_prob.frequentist.inference.support import Gap
from sttv_prob.frequentist.solver.cox import fit_cox
from sttv_prob.parts import as_parts
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.pooling.tables import pool_tables
from sttv_prob.results.record import Record


def _difference(one: Record, other: Record) -> str | None:
    a, b = one.schema, other.schema
    clocks = [[own.event_times for own in (r.cohort, *r.cohort.lags)] for r in (one, other)]
    if (
        a.encoding.formula != b.encoding.formula
        or a.roles != b.roles
        or one.settings != other.settings
    ):
        return "was fitted with other options. Fit each with the same call"
    if a.encoding.terms != b.encoding.terms or any(one.model.varying != other.model.varying):
        return "has other terms. Every level must occur in every data set, so merge the rare ones"
    if repr(a.encoding.transform_state) != repr(b.encoding.transform_state):
        return (
            "has terms of another meaning, since the formula learns knots, a centre or a scale "
            "from an imputed column. Write them out as numbers"
        )
    if (
        one.cohort.rows != other.cohort.rows
        or a.tau != b.tau
        or not all(map(np.array_equal, *clocks))
    ):
        return "has other subjects, times or events. Impute the covariates alone"
    return None


class _OnSharedBasis(Analysis):
    """One data set's fit, whose smooth curves follow another's plan."""

    def __init__(self, own: Analysis, plan: Plan, first: Record) -> None:
        record = replace(
            own.record, time_scales=first.time_scales, unthresholded=None, pointwise=None,
            tests=None, variable_tests=None, evidence=None, smooth_gaps=None, smooth_errors=None,
            cluster_errors=None,
        )  # fmt: skip
        super().__init__(record, *own.training_rows(), progress=own._progress)
        self._plan = plan

    def _planned_companion(self, data: Any) -> Companion:
        if self._companion is None:
            with self.working():
                cox, record = fit_cox(self.training()[0]), self.record
                own = Plan.of(record.schema, cox, record.model.varying, record.robust)
                self._companion = Companion.fit(self._plan._replace(blocks=own.blocks), cox)
        return self._companion


def on_one_basis(analyses: Sequence[Analysis]) -> list[Analysis]:
    """The analyses, checked against each other, with smooth curves that can be pooled."""
    first = analyses[0]
    for number, one in enumerate(analyses, start=1):
        if one.rows is None:
            raise InputError("Pooling fits needs their rows, which a loaded fit lacks. Fit again.")
        as_parts(one.rows[0]).only("Pooling fits")
        if difference := _difference(first.record, one.record):
            raise InputError(f"The fits do not match: number {number} {difference}.")
    if not first.record.model.varying.any():
        return list(analyses)
    plan = first._planned_companion(None).plan
    shared = [first, *(_OnSharedBasis(one, plan, first.record) for one in analyses[1:])]
    for one in shared:
        one.unthresholded()
    return shared


def smooth_record(record: Record, pointwise: Spline) -> Record:
    """As if the smooth curves were the fit's own: unthresholded, and with plain intervals."""
    model, settings = (
        Model.plain(pointwise.basis, record.model.varying),
        replace(record.settings, method="regtv"),
    )
    return replace(record, model=model, theta=pointwise, pointwise=pointwise, settings=settings)


class PooledAnalysis(Analysis):
    """What the timing, the plots, the print and the report read.

    They take intervals to be normal. So each standard error here is widened until its normal 95%
    interval is the one that Rubin's rules give with Student's distribution; a curve's, by the
    median over time of what that takes.
    """

    def __init__(self, analyses: Sequence[Analysis]) -> None:
        self.analyses, first = analyses, analyses[0].record
        self._units = np.array([first.schema.scale / one.record.schema.scale for one in analyses])
        self._df, varies = first.residual_df, first.model.varying.any()
        records = [one.record for one in analyses]
        cox_estimate, cox_se = self._estimates(
            *(
                [getattr(r, name) for r in records] * self._units
                for name in ("cox_estimate", "cox_se")
            )
        )
        theta = self._spline([one.pointwise_curves() for one in analyses])
        whole = self._spline([one.smooth_curves() for one in analyses])
        tests, by_variable = (self._tests(by) for by in ("term", "variable"))
        evidence, gaps = self._evidence(whole, tests) if varies else None, self._gaps()
        record = replace(
            smooth_record(first, theta), unthresholded=whole, cox_estimate=cox_estimate,
            cox_se=cox_se, tests=tests, variable_tests=by_variable, evidence=evidence,
            averaged=evidence.average if evidence else None, gaps=gaps, smooth_gaps=gaps,
            periods=None, cv=None, starts=None, rho=None, imputations=len(records),
            converged=all(r.converged for r in records),
            notes=shared_notes([r.notes for r in records]),
        )  # fmt: skip
        super().__init__(record)

    def _estimates(self, estimates: Floats, se: Floats) -> tuple[Floats, Floats]:
        pooled = rubin(estimates, se, self._df)
        return pooled.estimate, pooled.reach(0.95) / ndtri(0.975)

    def _spline(self, splines: list[Spline]) -> Spline:
        own = list(zip(splines, self._units[..., None], strict=True))
        gamma = np.array([spline.gamma * unit for spline, unit in own])
        within = np.mean([s.covariance * unit[..., None, None] * unit for s, unit in own], axis=0)
        between = np.cov(gamma.reshape(len(gamma), -1), rowvar=False).reshape(within.shape)
        basis, total = splines[0].basis, within + (1 + 1 / len(gamma)) * between
        curves, se = np.array([np.multiply(s.at(basis.grid(2)), unit) for s, unit in own]).swapaxes(
            0, 1
        )
        widening = np.median(
            self._estimates(curves, se)[1] / rubin(curves, se).se.clip(1e-300), axis=1
        )
        total *= widening[:, None, None, None] * widening[:, None]
        return Spline(basis, gamma.mean(axis=0), total)

    def _tests(self, by: str) -> pd.DataFrame:
        each = [one.tests(by) for one in self.analyses]
        converged = np.all([table["converged"] for table in each], axis=0)
        return pool_tables(each).drop(columns="fmi").assign(converged=converged)

    def _gaps(self) -> tuple[Gap, ...]:
        """Where any data set lacks support."""
        merged: list[Gap] = []
        gaps = (gap for one in self.analyses for gap in one.smooth_gaps())
        for gap in sorted(gaps, key=lambda one: (one.term, one.start)):
            if merged and merged[-1].term == gap.term and gap.start <= merged[-1].end:
                merged[-1] = replace(merged[-1], end=max(gap.end, merged[-1].end))
            else:
                merged.append(gap)
        return tuple(merged)

    def _evidence(self, smooth: Spline, tests: pd.DataFrame) -> Evidence:
        """Each window's test is pooled as the score tests are, and probabilities are averaged."""
        each, units = [one.evidence() for one in self.analyses], self._units[..., None]
        df = tests["df_no_effect"].to_numpy()[:, None]
        p_from, p_until = (
            pool_tests(np.array([getattr(one, name) for one in each]), df)[1]
            for name in ("p_from", "p_until")
        )
        level = self._estimates(
            [one.level_from for one in each] * units, [one.level_se for one in each] * units
        )
        means: dict[str, Any] = {
            name: np.mean([getattr(one.average, name) for one in each], axis=0)
            for name in ("positive", "negative", "ended", "error")
        }
        return Evidence(
            smooth, replace(each[0].average, **means), all(one.converged for one in each), p_from,
            p_until, *level, tests["p_constant"].to_numpy(),
        )  # fmt: skip

    @property
    def rows(self) -> tuple[Study, pd.DataFrame] | None:
        """The first data set's, for what they all share."""
        return self.analyses[0].rows

    def periods(self, cuts: Any = None, data: Any = None) -> pd.DataFrame:
        """`Analysis.periods`, pooled."""
        each = [one.periods(cuts) for one in self.analyses]
        units = self._units[:, each[0]["term"]]
        estimate, se = self._estimates(
            *([t[name] for t in each] * units for name in ("estimate", "se"))
        )
        return each[0].assign(
            estimate=estimate, se=se, converged=np.all([t["converged"] for t in each], axis=0)
        )


def shared_notes(notes: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """Each kind of warning once, however its numbers differ, with how many data sets gave it."""
    kinds: dict[str, list[str]] = {}
    for own in notes:
        for kind, note in {re.sub(r"[\d.,]*\d", "", note): note for note in own}.items():
            kinds.setdefault(kind, []).append(note)
    return tuple(
        found[0]
        if found == found[:1] * len(notes)
        else f"In {len(found)} of the {len(notes)} imputed data sets, as in this one: {found[0]}"
        for found in kinds.values()
    )
