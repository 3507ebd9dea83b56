"""The two priors: the Gaussian that matches the fit's penalty, and the one on its tuning."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from sttv_prob.arrays import Floats, Ints
from sttv_prob.curves.penalty import gram
from sttv_prob.curves.tuning import correlation, tuning_from
from sttv_prob.errors import InputError, check_choice
from sttv_prob.phrases import number
from sttv_prob.results.record import Record

# For directions that neither the penalty nor any event sees, in log hazard ratio per SD.
UNSEEN_SD = 10.0
_SINGULAR = 1e-11
NORMALS = 3  # behind each term's tuning


class GaussianPrior(NamedTuple):
    """Each term's precision, and how many directions of it had to be filled in."""

    precision: Floats  # (terms, size, size)
    unseen: Ints  # (terms,)

    @classmethod
    def matching(cls, record: Record) -> "GaussianPrior":
        """The penalty, made proper where the posterior would otherwise not be."""
        model, cohort = record.model, record.cohort
        events = gram(model.basis, cohort.event_times, np.ones(len(cohort.event_times)))
        precision, unseen = model.precision.copy(), np.zeros(len(model.alpha), dtype=np.intp)
        for term in np.flatnonzero(model.varying):
            seen = events / np.trace(events) + precision[term] / (np.trace(precision[term]) or 1.0)
            values, vectors = np.linalg.eigh(seen)
            blind = vectors[:, values < _SINGULAR * values[-1]]
            precision[term] += blind @ blind.T / UNSEEN_SD**2
            unseen[term] = blind.shape[1]
        return cls(precision, unseen)

    def covariance_root(self, terms: Ints) -> Floats | None:
        """The lower Cholesky factor of these terms' covariances, or None if any is improper."""
        values = np.linalg.eigvalsh(self.precision[terms])
        if np.any(values[:, 0] <= 1e-15 * values[:, -1]):
            return None
        # Reversing rows and columns gives the factor without inverting a near-singular matrix.
        reverse = np.linalg.cholesky(self.precision[terms, ::-1, ::-1])[:, ::-1, ::-1]
        return np.tril(np.linalg.inv(reverse).mT)

    def hessian(self, record: Record) -> Floats:
        """The precision of the free parameters."""
        return record.model.collapse(block_diag(*self.precision))

    def describe(self, record: Record) -> list[str]:
        """A line on the prior as a whole, and a line for each term in the user's units."""
        model, schema = record.model, record.schema
        lines = [
            "Gaussian by term, with the adaptive penalty as its precision"
            if record.rho is None
            else f"Gaussian by term, precision 2 rho sum B(T) B(T)', rho = {record.rho:.3g}"
        ]
        design = model.basis(model.basis.grid(10))
        for term, name in enumerate(schema.encoding.terms):
            root = self.covariance_root(np.array([term])) if model.varying[term] else None
            if root is None:
                text = "flat" if model.varying[term] else "constant, flat"
            else:
                sd = np.linalg.norm(design @ root[0], axis=1) / schema.scale[term]
                text = f"theta(t) has mean 0 and SD {number(sd.min())} to {number(sd.max())}"
            if model.alpha[term]:
                text += f"; alpha = {number(model.alpha[term] / schema.scale[term])}"
            if self.unseen[term]:
                text += (
                    f"; the penalty is singular in {self.unseen[term]} direction(s), given SD "
                    f"{number(UNSEEN_SD / schema.scale[term])}"
                )
            lines.append(f"{name}: {text}")
        return lines


class TuningPrior(NamedTuple):
    """The adaptive method's prior, with a typical tuning to find the posterior by."""

    given_alpha: Floats  # (terms,): the user's threshold, or NaN
    normals: Floats  # (terms, 3): the typical tuning
    precision: Floats  # (terms, size, size): at that tuning

    @classmethod
    def behind(cls, record: Record) -> "TuningPrior":
        """The prior that an adaptive fit averaged over."""
        model, averaged = record.model, record.averaged
        terms, basis = len(model.alpha), model.basis
        given_alpha, normals = np.full(terms, np.nan), np.zeros((terms, NORMALS))
        if averaged is not None:
            given_alpha = averaged.given_alpha
            normals = np.where(model.varying[:, None], averaged.normals, 0.0)
        given_alpha = np.where(model.varying, given_alpha, model.alpha)
        length, size, _ = tuning_from(normals)
        precision = np.linalg.inv(correlation(basis.spans, basis.degree, length))
        return cls(given_alpha, normals, precision * (model.varying / size**2)[:, None, None])

    def hessian(self, record: Record) -> Floats:
        """The precision of the free parameters at the typical tuning."""
        return record.model.collapse(block_diag(*self.precision))

    def describe(self, record: Record) -> list[str]:
        """A line on the prior as a whole, and one for each term that departs from it."""
        lines = ["the adaptive method's, with each term's length, size and alpha sampled"]
        for name, varies, alpha in zip(
            record.schema.encoding.terms,
            record.model.varying,
            self.given_alpha / record.schema.scale,
            strict=True,
        ):
            if not varies:
                lines.append(f"{name}: constant, flat")
            elif not np.isnan(alpha):
                lines.append(f"{name}: alpha = {number(alpha)}, as given")
        return lines


Prior = GaussianPrior | TuningPrior


def choose_prior(record: Record, tuning: str | None) -> Prior:
    """The prior for the option ``tuning``; by default, the one that the fit rests on."""
    if tuning is None:
        tuning = "fixed" if record.averaged is None else "sampled"
    check_choice("tuning", tuning, ("sampled", "fixed"))
    if tuning == "sampled" and record.rho is not None:
        raise InputError(
            f'method="{record.settings.method}" has no prior on its tuning, so tuning="sampled" '
            'does not apply. Leave `tuning` out, or fit with method="adaptive".'
        )
    if tuning == "sampled" and record.model.varying.any():
        return TuningPrior.behind(record)
    return GaussianPrior.matching(record)
