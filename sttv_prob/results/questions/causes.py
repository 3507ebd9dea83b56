"""A fit or a posterior as the questions see it: one cause's hazard, and a source of curves."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sttv_prob.answers.cells import Steps, Window
from sttv_prob.answers.follow_up import ALIKE
from sttv_prob.answers.life_table import Measure
from sttv_prob.answers.risks import People, Sources, for_people
from sttv_prob.answers.sources import Draws, Linear, Sampled, effects_at
from sttv_prob.arrays import Bools, Floats
from sttv_prob.curves.basis import uniform_basis
from sttv_prob.data.reading import read_profiles
from sttv_prob.data.study import Study
from sttv_prob.errors import (
    ConvergenceWarning,
    InputError,
    SttvWarning,
    check_choice,
    check_level,
    warn,
)
from sttv_prob.frequentist.inference.support import WIDEST_SE
from sttv_prob.parallel import one_thread
from sttv_prob.results import tables
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.questions.prediction import checked_given
from sttv_prob.results.record import Record

ESTIMATES = ("estimate", "se", "lower", "upper")


class Cause(NamedTuple):
    """What questions are put to."""

    analysis: Analysis
    curves: str  # "smooth", "fitted" or "posterior"
    draws: Draws | None = None
    seed: int = 0
    horizon: float | None = None  # past tau, up to which the cause is known to have no event

    @classmethod
    def of_fit(cls, analysis: Analysis, curves: str, data: Any) -> "Cause":
        """With the rows of ``data``, if any are given."""
        check_choice("curves", curves, ("smooth", "fitted"))
        if data is not None:
            likelihood, frame = analysis.training(data)
            analysis = analysis.with_rows(likelihood.study, frame)
        if curves == "fitted" and not analysis.record.converged:
            warn(
                "The fit did not converge, so its own curves are not reliable.", ConvergenceWarning
            )
        return cls(analysis, curves)

    @property
    def record(self) -> Record:
        """The fit."""
        return self.analysis.record

    def rows(self, need: str) -> tuple[Study, pd.DataFrame]:
        """The training rows, or a refusal that says what has ``need`` of them."""
        if self.analysis.rows is None:
            raise InputError(
                f"{need} needs the subjects, and a loaded fit holds no table of them. Pass its "
                "training table as `data=`."
            )
        return self.analysis.rows

    def kept(self, field: str) -> Any:
        """`Analysis.for_risks`."""
        if getattr(self.record, field) is None:
            self.rows("An interval for survival from a fit saved by version 0.1")
        return self.analysis.for_risks(field)

    def linear(self, number: int, alone: bool) -> Linear:
        """The source for a fit. ``alone`` says that each answer is for one person and one cause."""
        analysis, smooth, clusters = self.analysis, self.curves == "smooth", None
        errors, record = self.kept(f"{self.curves}_errors"), self.record
        if record.robust and alone:
            clusters = self.kept("cluster_errors")
        elif record.robust:
            self.rows("A robust variance across causes")
            clusters = analysis.cluster_influence()
        spline = analysis.smooth_curves() if smooth else record.theta
        alpha, time = None if smooth else record.model.alpha, record.baseline.time
        beta = effects_at(spline.basis, spline.gamma, 0.0 if alpha is None else alpha, time)
        steps = Steps(record.baseline.stratum, time, errors.log_step, beta)
        return Linear(steps, errors, spline, record.model.varying, alpha, clusters, number)

    def followed(self, window: Window) -> Bools:
        """Whether each stratum was under observation up to each time, (strata, times)."""
        record = self.record
        times = np.minimum(window.times, record.schema.tau)
        covered = self.kept("follow_up").covers(window.given, times, record.cohort.event_times)
        return covered | (window.times <= window.start)

    def informed(self, covariates: Floats, times: Floats) -> Bools:
        """Whether the effects that matter to each person have support, (people, times)."""
        times = np.minimum(times, self.record.schema.tau)
        seen = self.kept("follow_up").represents(covariates, times)
        if self.curves == "smooth":  # which bridge times that the fit's own spline cannot
            spline = self.analysis.smooth_curves()
            design = spline.basis(times)
            by_time = np.einsum("ta,jakb,tb->tjk", design, spline.covariance, design, optimize=True)
            variance = np.array([np.sum(one @ covariates * covariates, axis=0) for one in by_time])
            return seen & (variance.T <= WIDEST_SE**2)
        lacking = ~tables.supported(self.record, times)
        return seen & ~((np.abs(covariates.T) > ALIKE) @ lacking | lacking.all(axis=0))


class Askable:
    """What `competing_risks` can join."""

    __slots__ = ()

    def _cause(self, curves: str, data: Any) -> Cause:
        raise NotImplementedError


def sources_of(causes: Sequence[Cause], alone: bool) -> Sources:
    """Each cause's source of curves."""
    if any(cause.kept("follow_up").recurrent for cause in causes):
        warn(
            f"Subjects in {causes[0].record.schema.roles.id!r} have several events. exp(-H) is "
            "then the chance of no event only if earlier events do not foretell later ones. Fit "
            "first events alone, or report `predict_cumulative_hazard`, the mean count.",
            SttvWarning,
        )
    if causes[0].draws is None:
        return [cause.linear(number, alone) for number, cause in enumerate(causes)]
    return [Sampled(c.analysis.training()[0], c.draws, c.seed) for c in causes if c.draws]


def read_window(causes: Sequence[Cause], times: ArrayLike | None, given: Any) -> Window:
    """The user's times, checked against the range in which every cause is known."""
    origin = causes[0].record.schema.origin
    tau = min(cause.horizon or cause.record.schema.tau for cause in causes)
    basis = uniform_basis(tau, 1, 0, origin)
    try:
        checked = basis.checked_times(times)
    except InputError as error:
        if all(cause.record.schema.tau <= tau for cause in causes):
            raise
        raise InputError(
            f"{error} The range ends at the earliest `tau` of a cause: fit all with the same one."
        ) from None
    return Window(origin, tau, checked_given(basis, given), checked)


def read_people(causes: Sequence[Cause], data: Any) -> tuple[People, pd.Index]:
    """The rows of a table as every cause sees them, and their labels."""
    covariates, strata, labels = zip(
        *(read_profiles(data, c.record.schema) for c in causes), strict=True
    )
    return People(list(covariates), np.array(strata)), labels[0]


def support(
    causes: Sequence[Cause], covariates: Sequence[Floats], followed: Bools,
    measures: Sequence[Measure], window: Window, se: Floats,
) -> Bools:  # fmt: skip
    """Whether each answer (people, measures, times) can be reported.

    An incidence rests on its own cause's effects. Before the first event an interval has no width.
    """
    informed = [c.informed(z, window.times) for c, z in zip(causes, covariates, strict=True)]
    by_measure = [np.all(informed, axis=0) if k is None else informed[k] for _, k in measures]
    certain = window.times <= window.start
    flags = (np.stack(by_measure, axis=1) & followed[:, None] & (se > 0)) | certain
    return flags & (window.ends >= window.origin)


def resting_on(table: pd.DataFrame, curves: str) -> pd.DataFrame:
    """A table that says which curves it rests on, when printed and in its `attrs`."""
    table.attrs["curves"], table.columns.name = curves, curves
    return table


def by_person(
    causes: Sequence[Cause],
    new_data: Any,
    measures: Sequence[Measure],
    window: Window,
    level: float,
) -> pd.DataFrame:
    """A row per measure, row of ``new_data`` and time."""
    level = check_level(level)
    people, index = read_people(causes, new_data)
    with one_thread():
        found = for_people(sources_of(causes, len(causes) == 1), people, measures, window, level)
    followed = [c.followed(window)[k] for c, k in zip(causes, people.strata, strict=True)]
    flags = support(causes, people.covariates, np.all(followed, axis=0), measures, window, found[1])
    rows = np.tile(np.arange(len(index)).repeat(len(window.times)), len(measures))
    columns = {"row": index.to_flat_index()[rows], "time": np.resize(window.times, len(rows))}
    for name, values in zip((*ESTIMATES, "supported"), (*found, flags), strict=True):
        columns[name] = values.swapaxes(0, 1).ravel()
    return resting_on(pd.DataFrame(columns), causes[0].curves)
