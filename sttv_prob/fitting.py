"""`fit`: from a table to a result."""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from sttv_prob.data.rank import refuse_collinear
from sttv_prob.data.reading import Roles, read_training
from sttv_prob.data.variance import choose_variance
from sttv_prob.errors import SttvWarning, check_size, unknown_name, warn
from sttv_prob.frequentist.estimator import Problem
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
    **unknown: Any,
) -> Fit:
    """Fit a Cox model whose effects vary over time and can be exactly zero on whole intervals.

    Args:
        data: a pandas or Polars frame, or a dict of arrays. It is not changed.
        time: the column of follow-up times, in any unit. Timedeltas are read as days.
        event: the column that is 1 or True for an event, and 0 or False for censoring.
        formula: the covariates, such as ``"age + log(bili) + C(stage)"``.
        method: "sttv" (the paper's), "regtv" (no threshold) or "adaptive" (averaged over tuning).
        spans: the number of spline spans K, or several to cross-validate. By default the paper's
            two methods try 3, 5, 9, 13, 17 and 21, and "adaptive" takes 12.
        folds: of the cross-validation.
        knots: "uniform" (the paper's default), "quantile" (of the event times), "balanced" (between
            the two; the default for "adaptive"), or the interior knots in units of time.
        degree: of the spline.
        tau: the end of the time range, at which later times are censored. By default the last
            event.
        alpha: the threshold in log hazard ratio per covariate unit: a number, or a mapping by term.
            By default half the absolute constant Cox coefficient; "adaptive" averages over it.
        rho: the weight of the paper's ridge penalty; by default 1 / n².
        eta: the width of the threshold's smoothing.
        standardize: let `eta` and `rho` act on covariates scaled to unit SD.
        variance: the sandwich's bread, "expected" or "observed" (the paper's whole Hessian).
        starts: how many further starting points to generate, or arrays shaped like `gamma`.
            The best optimum is kept, and `Fit.starts` compares them. "adaptive" has no start to
            depend on, so for each it repeats its average with other random numbers.
        ties: "breslow" (the paper's likelihood) or "efron" (the default of R's coxph).
        entry: the column of entry times. A row is at risk on (entry, time], and the time range
            starts at the first entry.
        strata: columns whose combinations each have their own baseline hazard.
        weights: the column of case weights. Whole numbers count as repeated rows, unless
            robust=True. Others are sampling weights.
        cluster: the column of independent units, for the robust variance and for the folds.
        id: the column that says which start-stop rows are one subject. Without it, each row is.
        robust: True or False forces the variance. None follows R's coxph: robust with `cluster`,
            with sampling weights, or when an `id` has several events.
        constant: terms whose effect is constant and unpenalised, or True for all of them.
        missing: "raise", or "drop" to leave out the rows with a missing value in a column in use.
        engine: "exact", "fast" (linear time, with checked error), or "auto" to pick by cost.
        seed: for the folds, the generated starts and the adaptive method's average.
        n_jobs: processes for folds and starts, as in joblib. The result does not depend on it.
        progress: show a progress bar; by default only when the work proves long.

    Returns:
        The result, in the units of the data.

    Raises:
        InputError: a ValueError that names what cannot be used.

    Warns:
        SttvWarning: of a fit that did not converge, of separation, or of times without support.
    """
    call = describe_call(fit, locals())
    for name in unknown:
        raise unknown_name("option", name, list(inspect.signature(fit).parameters)[1:-1])
    estimator, settings = estimator_for(method), Settings(method, ties, variance, engine)
    roles = Roles(time, event, entry, as_names(strata), weights, cluster, id, missing, robust)
    sieve = Sieve.read(estimator, spans, knots, degree)
    effort = read_effort(folds, seed, n_jobs, progress)
    tau = None if tau is None else check_size("tau", tau)

    with one_thread(), working("Fitting", progress):
        size_check = partial(check_size_of, sieve, constant, settings, roles, effort.folds)
        schema, study, frame = read_training(data, roles, formula, tau, size_check)
        recipe = read_recipe(schema, constant, alpha, rho, eta, standardize)
        recipe = estimator.accept(recipe, settings)
        robust, reason = choose_variance(roles, study)
        likelihood = likelihood_of(study, ties, engine)
        cox = fit_cox(likelihood)
        refuse_collinear(cox.covariance_at_risk, schema.encoding.terms, " within every risk set")
        bases = sieve.bases(recipe, schema.tau, likelihood)
        further = partial(read_starts, starts, schema.scale)
        problem = Problem(likelihood, cox, bases, recipe, settings, robust, further, effort)
        estimate = estimator.estimate(problem)
        record, trouble = make_record(schema, estimator, problem, estimate)
    notes = (*schema.warnings, *record.notes)
    record = replace(record, notes=notes, variance_reason=reason, call=call, versions=versions())
    for message, category in [*((text, SttvWarning) for text in schema.warnings), *trouble]:
        warn(message, category)
    return Fit(Analysis(record, study, frame, estimate.smooth, progress))
