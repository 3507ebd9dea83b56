"""`fit`: from a table to a result."""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from sttv_prob.data.partitioned_reading import read_partitions
from sttv_prob.data.partitions import is_partitioned
from sttv_prob.data.rank import refuse_collinear
from sttv_prob.data.reading import Roles, read_training
from sttv_prob.data.variance import choose_variance
from sttv_prob.errors import SttvWarning, check_size, unknown_name, warn
from sttv_prob.frequentist.estimator import Problem
from sttv_prob.frequentist.inference.companions import Plan
from sttv_prob.frequentist.methods import estimator_for
from sttv_prob.frequentist.solver.cox import fit_cox
from sttv_prob.options import Sieve, check_size_of, read_effort, read_recipe, read_starts
from sttv_prob.parallel import one_thread
from sttv_prob.progress import working
from sttv_prob.results.analysis import Analysis
from sttv_prob.results.fit import Fit
from sttv_prob.results.provenance import describe_call, versions
from sttv_prob.results.record import make_record
from sttv_prob.risk.choice import likelihood_of
from sttv_prob.settings import Settings, as_names


def fit(
    data: Any,
    *,
    time: str,
    event: str,
    formula: str,
    method: str = "sttv",
    spans: int | Iterable[int] | None = None,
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
    **unknown: Any,
) -> Fit:
    """Fit a Cox model whose effects vary over time and can be exactly zero on whole intervals.

    Parameters
    ----------
    data : DataFrame or dict
        a pandas or Polars frame, or a dict of arrays. It is not changed. The rows of a Dask frame
        stay with the workers of the current `distributed.Client`, or with the local scheduler.
    time : str
        the column of follow-up times, in any unit. Timedeltas are read as days.
    event : str
        the column that is 1 or True for an event, and 0 or False for censoring.
    formula : str
        the covariates, such as ``"age + log(bili) + C(stage)"``. ``since(column)`` is an effect on
        its own clock: the column holds each row's onset, on the clock of `time`, and is missing for
        never.
    method : str
        "sttv" (the paper's), "regtv" (no threshold) or "adaptive" (averaged over tuning).
    spans : int or list of int, optional
        the number of spline spans K, or several to cross-validate. By default the paper's two
        methods try 3, 5, 9, 13, 17 and 21, and "adaptive" takes 12, or more past some 5,000 events.
    folds : int
        of the cross-validation.
    knots : str or array_like, optional
        "uniform" (the paper's default), "quantile" (of the event times), "balanced" (between the
        two; the default for "adaptive", which places them on a time scale that the data choose), or
        the interior knots in units of time.
    degree : int
        of the spline.
    tau : float, optional
        the end of the time range, at which later times are censored. By default the last event.
    alpha : float or dict, optional
        the threshold in log hazard ratio per covariate unit: a number, or a mapping by term. By
        default half the absolute constant Cox coefficient; "adaptive" averages over it.
    rho : float, optional
        the weight of the paper's ridge penalty; by default 1 / n².
    eta : float
        the width of the threshold's smoothing.
    standardize : bool
        let `eta` and `rho` act on covariates scaled to unit SD.
    variance : str
        the sandwich's bread, "expected" or "observed" (the paper's whole Hessian).
    starts : int or array_like, optional
        how many further starting points to generate, or arrays shaped like `gamma`. The best
        optimum is kept, and `Fit.starts` compares them. "adaptive" has no start to depend on, so
        for each it repeats its average with other random numbers.
    ties : str
        "breslow" (the paper's likelihood) or "efron" (the default of R's coxph).
    entry : str, optional
        the column of entry times. A row is at risk on (entry, time], and the time range starts at
        the first entry.
    strata : str or list of str, optional
        columns whose combinations each have their own baseline hazard.
    weights : str, optional
        the column of case weights. Whole numbers count as repeated rows, unless robust=True. Others
        are sampling weights.
    cluster : str, optional
        the column of independent units, for the robust variance and for the folds.
    id : str, optional
        the column that says which start-stop rows are one subject. Without it, each row is.
    robust : bool, optional
        True or False forces the variance. None follows R's coxph: robust with `cluster`, with
        sampling weights, or when an `id` has several events.
    constant : str, list of str or bool, optional
        terms whose effect is constant and unpenalised, or True for all of them.
    missing : str
        "raise", or "drop" to leave out the rows with a missing value in a column in use.
    engine : str
        "exact", "fast" (linear time, with checked error), or "auto" to pick by cost.
    seed : int or None
        for the folds, the generated starts and the adaptive method's average.
    n_jobs : int, optional
        processes for folds and starts, as in joblib. The result does not depend on it.
    progress : bool, optional
        show progress; by default only when the work proves long.
    labels : dict, optional
        a text for each column, such as ``{"bili": "Bilirubin (mg/dl)"}``, for sentences, plots and
        the report. They add to those that `read_table` found.
    time_unit : str, optional
        such as "days". It names the unit of `time` and converts nothing. By default that which the
        file, or a column name such as "time (days)", states.

    Returns
    -------
    Fit
        The result, in the units of the data. Print it, or ask for its `timing`, `periods`, `tests`,
        `contrast`, `marginal`, `plot` or `report`.

    Raises
    ------
    InputError
        A ValueError that names what cannot be used.

    Warns
    -----
    SttvWarning
        Of a fit that did not converge, of separation, or of times without support.

    Examples
    --------
    Does the performance score of a patient with lung cancer matter for as long as the patient
    lives? Every term varies with time, unless it is named in `constant`:

    >>> import sttv_prob as sttv
    >>> data = sttv.datasets.load_veteran()
    >>> model = {"time": "time", "event": "status", "formula": "karno + age", "constant": "age"}
    >>> fit = sttv.fit(data, **model, method="adaptive", labels={"karno": "Karnofsky score"})
    >>> bool(fit.tests().loc["karno", "p_constant"] < 0.01)
    True

    Ten more points clearly lower the hazard on day 30, but no longer on day 200:

    >>> ratios = fit.contrast({"karno": 70}, {"karno": 60}, times=[30, 200])
    >>> (ratios["upper"] < 1).tolist()
    [True, False]

    With every term constant it is the ordinary Cox model. The design of a study goes in keywords,
    and not in the formula:

    >>> cox = sttv.fit(data, time="time", event="status", formula="karno + C(trt)",
    ...                strata="celltype", ties="efron", constant=True)
    >>> cox.summary()["hazard_ratio"].round(2).to_dict()
    {'karno': 0.96, 'C(trt)[T.2]': 1.26}

    The paper's method, which is the default, estimates where an effect is exactly zero. Here the
    true effect of x ends at time 1:

    >>> curves = {"x": lambda t: 2.0 * (t < 1) * (1 - t)}
    >>> cohort = sttv.simulate.cohort(2000, curves, seed=1)
    >>> fit = sttv.fit(cohort, time="time", event="event", formula="x", spans=3)
    >>> fit.effects([0.25, 2])["estimate"].round(1).tolist()
    [1.5, 0.0]
    """
    call = describe_call(fit, locals())
    for name in unknown:
        raise unknown_name("option", name, list(inspect.signature(fit).parameters)[1:-1])
    estimator, settings = estimator_for(method), Settings(method, ties, variance, engine)
    roles = Roles(time, event, entry, as_names(strata), weights, cluster, id, missing, robust)
    sieve = Sieve.read(estimator, spans, knots, degree)
    effort = read_effort(folds, seed, n_jobs, progress)
    if is_partitioned(data):  # the workers run each pass side by side
        effort = replace(effort, n_jobs=1)
    tau = None if tau is None else check_size("tau", tau)

    with one_thread(), working("Fitting", progress):
        size_check = partial(check_size_of, sieve, constant, settings, roles, effort.folds)
        read = read_partitions if is_partitioned(data) else read_training
        schema, study, frame = read(data, roles, formula, tau, size_check, labels, time_unit)
        recipe = read_recipe(schema, constant, alpha, rho, eta, standardize)
        recipe = estimator.accept(recipe, settings)
        robust, reason = choose_variance(roles, study)
        likelihood = likelihood_of(study, ties, engine)
        cox = fit_cox(likelihood)
        refuse_collinear(cox.covariance_at_risk, schema.encoding.terms, " within every risk set")
        plan = Plan.of(schema, cox, recipe.varying, robust)
        bases = sieve.bases(recipe, schema.tau, likelihood, plan)
        further = partial(read_starts, starts, schema.scale)
        problem = Problem(likelihood, cox, bases, recipe, settings, robust, further, effort, plan)
        estimate = estimator.estimate(problem)
        record, trouble = make_record(schema, estimator, problem, estimate)
    notes = (*schema.warnings, *record.notes)
    record = replace(record, notes=notes, variance_reason=reason, call=call, versions=versions())
    for message, category in [*((text, SttvWarning) for text in schema.warnings), *trouble]:
        warn(message, category)
    return Fit(Analysis(record, study, frame, estimate.companion, progress, likelihood))
