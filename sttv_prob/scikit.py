"""`TimeVaryingCox`: `fit` as a scikit-learn estimator."""

import keyword
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sttv_prob import fitting
from sttv_prob.arrays import Floats
from sttv_prob.data.reading import read_outcomes, read_profiles
from sttv_prob.data.schema import Schema
from sttv_prob.data.table import column_names, select
from sttv_prob.errors import InputError
from sttv_prob.results.fit import analysis_of
from sttv_prob.settings import as_names

try:
    from sklearn.base import BaseEstimator
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "TimeVaryingCox needs scikit-learn 1.6 or later. In the folder of sttv_prob's source, run: "
        'pip install ".[scikit-learn]" (or, from anywhere: pip install -U scikit-learn)'
    ) from error


@dataclass(frozen=True, eq=False)
class StepFunction:
    """A curve that is `y[k]` from `x[k]` on. Call it with times in its `domain`."""

    x: Floats
    y: Floats
    start: float  # its value before the first step
    domain: tuple[float, float]

    def __call__(self, times: ArrayLike) -> Any:
        times = np.asarray(times, dtype=float)
        if not np.all((times >= self.domain[0]) & (times <= self.domain[1])):
            raise InputError(f"The curve is known for times in {self.domain}, not at {times}.")
        return np.append(self.start, self.y)[np.searchsorted(self.x, times, side="right")]


def _outcome(y: Any) -> tuple[np.ndarray, np.ndarray]:
    """The events and the times, in whichever order and under whichever names they come."""
    if isinstance(y, pd.DataFrame):
        parts = [column.to_numpy() for _, column in y.items()]
    elif (y := np.asarray(y)).dtype.names:
        parts = [y[name] for name in y.dtype.names]
    else:
        parts = list(y.T) if y.ndim == 2 else []
    if len(parts) != 2:
        raise InputError(
            "`y` must hold an event indicator and a time: as a structured array such as "
            "sksurv.util.Surv gives, or as two columns."
        )
    event, time = sorted(
        parts, key=lambda p: (p.dtype != bool, not pd.Series(p).dropna().isin([0, 1]).all())
    )
    return event, time


def _unused(name: str, taken: pd.Index) -> str:
    return _unused(f"{name}_", taken) if name in taken else name


class TimeVaryingCox(BaseEstimator):
    """A Cox model with effects that vary over time, for pipelines and searches.

    The parameters are those of `sttv_prob.fit`. Those that name columns name columns of `X`; an
    array's are x0, x1 and so on, as are numbered ones. Without a `formula`, every column without
    another role is a term.

    Attributes
    ----------
    fit_ : Fit
        With its effects, timing, plots and report.
    unique_times_ : ndarray
        The event times, at which predicted curves step.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV
    >>> data = sttv.datasets.load_gbsg()
    >>> X, y = data[["hormon", "grade"]], data[["status", "years"]]
    >>> search = GridSearchCV(sttv.TimeVaryingCox(method="regtv"), {"spans": [1, 2]}, cv=2)
    >>> search.fit(X, y).best_estimator_.fit_.terms
    ('hormon', 'grade')
    """

    def __init__(
        self,
        formula: str | None = None,
        *,
        method: str = "sttv",
        spans: int | Sequence[int] | None = None,
        folds: int = 10,
        knots: str | ArrayLike | None = None,
        degree: int = 3,
        tau: float | None = None,
        alpha: float | Mapping[str, float] | None = None,
        rho: float | None = None,
        eta: float = 0.001,
        standardize: bool = True,
        variance: str = "expected",
        starts: int | ArrayLike | None = None,
        ties: str = "breslow",
        entry: str | None = None,
        strata: str | Sequence[str] | None = None,
        weights: str | None = None,
        cluster: str | None = None,
        id: str | None = None,
        robust: bool | None = None,
        constant: str | Sequence[str] | bool | None = None,
        missing: str = "raise",
        engine: str = "auto",
        seed: int | None = 0,
        n_jobs: int | None = None,
        progress: bool | None = None,
        labels: Mapping[str, str] | None = None,
        time_unit: str | None = None,
    ) -> None:
        given = locals()
        for name in TimeVaryingCox._get_param_names():  # a subclass may have others
            setattr(self, name, given[name])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.string = tags.input_tags.categorical = tags.input_tags.sparse = True
        return tags

    def _frame(self, X: Any, reset: bool = False) -> pd.DataFrame:
        if not reset:
            check_is_fitted(self)
        if not hasattr(X, "columns"):
            X = X.toarray() if hasattr(X, "toarray") else np.asarray(X)
            if X.ndim != 2:
                raise InputError(f"`X` must have rows and columns, not the shape {X.shape}.")
        validate_data(self, X, reset=reset, skip_check_array=True)
        frame = select(X, column_names(X)) if hasattr(X, "columns") else pd.DataFrame(X)
        frame.attrs = X.attrs if isinstance(X, pd.DataFrame) else {}
        names = getattr(self, "feature_names_in_", [f"x{at}" for at in range(frame.shape[1])])
        return frame.set_axis(list(names), axis=1)

    @staticmethod
    def _with(frame: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
        for name, values in columns.items():
            if np.shape(values) != (len(frame),):
                raise InputError(
                    f"`X` has {len(frame)} rows, but the {name} has the shape {np.shape(values)}."
                )
        return frame.assign(**{name: np.asarray(values) for name, values in columns.items()})

    @property
    def _schema(self) -> Schema:
        return analysis_of(self.fit_).record.schema

    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> "TimeVaryingCox":
        """Fit to covariates `X` (a frame or an array) and outcomes `y` (events and times).

        Examples
        --------
        >>> data = sttv.datasets.load_gbsg()
        >>> X, y = data[["hormon", "grade"]], data[["status", "years"]]
        >>> model = sttv.TimeVaryingCox(method="regtv", spans=1).fit(X, y)
        >>> model.fit_.terms
        ('hormon', 'grade')
        """
        frame = self._frame(X, reset=True)
        options = {name: getattr(self, name) for name in TimeVaryingCox._get_param_names()}
        if options["formula"] is None:
            roles = [options[role] for role in ("entry", "weights", "cluster", "id")]
            terms = frame.columns.difference(
                [*filter(None, roles), *as_names(options["strata"])], sort=False
            )
            options["formula"] = " + ".join(
                name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"
                for name in terms
            )
        event, time, weight = (_unused(name, frame.columns) for name in ("event", "time", "weight"))
        added: dict[str, Any] = dict(zip((event, time), _outcome(y), strict=True))
        if sample_weight is not None:
            if options["weights"] is not None:
                raise InputError("Give `sample_weight` or `weights`, but not both.")
            options["weights"], added[weight] = weight, sample_weight
        self.fit_ = fitting.fit(self._with(frame, added), time=time, event=event, **options)
        self.unique_times_ = np.unique(analysis_of(self.fit_).record.cohort.event_times)
        # From the last event to the last follow-up, the estimated hazard is zero.
        open_ended = options["tau"] is None and not self._schema.in_days
        last = np.nanmax(added[time].astype(float)) if open_ended else 0.0
        self._domain = (0.0, max(self.fit_.tau, float(last)))
        return self

    def predict(self, X: Any) -> Floats:
        """A risk, of which higher is worse: the log hazard ratio, averaged over the event times.

        It is against the average subject of the same stratum, and leaves out unsupported times.

        Examples
        --------
        >>> data = sttv.datasets.load_gbsg()
        >>> X, y = data[["hormon", "grade"]], data[["status", "years"]]
        >>> model = sttv.TimeVaryingCox(method="regtv", spans=1).fit(X, y)
        >>> untreated, treated = model.predict(pd.DataFrame({"hormon": [0, 1], "grade": 2}))
        >>> bool(treated < untreated)
        True
        """
        frame = self._frame(X)
        if self._schema.encoding.onset_columns:
            raise InputError(
                "With since() in the formula, a subject's risk changes at the onset, so no one "
                "number ranks the subjects. Use `predict_survival_function` or `score`."
            )
        covariates = read_profiles(frame, self._schema)[0]
        return (self.fit_.summary()["average"].to_numpy() * self._schema.scale) @ covariates

    def score(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> float:
        """The log partial likelihood per event up to tau; 0 without events. Higher is better.

        Examples
        --------
        >>> data = sttv.datasets.load_gbsg()
        >>> X, y = data[["hormon", "grade"]], data[["status", "years"]]
        >>> model = sttv.TimeVaryingCox(method="regtv", spans=1).fit(X, y)
        >>> round(model.score(X, y), 1)
        -5.9
        """
        frame, roles = self._frame(X), self._schema.roles
        added: dict[str, Any] = dict(zip((roles.event, roles.time), _outcome(y), strict=True))
        if roles.weights is not None and roles.weights not in frame:
            added[roles.weights] = np.ones(len(frame)) if sample_weight is None else sample_weight
        elif sample_weight is not None:
            raise InputError("`score` takes `sample_weight` only if `fit` did.")
        data = self._with(frame, added)
        study = read_outcomes(data, self._schema, needs_events=False)[0]
        events = float(study.weight[study.event].sum())
        return self.fit_.log_partial_likelihood(data) / events if events else 0.0

    def _curves(self, values: Floats, start: float, return_array: bool) -> np.ndarray:
        if return_array:
            return values
        return np.array([StepFunction(self.unique_times_, y, start, self._domain) for y in values])

    def predict_cumulative_hazard_function(self, X: Any, return_array: bool = False) -> np.ndarray:
        """A function of time for each row; or an array, (rows, `unique_times_`).

        Examples
        --------
        >>> data = sttv.datasets.load_gbsg()
        >>> X, y = data[["hormon", "grade"]], data[["status", "years"]]
        >>> model = sttv.TimeVaryingCox(method="regtv", spans=1).fit(X, y)
        >>> first, second = model.predict_cumulative_hazard_function(X[:2])
        >>> first([1, 5]).round(1)
        array([0.1, 0.8])
        """
        frame = self._frame(X)
        hazard = self.fit_.predict_cumulative_hazard(frame, self.unique_times_).to_numpy()
        return self._curves(hazard, 0.0, return_array)

    def predict_survival_function(self, X: Any, return_array: bool = False) -> np.ndarray:
        """A function of time for each row; or an array, (rows, `unique_times_`).

        Examples
        --------
        >>> data = sttv.datasets.load_gbsg()
        >>> X, y = data[["hormon", "grade"]], data[["status", "years"]]
        >>> model = sttv.TimeVaryingCox(method="regtv", spans=1).fit(X, y)
        >>> first, second = model.predict_survival_function(X[:2])
        >>> first([1, 5]).round(1)
        array([0.9, 0.5])
        """
        hazard = self.predict_cumulative_hazard_function(X, return_array=True)
        return self._curves(np.exp(-hazard), 1.0, return_array)
