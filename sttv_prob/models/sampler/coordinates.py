"""Coordinates in which the posterior is nearly a standard normal.

A position has a row for each term: its spline's coordinates, then its tuning's if that is sampled.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from sttv_prob.arrays import Bools, Floats
from sttv_prob.curves.tuning import Tuning, signed_ratio, tuning_from
from sttv_prob.models.prior import NORMALS

# A first guess counts for this many draws, as a few draws or a constant alpha cannot tell a slope.
_RIDGE = 3.0


class Place(NamedTuple):
    """What a position stands for.

    No step size suits both a usual alpha and a huge one. So a term's tuning moves in a trajectory
    only with probability exp(-``restraint``). That factor joins the density, which keeps the choice
    valid and turns a trajectory back from huge values. Other moves reach those instead.
    """

    gamma: Any  # (terms, size)
    normals: Any  # (terms, 3)
    alpha: Any  # (terms,)
    log_prior: Any
    log_jacobian: Any
    restraint: Any  # (terms,)


def ramp(value: Any, width: Any, xp: Any = jnp) -> Any:
    """max(value, 0), with its corner rounded within ``width``. A corner forces small steps."""
    inside = xp.maximum(width - xp.abs(value), 0.0)
    return (value + xp.abs(value)) / 2 + inside**2 / (4 * width)


def _times(matrices: Any, vectors: Any) -> Any:
    return jnp.sum(matrices * vectors[:, None], axis=-1)


class Centred(NamedTuple):
    """With the tuning fixed, the coordinates are gamma."""

    precision: Any  # (terms, size, size)
    alpha: Any
    rounding: Any  # (terms,): the width of the guide's corners

    def __call__(self, position: Any) -> Place:
        log_prior = -jnp.sum(position * _times(self.precision, position)) / 2
        normals = jnp.zeros((len(position), NORMALS))
        return Place(position, normals, self.alpha, log_prior, 0.0, normals[:, 0])


class Lengths(NamedTuple):
    """What depends on the length of the correlation, tabulated to spare a factorisation a step."""

    logs: Any  # (lengths,), evenly spaced
    whitener: Any  # (lengths, size, size): the correlation's inverse Cholesky factor
    log_diagonal: Any  # (lengths, size): of that
    log_stiffness: Any  # (terms, lengths, size): the prior's precision on each axis, at unit size

    def between(self, length: Any, entry: Any, xp: Any) -> Any:
        """``entry(row)``, of shape (..., terms, size), interpolated to each term's length."""
        at = (xp.log(length) - self.logs[0]) / (self.logs[1] - self.logs[0])
        at = xp.clip(at, 0, len(self.logs) - 1.001)
        below = at.astype(int)
        share = (at - below)[..., None]
        return (1 - share) * entry(below) + share * entry(below + 1)


class PartlyCentred(NamedTuple):
    """With the tuning sampled, they are gamma standardised by its Gaussian posterior given that.

    Along each axis, data and prior are pooled by their precisions. Where the prior prevails, gamma
    shrinks with it, which undoes the funnel. Where the data do, gamma stays put, but for a shift
    with alpha that keeps beta where the data have it. Likewise the last coordinate follows
    alpha / size for a small size, and alpha itself for a large one, which straightens their ridge.
    """

    varying: Any  # (terms, 1), as 0 or 1
    given_alpha: Any  # (terms,)
    rounding: Any  # (terms,)
    large_size: Any  # (terms,)
    huge_alpha: Any  # (terms,)
    axes: Any  # (terms, size, size), which make the information diagonal
    information: Any  # (terms, size)
    pull: Any  # (terms, size): the information times the unthresholded estimate
    pull_per_alpha: Any  # (terms, size)
    lengths: Lengths

    def _given(self, position: Any, xp: Any) -> tuple[Any, Tuning, Any, Any]:
        """The normals, the tuning, the last coordinate's stretch, and the precision on the axes."""
        own, last = position[..., -NORMALS:], np.arange(NORMALS) == NORMALS - 1
        length, size, _ = tuning_from(own, xp=xp)
        stretch = xp.sqrt(1 + (size / self.large_size) ** 2)
        ratio = own[..., -1] / stretch
        normals = own + last * (ratio - signed_ratio(own))[..., None]
        rounded = ramp(size * ratio, self.rounding, xp)
        alpha = xp.where(xp.isnan(self.given_alpha), rounded, self.given_alpha)
        table, terms = self.lengths.log_stiffness, np.arange(len(self.axes))
        stiffness = xp.exp(self.lengths.between(length, lambda row: table[terms, row], xp))
        precision = self.information + self.varying * stiffness / size[..., None] ** 2
        return normals, Tuning(length, size, alpha), stretch, precision

    def __call__(self, position: Any) -> Place:
        normals, (length, size, alpha), stretch, precision = self._given(position, jnp)
        mean = (self.pull + alpha[:, None] * self.pull_per_alpha) / precision
        gamma = _times(self.axes, mean + position[:, :-NORMALS] / jnp.sqrt(precision))
        lengths, size = self.lengths, size[:, None]
        white = lengths.between(length, lambda row: _times(lengths.whitener[row], gamma), jnp)
        volume = lengths.between(length, lambda row: lengths.log_diagonal[row], jnp)
        by_axis = volume - jnp.log(size) - (white / size) ** 2 / 2
        log_prior = jnp.sum(self.varying * by_axis) - jnp.sum(normals**2) / 2
        log_jacobian = -jnp.sum(jnp.log(precision)) / 2 - jnp.sum(jnp.log(stretch))
        restraint = jnp.log(1 + (alpha / self.huge_alpha) ** 4)
        return Place(gamma, normals, alpha, log_prior, log_jacobian, restraint)

    def position_of(self, gamma: Floats, normals: Floats) -> Floats:
        """The position (terms, width) that stands for these."""
        stretch = np.sqrt(1 + (tuning_from(normals).size / self.large_size) ** 2)
        own = np.column_stack([normals[:, :-1], signed_ratio(normals) * stretch])
        _, tuning, _, precision = self._given(own, np)
        mean = (self.pull + tuning.alpha[:, None] * self.pull_per_alpha) / precision
        on_axes = np.linalg.solve(self.axes, gamma[..., None])[..., 0]
        return np.hstack([(on_axes - mean) * np.sqrt(precision), own])

    def expecting(self, alpha: Floats) -> "PartlyCentred":
        """The coordinates for which these values (terms,) are high, but not huge."""
        return self._replace(huge_alpha=2 * np.maximum(alpha, self.large_size))

    def refitted(self, positions: Floats, counted: Bools) -> tuple["PartlyCentred", Floats]:
        """The pulls that centre these positions (draws, terms, width), and the positions then.

        How theta moves with alpha inside a zero region is not known before there are draws.
        Only the ``counted`` (draws, terms) have a say.
        """
        _, tuning, _, precision = self._given(positions, np)
        features = np.stack(np.broadcast_arrays(1.0, tuning.alpha[..., None]), axis=-1)
        features = features * (self.varying / np.sqrt(precision))[..., None]
        chosen = features * counted[..., None, None]
        gram = np.einsum("djak,djal->jakl", chosen, features)
        moment = np.einsum("djak,dja->jak", chosen, positions[..., :-NORMALS])
        gram += np.eye(2) * (
            _RIDGE * gram / np.maximum(counted.sum(axis=0), 1)[:, None, None, None] + 1e-300
        )
        change = np.linalg.solve(gram, moment[..., None])[..., 0]
        moved = positions.copy()
        moved[..., :-NORMALS] -= np.sum(features * change, axis=-1)
        pull, per_alpha = self.pull + change[..., 0], self.pull_per_alpha + change[..., 1]
        by_term = zip(tuning.alpha.T, counted.T, strict=True)
        high = [np.quantile(alpha[own], 0.85) if own.any() else 0.0 for alpha, own in by_term]
        return self._replace(pull=pull, pull_per_alpha=per_alpha).expecting(np.array(high)), moved
