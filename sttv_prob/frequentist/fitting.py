"""`fit`: from a table to a result."""

import inspect
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sttv_prob.arrays import Floats, pair_index
from sttv_prob.basis import uniform_basis
from sttv_prob.data.rank import refuse_collinear
from sttv_prob.data.reading import Roles, read_training
from sttv_prob.errors import InputError, check_count, check_size, unknown_name, warn
from sttv_prob.frequentist.adaptive import fit_adaptive
from sttv_prob.frequentist.bands import Spline
from sttv_prob.frequentist.baseline import Baseline
from sttv_prob.frequentist.cox import fit_cox
from sttv_prob.frequentist.newton import Optimum
from sttv_prob.frequentist.objective import Objective
from sttv_prob.frequentist.options import Settings, Sieve, as_names, read_gammas, read_recipe
from sttv_prob.frequentist.paper import fit_paper
from sttv_prob.frequentist.record import Cohort, Record
from sttv_prob.frequentist.result import Fit
from sttv_prob.frequentist.sandwich import sandwich
from sttv_prob.frequentist.starts import generate_starts, try_starts
from sttv_prob.frequentist.support import find_gaps
from sttv_prob.frequentist.trouble import find_trouble
from sttv_prob.frequentist.tuning import assign_folds, cross_validate
from sttv_prob.parallel import check_jobs, one_thread
from sttv_prob.risk.likelihood import Likelihood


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
        method: "sttv" (the paper's), "regtv" (no threshold) or "adaptive" (smoothed, self-tuning).
        spans: the number of spline spans K, or several to cross-validate. By default the paper's
            two methods try 3, 5, 9, 13, 17 and 21, and "adaptive" takes 12.
        folds: of the cross-validation.
        knots: "uniform" (the paper's default), "quantile" (of the event times), "balanced" (between
            the two; the default for "adaptive"), or the interior knots in units of time.
        degree: of the spline.
        tau: the end of the time range, at which later times are censored. By default the last
            event.
        alpha: the threshold in log hazard ratio per covariate unit: a number, or a mapping by term.
            By default half the absolute constant Cox coefficient, or chosen by "adaptive".
        rho: the weight of the paper's ridge penalty; by default 1 / n².
        eta: the width of the threshold's smoothing.
        standardize: let `eta` and `rho` act on covariates scaled to unit SD.
        variance: the sandwich's bread, "expected" or "observed" (the paper's whole Hessian).
        starts: how many further starting points to generate, or arrays shaped like `gamma`.
            The best optimum is kept, and `Fit.starts` compares them.
        ties: "breslow" (the paper's likelihood) or "efron" (the default of R's coxph).
        entry: the column of entry times. A row is at risk on (entry, time].
        strata: columns whose combinations each have their own baseline hazard.
        weights: the column of case weights. Whole numbers count as repeated rows; others are
            sampling weights and bring the robust variance.
        cluster: the column of independent units, for the robust variance and for the folds.
        id: the column that says which start-stop rows are one subject.
        constant: terms whose effect is constant and unpenalised, or True for all of them.
        missing: "raise", or "drop" to leave out the rows with a missing value in a column in use.
        engine: "exact", "fast" (linear time, with checked error), or "auto" to pick by cost.
        seed: for the folds and the generated starts.
        n_jobs: processes for folds and starts, as in joblib. The result does not depend on it.
        progress: show a progress bar; by default only when the work proves long.

    Returns:
        The result, in the units of the data.

    Raises:
        InputError: a ValueError that names what cannot be used.

    Warns:
        SttvWarning: of a fit that did not converge, of separation, or of times without support.
    """
    for name in unknown:
        raise unknown_name("option", name, list(inspect.signature(fit).parameters)[1:-1])
    settings = Settings(method, ties, variance, engine)
    roles = Roles(time, event, entry, as_names(strata), weights, cluster, id, missing)
    sieve = Sieve.read(method, spans, knots, degree)
    folds, n_jobs = check_count("folds", folds, 2), check_jobs(n_jobs)
    seed = None if seed is None else check_count("seed", seed, 0)
    tau = None if tau is None else check_size("tau", tau)
    if method == "adaptive" and variance == "observed":
        raise InputError('variance="observed" belongs to the methods "sttv" and "regtv".')

    with one_thread():
        largest = 1 if constant is True else sieve.spans[-1] + sieve.degree
        schema, study, index = read_training(data, roles, formula, tau, largest)
        terms = schema.encoding.terms
        recipe = read_recipe(schema, method, constant, alpha, rho, eta, standardize)
        robust = cluster is not None or not study.counts_subjects
        if robust and study.cluster.max() == 0:
            raise InputError(f"A robust variance needs several clusters, but {cluster!r} has one.")
        likelihood = Likelihood(study, ties, engine)
        cox = fit_cox(likelihood)
        within = cox.null_information.sum(axis=1) / likelihood.event_weight.sum()
        refuse_collinear(within[pair_index(len(terms))], terms, " within every risk set")

        bases = {count: sieve.basis(count, schema.tau, likelihood) for count in sieve.spans}
        if not recipe.varying.any():
            bases = {1: uniform_basis(schema.tau, 1, 0)}
        cv, basis = None, next(iter(bases.values()))
        if len(bases) > 1:
            fold = assign_folds(study, folds, seed)
            cv = cross_validate(study, recipe, bases, settings, fold, n_jobs, progress)
            basis = bases[cv["spans"][cv["chosen"]].item()]

        adaptive, unthresholded = method == "adaptive", None
        if adaptive:
            objective, optimum, unthresholded = fit_adaptive(likelihood, recipe, basis, cox, robust)
        else:
            objective, optimum = fit_paper(likelihood, recipe, basis, cox)
        compared = None
        if further := _further_starts(starts, objective, optimum, schema.scale, seed):
            optimum, compared = try_starts(objective, optimum, further, n_jobs, progress)

        model, point = objective.model, optimum.point
        gamma, observed = model.gamma(point.free), variance == "observed"
        covariance = sandwich(
            objective, point, observed=observed, robust=robust, with_prior=adaptive
        )
        gaps = find_gaps(objective, point, cox, adaptive)
        trouble = list(find_trouble(objective, optimum, cox, terms, gaps, cv, method, robust))
        record = Record(
            schema=schema,
            settings=settings,
            cohort=Cohort.describe(likelihood),
            model=model,
            rho=None if adaptive else recipe.rho_for(study),
            robust=robust,
            theta=Spline(basis, gamma, covariance),
            objective=point.value,
            converged=bool(optimum.converged),
            engine=point.expansion.engine,
            cox_estimate=cox.coefficients,
            cox_se=cox.standard_errors(robust),
            baseline=Baseline.estimate(likelihood, model.effects(gamma, likelihood.sets.time)),
            gaps=gaps,
            notes=tuple(message for message, _ in trouble),
            cv=cv,
            starts=compared,
            unthresholded=unthresholded,
            tests=None,
        )
    for message, category in trouble:
        warn(message, category)
    return Fit(record, study, index)


def _further_starts(
    starts: Any, objective: Objective, optimum: Optimum, scale: Floats, seed: int | None
) -> dict[str, Floats]:
    if starts is None or isinstance(starts, Integral):
        return generate_starts(objective, optimum, check_count("starts", starts or 0, 0), seed)
    shape = (len(scale), objective.model.basis.size)
    given = read_gammas("starts", starts, shape, scale)
    return {f"given {number}": np.array(gamma) for number, gamma in enumerate(given, start=1)}
