"""A fit or a posterior as the questions see it: one cause's hazard, and a source of curves."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sttv_prob.answers.follow_up import FollowUp, tie_error
from sttv_prob.answers.intervals import Steps, Window
from sttv_prob.answers.risks import Sources
from sttv_prob.answers.sources import DeltaMethod, Draws, PosteriorDraws
from sttv_prob.arrays import time_slack
from sttv_prob.curves.model import Model
from sttv_prob.data.study import Study
from sttv_prob.errors import (
    ConvergenceWarning,
    InputError,
    SttvWarning,
    check_choice,
    check_count,
    warn,
)
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.clocks import read_times
from sttv_prob.results.record import Record
from sttv_prob.risk.baseline import Baseline

DRAWS = 1000  # of a posterior, for a risk
NOTABLE_BIAS = 0.5  # in standard errors: a 95% interval then covers 92%


class Cause(NamedTuple):
    """What questions are put to."""

    analysis: Analysis
    curves: str  # "smooth", "fitted" or "posterior"
    draws: Draws | None = None
    seed: int = 0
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

    @property
    def follow_up(self) -> FollowUp | None:
        """None for a file of format 1 without its rows."""
        known = self.analysis.rows is not None or self.record.follow_up is not None
        return self.analysis.for_risks("follow_up") if known else None

    @property
    def horizon(self) -> float:
        """The last time at which the hazard is known. It has no step past tau."""
        return (self.follow_up and self.follow_up.horizon) or self.record.schema.tau

    def delta_method(self, number: int, alone: bool) -> DeltaMethod:
        """The source for a fit. ``alone`` says that each answer is for one person and one cause."""
        analysis, smooth, clusters = self.analysis, self.curves == "smooth", None
        errors, record = self.kept(f"{self.curves}_errors"), self.record
        if record.robust and alone:
            clusters = self.kept("cluster_errors")
        elif record.robust:
            self.rows("A robust variance across causes")
            clusters = analysis.cluster_influence()
        spline = analysis.smooth_curves() if smooth else record.theta
        model = Model.plain(spline.basis, record.model.varying) if smooth else record.model
        baseline = Baseline(record.baseline.stratum, record.baseline.time, errors.log_step)
        steps, alpha = Steps.of(baseline, model, spline.gamma), None if smooth else model.alpha
        return DeltaMethod(steps, errors, spline, model.varying, alpha, clusters, number)


def columns_of(causes: Sequence[Cause]) -> list[str]:
    """The columns that any cause's formula or strata read."""
    schemas = [cause.record.schema for cause in causes]
    return list(dict.fromkeys(n for s in schemas for n in (*s.encoding.columns, *s.roles.strata)))


def onsets_of(causes: Sequence[Cause]) -> set[str]:
    """Those of them that are onsets."""
    return {name for cause in causes for name in cause.record.schema.encoding.onset_columns}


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
        return [cause.delta_method(number, alone) for number, cause in enumerate(causes)]
    for cause in causes:
        cause.rows("A risk from a posterior")
    return [PosteriorDraws(c.analysis.training()[0], c.draws, c.seed) for c in causes if c.draws]


def _within_follow_up(causes: Sequence[Cause], times: Any, option: str) -> np.ndarray:
    values, origin = read_times(times, option), causes[0].record.schema.origin
    end = min(cause.record.schema.tau for cause in causes)
    if not np.all((values >= 0) & (values <= end)):
        end = min(cause.horizon for cause in causes)
    outside = ~((values >= 0) & (values <= end + time_slack(end, end - origin)))
    if outside.any():
        cut = any(end == cause.record.schema.tau for cause in causes)
        remedy = "Ask for times in that range."
        if cut and any(cause.record.schema.tau > end for cause in causes):
            remedy = "The range ends at the earliest `tau` of a cause: fit all with the same one."
        raise InputError(
            f"`{option}` must lie from 0 to {'tau' if cut else 'the end of follow-up'}, which is "
            f"{end:.10g}, but holds {values[outside][:5].tolist()}. {remedy}"
        )
    return values


def read_window(causes: Sequence[Cause], times: ArrayLike | None, given: Any) -> Window:
    """The user's times, checked against the range in which every cause's hazard is known."""
    origin, tau = causes[0].record.schema.origin, max(c.record.schema.tau for c in causes)
    if len(causes) > 1:
        tau = min(tau, *(cause.horizon for cause in causes))
    if given is not None:
        if isinstance(given, bool | str) or np.size(given) != 1:
            raise InputError(f"`given` must be one time already survived, not {given!r}.")
        given = float(_within_follow_up(causes, given, "given")[0])
    times = np.linspace(origin, tau, 101) if times is None else times
    return Window(origin, tau, given, _within_follow_up(causes, times, "times"))


def allow_for_ties(causes: Sequence[Cause], window: Window) -> Window:
    """The window, marked if ties between causes matter. It warns of ties that it cannot mend."""
    records = [cause.record for cause in causes]
    if all(np.all(np.diff(record.cohort.event_times) > 0) for record in records) and all(
        record.cohort.event_weights.max() == 1 for record in records
    ):
        return window
    cohort = max(records, key=lambda record: record.schema.tau).cohort
    risk, efron = (
        (cohort.risk_times, cohort.at_risk),
        {r.settings.ties for r in records} == {"efron"},
    )
    events = [
        (follow_up, cause.record.cohort.event_times, cause.record.cohort.event_weights)
        for cause in causes
        if (follow_up := cause.follow_up)
    ]
    start = -np.inf if window.given is None else window.given
    apart = [[one] for one in events] if efron or not events else [events]
    worst = max((tie_error(own, risk, efron, start, window.ends.max()) for own in apart), default=0)
    if worst > NOTABLE_BIAS:
        remedies = ['ties="efron"'] * (not efron)
        if (weights := records[0].schema.roles.weights) is not None:
            remedies += [f"a row for each subject, if {weights!r} counts repeats"]
        warn(
            f"So many events tie in {records[0].schema.roles.time!r} that survival is overstated, "
            f"by about {worst:.1f} standard errors. Fit with "
            f"{' and '.join(remedies) or 'finer times'}.",
            SttvWarning,
        )
    tied = (
        efron and len(events) > 1 and tie_error(events, risk, True, -np.inf, np.inf) > NOTABLE_BIAS
    )
    return window._replace(tied_causes=tied)
