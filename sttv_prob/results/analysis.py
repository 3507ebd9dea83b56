"""A record together with the data behind it, and what is worked out only when asked for."""

from collections.abc import Iterator
from contextlib import contextmanager
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.answers.contrasts import calibrated
from sttv_prob.answers.follow_up import FollowUp
from sttv_prob.answers.periods import fit_periods
from sttv_prob.answers.timing import Evidence, gather_evidence
from sttv_prob.arrays import Floats
from sttv_prob.curves.model import Model
from sttv_prob.curves.spline import Spline
from sttv_prob.data.digest import add_digests, digest, other_data
from sttv_prob.data.partitioned_reading import read_partitions_again
from sttv_prob.data.partitions import is_partitioned
from sttv_prob.data.reading import read_profiles, read_training_again
from sttv_prob.data.study import Study
from sttv_prob.errors import ConvergenceWarning, InputError, warn
from sttv_prob.frequentist.inference.companions import Companion, Plan
from sttv_prob.frequentist.inference.score_tests import score_tests
from sttv_prob.frequentist.inference.smoothing import as_spline
from sttv_prob.frequentist.inference.support import Gap, find_gaps
from sttv_prob.frequentist.solver.cox import fit_cox
from sttv_prob.frequentist.solver.newton import Optimum
from sttv_prob.parallel import one_thread
from sttv_prob.parts import Parts, as_parts
from sttv_prob.progress import working
from sttv_prob.results.clocks import period_edges
from sttv_prob.results.naming import relabelled
from sttv_prob.results.record import Record
from sttv_prob.risk.baseline import ClusterInfluence
from sttv_prob.risk.choice import likelihood_of
from sttv_prob.risk.protocol import Likelihood, Objective


class Analysis:
    """The state behind a `Fit`. A loaded one has no study, and a Dask fit has it in `Parts`."""

    def __init__(
        self,
        record: Record,
        study: Any = None,
        frame: Any = None,
        companion: Companion | None = None,
        progress: bool | None = None,
        likelihood: Likelihood | None = None,
    ) -> None:
        self._progress = progress
        self.record, self._study, self._frame = record, study, frame
        self._companion = companion
        # Only that of partitions is kept, since it takes passes to make and holds no rows here.
        self._likelihood: Likelihood | None = likelihood if isinstance(study, Parts) else None

    def __getstate__(self) -> dict[str, Any]:
        """Without the companion, which is large and can be fitted again."""
        return self.__dict__ | {"_companion": None, "_likelihood": None}

    @contextmanager
    def working(self, description: str = "Smoothing") -> Iterator[None]:
        """For work that was put off: as `fit` would have done it."""
        with one_thread(), working(description, self._progress):
            yield

    def likelihood_of(self, study: Study) -> Likelihood:
        """A study's likelihood, with the fit's ties and engine."""
        return likelihood_of(study, self.record.settings.ties, self.record.settings.engine)

    def training(self, data: Any = None) -> tuple[Likelihood, pd.DataFrame]:
        """The likelihood and the rows of the training data, kept or given again."""
        study, frame = self.training_rows(data)
        if data is not None or not isinstance(study, Parts):
            return self.likelihood_of(study), frame
        self._likelihood = self._likelihood or self.likelihood_of(study)
        return self._likelihood, frame

    def training_rows(self, data: Any = None) -> tuple[Study, pd.DataFrame]:
        """The training data, kept or given again."""
        if data is None:
            if self._study is None:
                raise InputError(
                    "A loaded fit holds no table of subjects. Pass its training table as `data=`."
                )
            return self._study, self._frame
        if self._frame is not None:
            self._add_digest()
        record = self.record
        read: Any = read_partitions_again if is_partitioned(data) else read_training_again
        study, frame = read(data, record.schema)
        if not record.schema.digest:  # formats 1 and 2 have none
            self._check_without_digest(study)
        return study, frame

    def _add_digest(self) -> None:
        if not (schema := self.record.schema).digest:
            whole = add_digests(*as_parts(self._frame).sum(lambda frame: [digest(frame)]))
            self.record = replace(self.record, schema=replace(schema, digest=whole))

    def _check_without_digest(self, study: Study) -> None:
        record, likelihood = self.record, self.likelihood_of(study)
        found, known = likelihood.at_risk()[0], record.cohort.risk_times
        if found.shape != known.shape or not np.allclose(found, known, rtol=1e-6, atol=0):
            raise other_data("it has other times")
        value = likelihood.objective(record.model).at(record.model.free(record.theta.gamma)).value
        if not abs(value - record.objective) < 1e-6 + 1e-7 * abs(record.objective):
            raise other_data(f"its objective is {value:.4f}, not {record.objective:.4f}")

    def _planned_companion(self, data: Any) -> Companion:
        if data is None and self._companion is not None:
            return self._companion
        likelihood, record = self.training(data)[0], self.record
        with self.working():
            cox, varying = fit_cox(likelihood), record.model.varying
            if record.time_scales:
                plan = Plan.of(record.schema, cox, varying, record.robust)
            else:
                plan = Plan.of_earlier_formats(record.schema, cox, varying)
            found = Companion.fit(plan, cox)
        if data is None:
            self._companion = found
        return found

    def companion(self, data: Any = None) -> tuple[Objective, Optimum]:
        """The smooth fit that the bands, tests and timing share. That of given data is not kept."""
        return self._planned_companion(data)[1:]

    def unthresholded(self) -> Spline:
        """The curves behind the simultaneous band."""
        spline = self.record.unthresholded
        if spline is None:
            with self.working():
                objective, optimum = self.companion()
                spline = as_spline(objective, optimum.point, self.record.robust)
            if not optimum.converged:
                warn(
                    "The unthresholded fit behind the simultaneous band did not converge, so the "
                    "band is not reliable. Check the terms for separation, or try a smaller `tau`.",
                    ConvergenceWarning,
                )
            self.record = replace(self.record, unthresholded=spline)
        return spline

    def tests(self, by: str = "term", data: Any = None) -> pd.DataFrame:
        """The score tests, which are the same whatever the result's method and basis."""
        record = self.record
        variables = list(record.schema.encoding.variables.values())
        known = record.tests
        if by == "variable" and len(variables) < len(record.model.varying):
            known = record.variable_tests
        # A file of format 1 has no `variable_tests`, and its `tests` stand unless given data.
        if known is not None and (data is None or record.variable_tests is not None):
            return known
        with self.working("Testing"):
            companion = self._planned_companion(data)
            by_term, by_variable = score_tests(companion, record.robust, variables)
        if data is None:
            self.record = replace(self.record, tests=by_term, variable_tests=by_variable)
        return by_term if by == "term" else by_variable

    @property
    def rows(self) -> tuple[Study, pd.DataFrame] | None:
        """The study and the columns that were used; None for a loaded fit."""
        return None if self._study is None else (self._study, self._frame)

    def with_rows(self, study: Study, frame: pd.DataFrame) -> "Analysis":
        """The analysis of a loaded fit whose training data are at hand again."""
        if self.rows is not None:
            return self
        # Another dtype may have put the strata in another order.
        if self.record.schema.roles.strata and isinstance(study, Study):
            study = replace(study, stratum=read_profiles(frame, self.record.schema)[1])
        return Analysis(self.record, study, frame, progress=self._progress)

    def smooth_curves(self) -> Spline:
        """The curves behind absolute risks: the companion, or the Cox fit if no term varies."""
        return self.unthresholded() if self.record.model.varying.any() else self.record.theta

    def pointwise_curves(self) -> Spline:
        """`smooth_curves` for a contrast's pointwise intervals. Format 1 keeps the wider ones."""
        record, spline, varies = self.record, self.smooth_curves(), self.record.model.varying.any()
        if record.pointwise or self.rows is None or not (record.time_scales and varies):
            return record.pointwise or spline
        with self.working():
            objective, optimum = self.companion()
            found = calibrated(spline, objective, optimum.point, record.robust)
        self.record = replace(self.record, pointwise=found)
        return found

    def _curves(self, smooth: bool) -> tuple[Model, Floats]:
        """The model and gamma of the smooth curves, or of the fit's own."""
        record = self.record
        if not smooth:
            return record.model, record.theta.gamma
        spline = self.smooth_curves()
        return Model.plain(spline.basis, record.model.varying), spline.gamma

    def cluster_influence(self) -> ClusterInfluence:
        """Each cluster's influence on the smooth curves and their baseline."""
        model, gamma = self._curves(smooth=True)
        if model.varying.any():
            objective, optimum = self.companion()
            return objective.influence(optimum.point, model, gamma)
        objective = self.training()[0].objective(model)
        return objective.influence(objective.at(gamma[:, 0]), model, gamma)

    def for_risks(self, field: str) -> Any:
        """A field of the record that intervals for absolute risks need."""
        found = getattr(self.record, field)
        # Format 2 kept less of the follow-up than the rows can tell.
        if found is None or (field == "follow_up" and self.rows and found.horizon is None):
            with self.working():
                if field == "follow_up":
                    events = self.record.cohort.event_times
                    found = FollowUp.of(*self.training_rows(), self.record.schema, events)
                elif field == "cluster_errors":
                    found = self.cluster_influence().errors()
                else:
                    found = self.training()[0].baseline_errors(
                        *self._curves(field == "smooth_errors")
                    )
            self.record = replace(self.record, **{field: found})
        return found

    def evidence(self, data: Any = None) -> Evidence:
        """What the timing rests on, which is the same whatever the result's method and seed."""
        record = self.record
        if record.evidence is not None:
            if data is not None:
                self.training_rows(data)  # other data must not pass in silence
            return record.evidence
        objective, optimum = self.companion(data)
        tests = self.tests(data=data)
        with self.working("Timing"):
            own = record.averaged if record.model.basis is objective.model.basis else None
            smooth = self.unthresholded() if own is not None else None
            evidence = gather_evidence(objective, optimum, record.robust, own, smooth, tests)
        self.record = replace(self.record, evidence=evidence)
        return evidence

    def smooth_gaps(self) -> tuple[Gap, ...]:
        """Where the smooth curves lack support. Files before format 3 know only the fit's own."""
        record = self.record
        if record.smooth_gaps is not None:
            return record.smooth_gaps
        if self.rows is None or not record.model.varying.any():
            return record.gaps
        plan, objective, optimum = self._planned_companion(None)
        with self.working():
            gaps = find_gaps(objective, optimum.point, True, plan)
        self.record = replace(self.record, smooth_gaps=gaps)
        return gaps

    def periods(self, cuts: Any = None, data: Any = None) -> pd.DataFrame:
        """The fit by period, a row for each `Period`. That of the default cuts is kept."""
        record = self.record
        if cuts is None and record.periods is not None:
            if data is not None:
                self.training_rows(data)  # other data must not pass in silence
            return record.periods
        edges, likelihood = period_edges(record, cuts), self.training(data)[0]
        varying, start = record.model.varying, record.cox_estimate
        with self.working("Fitting by period"):
            found = pd.DataFrame(fit_periods(likelihood, edges, varying, start, record.robust))
        if cuts is None:
            self.record = replace(self.record, periods=found)
        return found

    def relabelled(self, labels: Any, time_unit: Any) -> "Analysis":
        """The same under other labels, for one report."""
        if labels is None and time_unit is None:
            return self
        other = copy(self)
        other._companion = self._companion
        schema = relabelled(self.record.schema, labels, time_unit)
        other.record = replace(self.record, schema=schema)
        return other

    @property
    def knows_timing(self) -> bool:
        """False only for a file of format 1, until it is given its data."""
        return self._study is not None or self.record.evidence is not None

    def complete_record(self) -> Record:
        """The record with all that a loaded fit could not work out."""
        self.unthresholded()
        self.tests()
        if self.rows is not None:
            self._add_digest()
            self.pointwise_curves()
            self.smooth_gaps()
            self.periods()
            fields = ["smooth_errors", "fitted_errors", "follow_up"]
            for field in fields + ["cluster_errors"] * self.record.robust:
                self.for_risks(field)
        if self.knows_timing and self.record.model.varying.any():
            self.evidence()
        return self.record
