"""What only a `Fit` is asked: point predictions from its own curves."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sttv_prob.answers.intervals import Steps
from sttv_prob.answers.life_table import cumulative_hazards
from sttv_prob.answers.people import Profiles
from sttv_prob.plots.context import TimeRange
from sttv_prob.results.questions import risk_figures
from sttv_prob.results.questions.base import Questions
from sttv_prob.results.questions.causes import Cause, allow_for_ties, read_window
from sttv_prob.results.questions.new_data import read_paths

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Predictions(Questions):
    """The part of `Fit` that compares and predicts."""

    __slots__ = ()

    def baseline_cumulative_hazard(
        self, times: ArrayLike | None = None, *, centered: bool = False
    ) -> pd.DataFrame:
        """`stratum`, `time` and `cumulative_hazard`, by default at each stratum's event times.

        It is for all terms at zero, or at their means over the subjects if ``centered``; and
        before any onset.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", constant=True)
        >>> fit.baseline_cumulative_hazard(100, centered=True).round(1)
          stratum   time  cumulative_hazard
        0     all  100.0                0.9
        """
        record = self._analysis.record
        window = read_window([Cause(self._analysis, "fitted")], times, None)
        steps, schema = Steps.of(record.baseline, record.model, record.theta.gamma), record.schema
        zero = np.zeros((len(steps.beta), 1))
        never = np.full((len(steps.lagged), 1), np.inf)
        person, parts = Profiles.fixed(zero if centered else schema.standardise(zero), never), []
        for stratum, labels in enumerate(schema.strata):
            at = steps.time[steps.stratum == stratum] if times is None else window.times
            if len(at):
                (values,) = cumulative_hazards(steps, person, stratum, window._replace(times=at))
                name = ", ".join(labels) or "all"
                parts.append(
                    pd.DataFrame({"stratum": name, "time": at, "cumulative_hazard": values})
                )
        return pd.concat(parts, ignore_index=True)

    def predict_cumulative_hazard(
        self,
        new_data: Any,
        times: ArrayLike | None = None,
        given: float | None = None,
        *,
        id: str | None = None,
    ) -> pd.DataFrame:
        """The cumulative hazard from time 0, or from ``given``, shaped like `predict_survival`.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", constant=True)
        >>> fit.predict_cumulative_hazard({"karno": [40, 80]}, times=100).round(1)
        time  100.0
        0       1.8
        1       0.5
        """
        record, causes = self._analysis.record, [Cause(self._analysis, "fitted")]
        window = read_window(causes, times, given)
        people, index = read_paths(causes, new_data, id, window)
        steps = Steps.of(record.baseline, record.model, record.theta.gamma)
        values = np.empty((len(index), len(window.times)))
        for (stratum,), rows in people.groups():
            values[rows] = cumulative_hazards(steps, people.profiles[0].take(rows), stratum, window)
        return pd.DataFrame(values, index, pd.Index(window.times, name="time"))

    def predict_survival(
        self,
        new_data: Any,
        times: ArrayLike | None = None,
        given: float | None = None,
        *,
        id: str | None = None,
    ) -> pd.DataFrame:
        """Survival probabilities: a row per row of ``new_data``, with its index; a column per time.

        They rest on the fit's own curves; to report a risk, use `survival`. The arguments are as
        there. This evaluates the formula, which is code.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", constant=True)
        >>> fit.predict_survival({"karno": [40, 80]}, times=100).round(1)
        time  100.0
        0       0.2
        1       0.6
        """
        causes = [Cause(self._analysis, "fitted")]
        allow_for_ties(causes, read_window(causes, times, given))
        return np.exp(-self.predict_cumulative_hazard(new_data, times, given, id=id))

    def plot_survival(
        self,
        new_data: Any,
        *,
        level: float | None = None,
        given: float | None = None,
        id: str | None = None,
        curves: str | None = None,
        data: Any = None,
        ax: Any = None,
        time_range: TimeRange = None,
        log_time: bool = False,
    ) -> "Figure":
        """The curves of `predict_survival`, labelled by the index of ``new_data``.

        With a `level` or `curves`, it draws those of `survival` and their bands instead. `ax`,
        `time_range` and `log_time` are as for `plot`.

        Examples
        --------
        >>> data = sttv.datasets.load_veteran()
        >>> fit = sttv.fit(data, time="time", event="status", formula="karno", spans=2)
        >>> figure = fit.plot_survival({"karno": [40, 80]})
        """
        from sttv_prob.plots.survival import Curve, plot_curves

        if level is not None or curves is not None:
            return super().plot_survival(
                new_data, level=0.95 if level is None else level, given=given, id=id,
                curves="smooth" if curves is None else curves, data=data, ax=ax,
                time_range=time_range, log_time=log_time,
            )  # fmt: skip
        causes = [Cause(self._analysis, "fitted")]
        window = read_window(causes, None, given)
        view = risk_figures.view_of(causes, window, time_range, log_time)
        times = view.step_grid()
        alive = self.predict_survival(new_data, times, given, id=id)
        lines = [
            Curve(str(label), pd.DataFrame({"time": times, "estimate": values}), colour)
            for colour, (label, *values) in enumerate(alive.itertuples(name=None))
        ]
        label = risk_figures.axis_label(risk_figures.MEASURES["survival"], window, None, "fitted")
        return plot_curves(view, lines, "survival", label, alive.index.name, ax)
