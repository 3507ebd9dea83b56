"""The keyword options of `fit`, checked and turned into what the estimators take."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from sttv_prob.arrays import Bools, Floats
from sttv_prob.curves.basis import Basis, balanced_basis, quantile_basis, uniform_basis
from sttv_prob.data.formula import Encoding
from sttv_prob.data.reading import Schema
from sttv_prob.data.schema import Roles
from sttv_prob.data.study import Study
from sttv_prob.data.variance import choose_variance
from sttv_prob.errors import InputError, check_choice, check_count, check_size
from sttv_prob.frequentist.estimator import Estimator
from sttv_prob.frequentist.inference.companions import Plan, basis_on
from sttv_prob.frequentist.solver.cox import level_basis
from sttv_prob.limits import Shape, check_shape
from sttv_prob.parallel import check_jobs
from sttv_prob.risk.protocol import Clock, Likelihood
from sttv_prob.settings import Effort, Recipe, Settings, as_names


@dataclass(frozen=True, eq=False)
class Sieve:
    """The candidate bases, before tau and the event times are known."""

    spans: tuple[int, ...]
    knots: str | Floats
    degree: int
    scaled: bool = False  # the knots are balanced on the time scale that the data choose
    automatic: bool = False  # and the data choose their number too

    @classmethod
    def read(cls, estimator: Estimator, spans: Any, knots: Any, degree: int) -> "Sieve":
        """Check the options `spans`, `knots` and `degree`."""
        degree = check_count("degree", degree, 0)
        counts = estimator.spans
        if spans is not None:
            several = isinstance(spans, Iterable) and not isinstance(spans, str)
            counts = tuple(
                sorted({check_count("spans", k, 1) for k in (spans if several else [spans])})
            )
            if not counts or len(estimator.spans) == 1 < len(counts):
                raise InputError(
                    '`spans` needs one number, or several for the methods "sttv" and "regtv" to '
                    f"cross-validate, not {spans!r}."
                )
        if knots is None:
            knots = estimator.knots
        if isinstance(knots, str):
            check_choice("knots", knots, ("uniform", "quantile", "balanced"))
            scaled = estimator.smoothed and knots == "balanced"
            return cls(counts, knots, degree, scaled, scaled and spans is None)
        try:
            interior = np.sort(np.array(knots, dtype=float, ndmin=1))
        except (TypeError, ValueError):
            raise InputError(f"`knots` must be a name or a list of times, not {knots!r}.") from None
        if spans is not None and counts != (interior.size + 1,):
            raise InputError(f"{interior.size} interior `knots` fix the spans: leave `spans` out.")
        return cls((interior.size + 1,), interior.ravel(), degree)

    def bases(
        self, recipe: Recipe, tau: float, likelihood: Likelihood, plan: Plan
    ) -> dict[int, Basis]:
        """Each candidate by its number of spans. A model of constant terms needs no spline."""
        varying = {likelihood.clock[term] for term in np.flatnonzero(recipe.varying)}
        if varying and self.scaled:
            basis = plan.basis
            if not self.automatic or self.degree != basis.degree:
                spans = basis.spans if self.automatic else self.spans[0]
                basis = basis_on(plan.scales, likelihood, spans, self.degree)
            return {basis.spans: basis}
        bases = {
            count: likelihood.basis(tau, partial(self._basis, count, varying))
            for count in self.spans
        }
        return bases if varying else {1: level_basis(likelihood, tau)}

    def _basis(self, spans: int, varying: set[int], number: int, clock: Clock) -> Basis:
        origin, end, times, weight = clock
        idle = bool(varying) and number not in varying
        if idle or (isinstance(self.knots, str) and self.knots == "uniform"):
            return uniform_basis(end, spans, self.degree, origin)
        if isinstance(self.knots, str):
            place = quantile_basis if self.knots == "quantile" else balanced_basis
            return place(end, spans, self.degree, times, weight, origin)
        breaks = np.concatenate([[origin], self.knots, [end]])
        if not np.all(np.diff(breaks) > 0):
            raise InputError(
                f"`knots` must be distinct and lie strictly between {origin:g} and "
                f"{'the longest lag' if number else 'tau'} = {end:g}, but are "
                f"{self.knots.tolist()}."
            )
        return Basis(breaks, self.degree)


def check_size_of(
    sieve: Sieve,
    constant: Any,
    settings: Settings,
    roles: Roles,
    folds: int,
    encoding: Encoding,
    study: Study,
) -> None:
    """Refuse a model that is too large for its largest candidate basis."""
    varying = int(_varying(encoding, constant).sum())
    # As a complex number, a pair of stratum and time is one value.
    slots = len(pd.unique(study.stratum[study.event] + 1j * study.time[study.event]))
    shape = Shape(
        len(encoding.terms),
        varying,
        sieve.spans[-1] + sieve.degree if varying else 1,
        len(study.time),
        slots,
        clusters=choose_variance(roles, study)[0] * int(study.cluster.max() + 1),
        thresholded=settings.method == "sttv",
        averaged=settings.method == "adaptive",
        exact=settings.engine == "exact",
        stratified=bool(study.stratum.any()),
        delayed=roles.entry is not None,
        training_share=(1 - 1 / folds) * (len(sieve.spans) > 1 and varying > 0),
        onsets=len(study.onset),
    )
    check_shape(shape)


def _varying(encoding: Encoding, constant: Any) -> Bools:
    if isinstance(constant, bool):
        return np.full(len(encoding.terms), not constant)
    varying = np.ones(len(encoding.terms), dtype=bool)
    for name in as_names(constant):
        varying[encoding.find(name)] = False
    return varying


def _alpha(schema: Schema, alpha: Any, varying: Bools) -> Floats:
    values = np.full(len(varying), np.nan)
    if isinstance(alpha, Mapping | pd.Series):
        for name, value in alpha.items():
            chosen = schema.encoding.find(name)
            values[chosen] = check_size(f"alpha[{name!r}]", value, zero=True)
            if value and not varying[chosen].all():
                raise InputError(f"Term {name!r} is in `constant`, so it takes no `alpha`.")
    elif alpha is not None:
        values[:] = check_size("alpha", alpha, zero=True)
    return values * schema.scale


def read_recipe(
    schema: Schema, constant: Any, alpha: Any, rho: Any, eta: Any, standardize: Any
) -> Recipe:
    """Check the options that shape the objective, and put them on the scale of unit SDs."""
    if not isinstance(standardize, bool | np.bool_):
        raise InputError(f"`standardize` must be True or False, not {standardize!r}.")
    varying = _varying(schema.encoding, constant)
    return Recipe(
        varying,
        _alpha(schema, alpha, varying),
        check_size("eta", eta),
        None if rho is None else check_size("rho", rho, zero=True),
        np.ones(len(varying)) if standardize else schema.scale,
    )


def read_effort(folds: Any, seed: Any, n_jobs: Any, progress: bool | None) -> Effort:
    """Check the options that deal out the work."""
    seed = None if seed is None else check_count("seed", seed, 0)
    return Effort(check_count("folds", folds, 2), seed, check_jobs(n_jobs), progress)


def read_starts(starts: Any, scale: Floats, shape: tuple[int, int]) -> int | Sequence[Floats]:
    """The option `starts`, once the shape of gamma is known."""
    if starts is None or isinstance(starts, Integral):
        return check_count("starts", starts or 0, 0)
    return read_gammas("starts", starts, shape, scale)


def read_gammas(option: str, given: Any, shape: tuple[int, ...], scale: Floats) -> Sequence[Floats]:
    """One or more values of gamma in the user's units, on the scale of unit SDs."""
    problem = InputError(
        f"`{option}` must hold finite arrays shaped like `gamma`: terms × basis = {shape}. "
        "Fix `spans` to know the size of the basis."
    )
    try:
        gammas = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise problem from None
    if gammas.size and (gammas.shape[-2:] != shape or not np.isfinite(gammas).all()):
        raise problem
    return list(gammas.reshape(-1, *shape) * scale[:, None])


def read_gamma(option: str, given: Any, shape: tuple[int, ...], scale: Floats) -> Floats:
    """One value of gamma in the user's units, on the scale of unit SDs."""
    gammas = read_gammas(option, given, shape, scale)
    if len(gammas) != 1:
        raise InputError(f"`{option}` must be one array shaped like `gamma`: {shape}.")
    return gammas[0]
