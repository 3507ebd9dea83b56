"""A fit or a posterior as the questions see it: one cause's hazard, and a source of curves."""

from collections.abc import Hashable, Sequence
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sttv_prob.answers.follow_up import ALIKE
from sttv_prob.answers.intervals import Steps, Window
from sttv_prob.answers.life_table import Measure
from sttv_prob.answers.risks import Individuals, People, Sources, with_intervals
from sttv_prob.answers.sources import DeltaMethod, Draws, PosteriorDraws, effects_at
from sttv_prob.arrays import Bools, Floats
from sttv_prob.curves.basis import Basis, uniform_basis
from sttv_prob.data.reading import read_profiles
from sttv_prob.data.study import Study
from sttv_prob.errors import (
    ConvergenceWarning,
    InputError,
    SttvWarning,
    check_choice,
    check_count,
    check_level,
    pandas_turn,
    warn,
)
from sttv_prob.frequentist.inference.support import WIDEST_SE
from sttv_prob.parallel import one_thread
from sttv_prob.results import tables
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.record import Record

DRAWS = 1000  # of a posterior, for a risk
ESTIMATES = ("estimate", "se", "lower", "upper")


class Cause(NamedTuple):
    """What questions are put to."""

    analysis: Analysis
    curves: str  # "smooth", "fitted" or "posterior"
    draws: Draws | None = None
    seed: int = 0
    horizon: float | None = None  # past tau, up to which the cause is known to have no event
    name: Hashable = None  # among competing risks

    @classmethod
    def of(
        cls, analysis: Analysis, posterior: Draws | None, curves: str, data: Any,
        draws: int | None, seed: int,
    ) -> "Cause":  # fmt: skip
        """From the options that every question shares, with the rows of ``data`` if given."""
        if data is not None:
            analysis = analysis.with_rows(*analysis.training_rows(data))
        if posterior is not None:
            if curves not in ("smooth", "posterior"):
                raise InputError("A posterior's answers rest on its draws: leave `curves` out.")
            if draws is not None:
                posterior = posterior.thinned(check_count("draws", draws, 2))
            return cls(analysis, "posterior", posterior, check_count("seed", seed, 0))
        check_choice("curves", curves, ("smooth", "fitted"))
        if draws not in (None, DRAWS) or seed != 0:
            raise InputError("`draws` and `seed` are for a posterior: leave them out for a fit.")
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

    def linear(self, number: int, alone: bool) -> DeltaMethod:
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
        return DeltaMethod(steps, errors, spline, record.model.varying, alpha, clusters, number)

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
    return [PosteriorDraws(c.analysis.training()[0], c.draws, c.seed) for c in causes if c.draws]


def _read_given(basis: Basis, given: Any) -> float | None:
    """A time already survived, as a number."""
    if given is None:
        return None
    try:
        (value,) = basis.checked_times(
            np.timedelta64(given) if isinstance(given, timedelta) else given
        )
    except ValueError:
        value = None
    if value is None or isinstance(given, bool | str):
        raise InputError(
            f"`given` must be one time already survived, from 0 to {basis.tau:g}, not {given!r}."
        )
    return float(value)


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
    return Window(origin, tau, _read_given(basis, given), checked)


def columns_of(causes: Sequence[Cause]) -> list[str]:
    """The columns that any cause's formula or strata read."""
    schemas = [cause.record.schema for cause in causes]
    return list(dict.fromkeys(n for s in schemas for n in (*s.encoding.levels, *s.roles.strata)))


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


@pandas_turn()
def with_causes(table: pd.DataFrame, causes: Sequence[Cause]) -> pd.DataFrame:
    """A table that has an equal block of rows for each cause, with their names in front."""
    names = pd.Index([cause.name for cause in causes], tupleize_cols=False)
    table.insert(0, "cause", names.repeat(len(table) // len(names)))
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
        sources = sources_of(causes, len(causes) == 1)
        questions = Individuals(people, measures, window).batches(sources)
        found = np.hstack([with_intervals(sources, one, level) for one in questions])
    followed = [c.followed(window)[k] for c, k in zip(causes, people.strata, strict=True)]
    flags = support(causes, people.covariates, np.all(followed, axis=0), measures, window, found[1])
    rows = np.tile(np.arange(len(index)).repeat(len(window.times)), len(measures))
    columns = {"row": index.to_flat_index()[rows], "time": np.resize(window.times, len(rows))}
    for name, values in zip((*ESTIMATES, "supported"), (*found, flags), strict=True):
        columns[name] = values.swapaxes(0, 1).ravel()
    return resting_on(pd.DataFrame(columns), causes[0].curves)
