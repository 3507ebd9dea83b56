"""The Gaussian prior whose log density is the fit's penalty."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from sttv_prob.arrays import Floats, Ints
from sttv_prob.curves.penalty import gram
from sttv_prob.phrases import number
from sttv_prob.results.record import Record

# For directions that neither the penalty nor any event sees, in log hazard ratio per SD.
UNSEEN_SD = 10.0
_SINGULAR = 1e-11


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
