"""The prior: the fit's penalty or the prior on its tuning, and the user's on constant terms."""

from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtr, ndtri

from sttv_prob.arrays import Floats, Ints
from sttv_prob.curves.basis import Basis
from sttv_prob.curves.penalty import gram
from sttv_prob.curves.tuning import correlation, signed_ratio, tuning_from
from sttv_prob.errors import InputError, check_choice
from sttv_prob.models.term_priors import ConstantPrior, CurvePrior, read_priors, tuning_mean
from sttv_prob.phrases import number
from sttv_prob.results.clocks import clock_of
from sttv_prob.results.record import Record

# For directions that neither the penalty nor any event sees, in log hazard ratio per SD.
UNSEEN_SD = 10.0
_SINGULAR = 1e-11
NORMALS = 3  # behind each term's tuning


class GaussianPrior(NamedTuple):
    """Each term's precision, and how many directions of it had to be filled in."""

    precision: Floats  # (terms, size, size)
    unseen: Ints  # (terms,)
    alpha: Floats  # (terms,)

    @property
    def mean(self) -> Floats:
        """Of the normals behind the tuning, which this prior ignores."""
        return np.zeros((len(self.alpha), NORMALS))

    @classmethod
    def matching(cls, record: Record) -> "GaussianPrior":
        """The penalty, made proper where the posterior would otherwise not be."""
        model = record.model
        precision, unseen = model.precision.copy(), np.zeros(len(model.alpha), dtype=np.intp)
        for term in np.flatnonzero(model.varying).tolist():
            times = clock_of(record, term).cohort.event_times
            events = gram(model.basis_of(term), times, np.ones(len(times)))
            seen = events / np.trace(events) + precision[term] / (np.trace(precision[term]) or 1.0)
            values, vectors = np.linalg.eigh(seen)
            blind = vectors[:, values < _SINGULAR * values[-1]]
            precision[term] += blind @ blind.T / UNSEEN_SD**2
            unseen[term] = blind.shape[1]
        return cls(precision, unseen, model.alpha)

    def covariance_root(self, terms: Ints) -> Floats | None:
        """The lower Cholesky factor of these terms' covariances, or None if any is improper."""
        values = np.linalg.eigvalsh(self.precision[terms])
        if np.any(values[:, 0] <= 1e-15 * values[:, -1]):
            return None
        # Reversing rows and columns gives the factor without inverting a near-singular matrix.
        reverse = np.linalg.cholesky(self.precision[terms, ::-1, ::-1])[:, ::-1, ::-1]
        return np.tril(np.linalg.inv(reverse).mT)

    def given(self, basis: Basis, terms: Ints, normals: Floats) -> tuple[Floats, Floats]:
        """As `TuningPrior.given`. An improper prior has a root of NaN."""
        root, ones = self.covariance_root(terms), np.ones(normals.shape[:2])
        root = np.nan * self.precision[terms] if root is None else root
        return ones[..., None, None] * root[:, None], ones * self.alpha[terms, None]

    def summary(self, record: Record) -> str:
        """A line on the prior as a whole."""
        if record.rho is None:
            return "Gaussian by term, with the adaptive penalty as its precision"
        return f"Gaussian by term, precision 2 rho sum B(T) B(T)', rho = {record.rho:.3g}"

    def describe(self, record: Record, term: int) -> str:
        """A varying term's prior, in the user's units."""
        model, scale, text = record.model, record.schema.scale[term], "flat"
        if (root := self.covariance_root(np.array([term]))) is not None:
            basis = model.basis_of(term)
            sd = np.linalg.norm(basis(basis.grid(10)) @ root[0], axis=1) / scale
            text = f"theta(t) has mean 0 and SD {number(sd.min())} to {number(sd.max())}"
        if model.alpha[term]:
            text += f"; alpha = {number(model.alpha[term] / scale)}"
        if self.unseen[term]:
            text += (
                f"; the penalty is singular in {self.unseen[term]} direction(s), given SD "
                f"{number(UNSEEN_SD / scale)}"
            )
        return text


class TuningPrior(NamedTuple):
    """The adaptive method's prior, with a typical tuning to find the posterior by."""

    given_alpha: Floats  # (terms,): the user's threshold, or NaN
    mean: Floats  # (terms, 3): of the normals behind the tuning
    normals: Floats  # (terms, 3): the typical tuning
    precision: Floats  # (terms, size, size): at that tuning

    @classmethod
    def behind(cls, record: Record, chosen: dict[int, CurvePrior]) -> "TuningPrior":
        """The prior that an adaptive fit averaged over, moved where the user has ``chosen``."""
        model, averaged = record.model, record.averaged
        terms, basis = len(model.alpha), model.basis
        given_alpha, (mean, normals) = np.full(terms, np.nan), np.zeros((2, terms, NORMALS))
        if averaged is not None:
            given_alpha = averaged.given_alpha
            normals = np.where(model.varying[:, None], averaged.normals, 0.0)
        given_alpha = np.where(model.varying, given_alpha, model.alpha)
        for term, own in chosen.items():
            if own.p_zero is not None and not np.isnan(given_alpha[term]):
                name = record.schema.encoding.terms[term]
                raise InputError(
                    f"The fit's `alpha` fixes the threshold of {name!r}, so its prior cannot have "
                    "a `p_zero`. Leave out one of the two."
                )
            normals[term] = mean[term] = tuning_mean(own, record.schema.scale[term])
            if own.p_zero == 0:
                given_alpha[term] = 0.0
        length, size, _ = tuning_from(normals)
        precision = np.linalg.inv(correlation(basis.spans, basis.degree, length))
        return cls(given_alpha, mean, normals, precision * (model.varying / size**2)[:, None, None])

    def given(self, basis: Basis, terms: Ints, normals: Floats) -> tuple[Floats, Floats]:
        """The root of gamma's covariance, and alpha, for some terms' normals (terms, count, 3)."""
        length, size, alpha = tuning_from(normals, self.given_alpha[terms, None])
        shape = correlation(basis.spans, basis.degree, length)
        return size[..., None, None] * np.linalg.cholesky(shape), alpha

    def summary(self, record: Record) -> str:
        """A line on the prior as a whole."""
        return "the adaptive method's, with each term's length, size and alpha sampled"

    def describe(self, record: Record, term: int) -> str:
        """A varying term's prior, in the user's units."""
        scale, (length, size, _) = record.schema.scale[term], tuning_from(self.mean[term])
        text = f"size {number(size / scale)}, smoothness {number(length)}, "
        if not np.isnan(self.given_alpha[term]):
            return text + f"alpha = {number(self.given_alpha[term] / scale)}, as given"
        sizes = np.abs(ndtri((np.arange(1000) + 0.5) / 1000))
        return text + f"p_zero {ndtr((signed_ratio(self.mean[term]) - sizes) / 2**0.5).mean():.2g}"


class Prior(NamedTuple):
    """Of a whole model. A constant term that is not among ``constants`` has a flat prior."""

    curves: GaussianPrior | TuningPrior
    constants: dict[int, ConstantPrior]

    def hessian(self, record: Record) -> Floats:
        """The curves' precision in the free parameters, at the typical tuning."""
        return record.model.collapse(block_diag(*self.curves.precision))

    def describe(self, record: Record) -> tuple[str, ...]:
        """A line on the curves as a whole, and a line for each term."""
        lines = [self.curves.summary(record)] if record.model.varying.any() else []
        for term, name in enumerate(record.schema.encoding.terms):
            if record.model.varying[term]:
                lines.append(f"{name}: {self.curves.describe(record, term)}")
            else:
                own = self.constants.get(term)
                lines.append(f"{name}: constant, {'flat' if own is None else own.describe()}")
        return tuple(lines)


def choose_prior(record: Record, tuning: str | None, prior: Any) -> Prior:
    """The prior for the options ``tuning`` and ``prior``; by default, the one behind the fit."""
    curves, constants = read_priors(record, prior)
    if tuning is None:
        tuning = "fixed" if record.averaged is None else "sampled"
    check_choice("tuning", tuning, ("sampled", "fixed"))
    if tuning == "sampled" and record.rho is not None:
        raise InputError(
            f'method="{record.settings.method}" has no prior on its tuning, so tuning="sampled" '
            'does not apply. Leave `tuning` out, or fit with method="adaptive".'
        )
    if tuning == "sampled" and record.model.varying.any():
        return Prior(TuningPrior.behind(record, curves), constants)
    if curves:
        raise InputError(
            f"The CurvePrior for {record.schema.encoding.terms[min(curves)]!r} needs a fit with "
            'method="adaptive", and tuning="sampled". With fixed tuning, the prior of a curve is '
            "the fit's own penalty and `alpha`."
        )
    return Prior(GaussianPrior.matching(record), constants)
