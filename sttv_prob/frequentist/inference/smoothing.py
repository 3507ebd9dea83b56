"""A smooth fit without a threshold, each block's penalty chosen by marginal likelihood."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from sttv_prob.arrays import Floats, symmetric_inverse
from sttv_prob.curves.basis import Basis
from sttv_prob.curves.model import Model
from sttv_prob.curves.penalty import smoothness_precision
from sttv_prob.curves.spline import Spline
from sttv_prob.frequentist.inference.blocks import Blocks
from sttv_prob.frequentist.inference.evidence import LENGTHS, SIZES, Spectrum
from sttv_prob.frequentist.solver.cox import CoxFit
from sttv_prob.frequentist.solver.newton import Optimum, maximise
from sttv_prob.frequentist.solver.sandwich import sandwich
from sttv_prob.risk.protocol import Objective, Point


class Prior(NamedTuple):
    """A block's penalty, as the Gaussian process that each of its coordinates is taken to be."""

    length: float  # of its correlation, as a share of the spans
    size: float  # its SD, in log hazard ratio per SD

    @classmethod
    def typical(cls, spectrum: Spectrum) -> "Prior":
        """The posterior geometric mean of length and size. Unlike the mode, it is never extreme."""
        weight = softmax(spectrum.log_evidence)
        return cls(
            np.exp(weight.sum(axis=1) @ np.log(LENGTHS)), np.exp(weight.sum(axis=0) @ np.log(SIZES))
        )

    def loosened(self) -> "Prior":
        """A prior under which the bias is small beside the standard errors."""
        return Prior(min(self.length, 0.5), max(2 * self.size, 0.8))


def _penalised(objective: Objective, blocks: Blocks, priors: Sequence[Prior]) -> Objective:
    model, basis = objective.model, objective.model.basis
    precision = np.zeros_like(model.precision)
    for block, (length, size) in zip(blocks.members, priors, strict=True):
        precision[block] = smoothness_precision(basis.spans, basis.degree, length) / size**2
    precision *= objective.likelihood.dispersion
    return objective.with_model(replace(model, precision=precision, mixing=blocks.mixing))


def _spectra(
    objective: Objective, blocks: Blocks, information: Floats, linear: Floats
) -> Iterator[Spectrum]:
    """Of each block, from the Gaussian likelihood of all, the others integrated out.

    A block's coordinates are given their mean covariance, which no rotation of them changes.
    """
    model, dispersion = objective.model, objective.likelihood.dispersion
    covariance = symmetric_inverse(information + model.penalty)
    mean = model.gamma(covariance @ linear)
    for block in blocks.members:
        used, rows = block, np.eye(len(block))
        if model.mixing is not None:
            used = np.flatnonzero(model.mixing[block].any(axis=0))
            rows = model.mixing[np.ix_(block, used)]
        own = model.parameter[used]
        among = covariance[own[:, None, :, None], own[:, None]]
        precision = symmetric_inverse(np.tensordot(rows.T @ rows / len(block), among))
        yield Spectrum(
            model.basis,
            (precision - model.precision[block[0]]) / dispersion,
            rows @ mean[used] @ precision / dispersion,
        )


def _chosen_priors(objective: Objective, blocks: Blocks, point: Point) -> list[Prior]:
    """Those that the expansion at ``point`` favours."""
    information, zero = objective.information(point), 0 * point.free
    surrogate = objective.surrogate(point, information, zero)
    linear = surrogate.derivatives(surrogate.at(zero))[0]
    for _ in range(2):
        priors = [*map(Prior.typical, _spectra(objective, blocks, information, linear))]
        objective = _penalised(objective, blocks, priors)
    return priors


def fit_smooth(cox: CoxFit, basis: Basis, blocks: Blocks) -> tuple[Objective, Optimum]:
    """A rough fit under a typical penalty chooses each block's own. The fit has looser ones."""
    objective = cox.objective.likelihood.objective(Model.plain(basis, blocks.varying), busy=True)
    objective = _penalised(objective, blocks, [Prior(0.4, 1.0)] * len(blocks.members))
    if cox.separating.any():
        point = objective.at(0 * cox.start(objective.model), rough=True)
    else:
        point = cox.point_of(objective)
    point = maximise(objective, point, 0.1).point
    priors = [prior.loosened() for prior in _chosen_priors(objective, blocks, point)]
    objective = _penalised(objective, blocks, priors)
    return objective, maximise(objective, objective.again(point, point.free), 1e-9)


def as_spline(objective: Objective, point: Point, robust: bool) -> Spline:
    """A smooth fit with a covariance that counts the penalty's bias as variance."""
    covariance = sandwich(objective, point, robust=robust, with_prior=True)
    return Spline(objective.model.basis, objective.model.gamma(point.free), covariance)
